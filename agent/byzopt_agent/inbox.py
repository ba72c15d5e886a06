"""An agent's incoming edges: which frames it waits for, and which it uses.

Guarantee: the messages of a hop depend on what each edge carried and in which order, never on how
the edges were interleaved; and whatever a neighbour sends, at most three rounds of its frames are
held.

An edge is in order, so each frame settles every hop up to its own: the first frame for a hop
decides, and a hop that was skipped is missed. An unreadable frame takes the place of the next one
due. After a miss a neighbour is on *probation*, neither awaited nor used, so a dead one costs its
deadline once. A frame of another epoch belongs to an attempt that is over, and is dropped.
"""

from collections.abc import Iterable, Sequence

from msgspec import Struct

from byzopt_agent.frames import Received, parse
from byzopt_algorithms.protocol import Content, Heard, Hop
from byzopt_model.bundle import Timing
from byzopt_model.vectors import DIGEST_BYTES

FIRST_PROBATION = 4
"""In rounds. It doubles with every miss."""

_SETTLING = 2
"""Rounds from a frame to the readmission that it earns. By then every runtime has delivered it."""

_VALUE_BYTES = {Content.VOTES: 1, Content.DIGESTS: DIGEST_BYTES}


class Standing(Struct):
    """What an agent remembers about a neighbour that has missed."""

    probation: int
    missed: int | None
    """The slot of the miss, while the probation lasts."""
    heard: int | None = None
    """The first round after the miss from which a frame came."""


class Memory(Struct):
    """All that an inbox carries from one round into the next."""

    round: int
    standings: dict[int, Standing]
    edges: dict[int, tuple[int, bool, dict[int, bytes]]]
    """By sender: the last settled slot, whether it is garbled, and the frames that came early."""


class _Edge:
    __slots__ = ("frames", "garbled", "open", "settled")

    def __init__(self) -> None:
        self.frames: dict[int, Received] = {}  # by *slot*, which counts hops through all rounds
        self.settled = -1
        self.open = self.garbled = False


class Inbox:
    def __init__(self, senders: Sequence[int], timing: Timing, vector_bytes: int) -> None:
        self._hops, self._frame_bytes = timing.hops, timing.frame_bytes
        self._vector_bytes = vector_bytes
        self._edges = {sender: _Edge() for sender in senders}
        self.round, self._slot, self.epoch = -1, 0, 0
        self.standings: dict[int, Standing] = {}
        self.awaited: set[int] = set()
        self.unused: dict[int, int] = {}
        """By sender, the hop of this round from which its frames are not used."""
        self.tardy: set[int] = set()
        self.surprised = False
        """Whether a frame came that counts in later rounds, and that no honest run has."""

    def save(self) -> Memory:
        def early(edge: _Edge) -> dict[int, bytes]:
            held = edge.frames.items()
            return {at: each.encoded() for at, each in held if each.round > self.round}

        edges = {by: (edge.settled, edge.garbled, early(edge)) for by, edge in self._edges.items()}
        return Memory(self.round, self.standings, edges)

    def restore(self, memory: Memory) -> None:
        self.round, self.standings = memory.round, memory.standings
        for sender, (settled, garbled, early) in memory.edges.items():
            edge = self._edges[sender]
            edge.settled, edge.garbled = settled, garbled
            edge.frames = {slot: frame for slot, data in early.items() if (frame := parse(data))}

    def clear(self) -> None:
        """Forget all frames and probations. Only which streams are open stays."""
        self.round, self.standings, self.unused, self.awaited = -1, {}, {}, set()
        for edge in self._edges.values():
            edge.frames, edge.settled, edge.garbled = {}, -1, False

    def skip_to(self, round: int) -> None:
        """This round is next. No frame is wanted from those that the agent was not there for."""
        if round > self.round + 1:
            self.round = round - 1
            for edge in self._edges.values():
                edge.settled = max(edge.settled, round * self._hops - 1)

    def begin(self, round: int, absent: Iterable[int] = (), returned: Iterable[int] = ()) -> None:
        """An `absent` neighbour is not waited for. One that has `returned` is used at once."""
        self.round, self.unused = round, {sender: 1 for sender in absent if sender in self._edges}
        for sender in (*self.unused, *returned):
            self.standings.pop(sender, None)
        for sender, standing in self.standings.items():
            if standing.missed is None:
                continue
            served = round >= standing.missed // self._hops + standing.probation
            if served and standing.heard is not None and round >= standing.heard + _SETTLING:
                standing.missed = standing.heard = None
            else:
                self.unused[sender] = 1

    def expect(self, hop: int, waits: bool = True) -> None:
        slot = self._slot = self.round * self._hops + hop - 1
        self.awaited = {
            sender
            for sender, edge in self._edges.items()
            if edge.settled < slot and edge.open and sender not in self.unused and waits
        }

    def set_open(self, sender: int, open: bool) -> None:
        self._edges[sender].open = open
        if not open:
            self.awaited.discard(sender)

    def receive(self, sender: int, data: bytes) -> Received | None:
        edge, frame = self._edges[sender], parse(data) if len(data) <= self._frame_bytes else None
        if frame is not None and frame.epoch != self.epoch and frame.epoch and self.epoch:
            return None
        if frame is None or not 1 <= frame.hop <= self._hops:
            edge.settled += not edge.garbled
            self.surprised |= not edge.garbled
            edge.garbled, frame = True, None
        elif (slot := frame.round * self._hops + frame.hop - 1) > edge.settled:
            if edge.garbled or frame.round > self.round + 1:
                self.surprised = True
            if len(edge.frames) > self._hops:
                wanted = (self.round, self.round + 1, frame.round)
                edge.frames = {at: old for at, old in edge.frames.items() if old.round in wanted}
            edge.frames[slot], edge.settled, edge.garbled = frame, slot, False
            if sender in self.standings and (standing := self.standings[sender]).missed is not None:
                if slot == standing.missed:
                    self.tardy.add(sender)
                if standing.heard is None and frame.round > standing.missed // self._hops:
                    standing.heard, self.surprised = frame.round, True
        if edge.settled >= self._slot:
            self.awaited.discard(sender)
        return frame

    def take(self, hop: Hop) -> Heard:
        """End the hop. Whoever has not sent a frame of the right shape has missed it."""
        size = _VALUE_BYTES.get(hop.content, self._vector_bytes)
        heard, slot, expected, width = {}, self._slot, hop.expected, hop.width
        for sender, edge in self._edges.items():
            frame = edge.frames.pop(slot, None)
            if sender in self.unused or not expected:
                continue
            messages = frame.messages(len(expected[sender]), width, size) if frame else None
            if messages is None:
                self._miss(sender, edge)
            else:
                heard[sender] = messages
        return heard

    def _miss(self, sender: int, edge: _Edge) -> None:
        self.unused[sender] = self._slot % self._hops + 1
        earlier = self.standings.get(sender)
        later = (frame.round for frame in edge.frames.values() if frame.round > self.round)
        probation = 2 * earlier.probation if earlier else FIRST_PROBATION
        self.standings[sender] = Standing(probation, self._slot, min(later, default=None))
