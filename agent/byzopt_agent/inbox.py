"""An agent's incoming edges: which frames it waits for, and which it uses.

A *slot* numbers the hops consecutively across all rounds.

Guarantee: the messages of a hop depend on what each edge carried and in which order, never on how
the edges were interleaved; and whatever a neighbour sends, at most three rounds of its frames are
held. A snapshot holds none of their contents, so no neighbour can swell it.

An edge is FIFO, so each frame settles every hop up to its own: the first frame for a hop decides,
and a hop that was skipped is missed. An unreadable frame takes the place of the next one due. After
a miss a neighbour is in *backoff*, neither awaited nor used, so a dead one costs its deadline only
once. A frame of another epoch belongs to an attempt that is over, and is dropped.
"""

from collections.abc import Iterable, Sequence

from msgspec import Struct, field

from byzopt_agent.frames import Received, encode, parse
from byzopt_algorithms.protocol import Hop, HopMessages
from byzopt_model.bundle import Timing

FIRST_BACKOFF = 4
"""The backoff after a neighbour's first miss, in rounds. It doubles with every miss."""

_READMISSION_DELAY = 2
"""Rounds from a neighbour's frame to its readmission. By then every runtime has delivered it."""


class Backoff(Struct):
    """The record of a neighbour that has missed a hop. Checkpoints fix the encoded field names."""

    rounds: int = field(name="probation")
    missed_slot: int | None = field(name="missed")
    """The slot of the miss, or None once the backoff has ended."""
    resumed_round: int | None = field(name="heard", default=None)
    """The first round after the miss for which a frame arrived."""


class InboxState(Struct):
    """The state that an inbox carries from one round into the next."""

    round: int
    backoffs: dict[int, Backoff] = field(name="standings")
    edges: dict[int, tuple[int, bool, dict[int, bytes]]]
    """By sender: the last settled slot, whether its frame was unreadable, and early frames.

    A frame is saved as its round and hop alone, so after a restore it is a miss.
    """


class _Edge:
    __slots__ = ("frames", "open", "settled", "unreadable")

    def __init__(self) -> None:
        self.frames: dict[int, Received] = {}  # by slot
        self.settled = -1
        self.open = False
        self.unreadable = False  # whether the last settled slot's frame was unreadable


class Inbox:
    def __init__(self, senders: Sequence[int], timing: Timing, vector_bytes: int) -> None:
        self._hops = timing.hops
        self._frame_bytes = timing.frame_bytes
        self._vector_bytes = vector_bytes
        self._edges = {sender: _Edge() for sender in senders}
        self.round = -1
        self._slot = 0
        self.epoch = 0
        self.backoffs: dict[int, Backoff] = {}
        self.awaited: set[int] = set()
        self.unused: dict[int, int] = {}
        """By sender, the hop of this round from which its frames are not used."""
        self.tardy: set[int] = set()
        self.snapshot_outdated = False
        """Whether the last snapshot lacks an unexpected frame that may matter."""

    def save(self) -> InboxState:
        edges = {}
        self.snapshot_outdated = False
        for sender, edge in self._edges.items():
            early = {slot: each for slot, each in edge.frames.items() if each.round > self.round}
            headers = {slot: encode(each.round, each.hop, ()) for slot, each in early.items()}
            edges[sender] = (edge.settled, edge.unreadable, headers)
            # The frames of one distant round are not used: by skipping, their sender earns a miss.
            rounds = {each.round for each in early.values()}
            self.snapshot_outdated |= len(rounds) > 1 or self.round + 1 in rounds
        return InboxState(self.round, self.backoffs, edges)

    def restore(self, state: InboxState) -> None:
        self.round = state.round
        self.backoffs = state.backoffs
        for sender, (settled, unreadable, early) in state.edges.items():
            edge = self._edges[sender]
            edge.settled = settled
            edge.unreadable = unreadable
            edge.frames = {slot: frame for slot, data in early.items() if (frame := parse(data))}

    def clear(self) -> None:
        """Forget all frames and backoffs, but not which streams are open.

        `unused` stays, as the account of a round whose report may never have arrived.
        """
        self.round = -1
        self.backoffs = {}
        self.awaited = set()
        self.snapshot_outdated = False
        for sender in self._edges:
            self.forget(sender)

    def forget(self, sender: int) -> None:
        """Forget the frames that one neighbour has sent."""
        edge = self._edges[sender]
        edge.frames = {}
        edge.settled = -1
        edge.unreadable = False

    def skip_to(self, round: int) -> None:
        """Make `round` the next round, and ignore frames for the rounds that are skipped."""
        if round > self.round + 1:
            self.round = round - 1
            for edge in self._edges.values():
                edge.settled = max(edge.settled, round * self._hops - 1)

    def begin(self, round: int, absent: Iterable[int] = (), returned: Iterable[int] = ()) -> None:
        """An `absent` neighbour is not waited for. One that has `returned` is used at once."""
        self.round = round
        self.unused = {sender: 1 for sender in absent if sender in self._edges}
        for sender in (*self.unused, *returned):
            self.backoffs.pop(sender, None)
        for sender, backoff in self.backoffs.items():
            if backoff.missed_slot is None:
                continue
            expired = round >= backoff.missed_slot // self._hops + backoff.rounds
            resumed = backoff.resumed_round
            if expired and resumed is not None and round >= resumed + _READMISSION_DELAY:
                backoff.missed_slot = None
                backoff.resumed_round = None
            else:
                self.unused[sender] = 1

    def exclude(self, absent: Iterable[int], hop: int) -> None:
        """These have left in the middle of the round, and are not waited for from that hop on."""
        self.unused = {sender: hop for sender in absent if sender in self._edges} | self.unused

    def expect(self, hop: int, waits: bool = True) -> None:
        slot = self.round * self._hops + hop - 1
        self._slot = slot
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
        edge = self._edges[sender]
        frame = parse(data) if len(data) <= self._frame_bytes else None
        if frame is not None and frame.epoch != self.epoch and frame.epoch and self.epoch:
            return None
        if frame is None or not 1 <= frame.hop <= self._hops:
            if not edge.unreadable:  # a run of unreadable frames takes only one slot
                edge.settled += 1
                edge.unreadable = True
                self.snapshot_outdated = True
            frame = None
        elif (slot := frame.round * self._hops + frame.hop - 1) > edge.settled:
            if edge.unreadable or frame.round > self.round + 1:
                self.snapshot_outdated = True
            if len(edge.frames) > self._hops:
                wanted = (self.round, self.round + 1, frame.round)
                edge.frames = {at: old for at, old in edge.frames.items() if old.round in wanted}
            edge.frames[slot] = frame
            edge.settled = slot
            edge.unreadable = False
            if sender in self.backoffs:
                self._note_frame_in_backoff(sender, slot, frame.round)
        if edge.settled >= self._slot:
            self.awaited.discard(sender)
        return frame

    def take(self, hop: Hop) -> HopMessages:
        """End the hop. A sender without a frame of the expected shape has missed it."""
        sizes = hop.value_sizes(self._vector_bytes)
        received = {}
        slot = self._slot
        expected = hop.expected
        width = hop.width
        for sender, edge in self._edges.items():
            frame = edge.frames.pop(slot, None)
            if sender in self.unused or not expected:
                continue
            messages = frame.messages(len(expected[sender]), width, *sizes) if frame else None
            if messages is None:
                self._miss(sender, edge)
            else:
                received[sender] = messages
        return received

    def _note_frame_in_backoff(self, sender: int, slot: int, round: int) -> None:
        backoff = self.backoffs[sender]
        if backoff.missed_slot is None:
            return
        if slot == backoff.missed_slot:
            self.tardy.add(sender)
        if backoff.resumed_round is None and round > backoff.missed_slot // self._hops:
            backoff.resumed_round = round
            self.snapshot_outdated = True

    def _miss(self, sender: int, edge: _Edge) -> None:
        self.unused[sender] = self._slot % self._hops + 1
        previous = self.backoffs.get(sender)
        later = (frame.round for frame in edge.frames.values() if frame.round > self.round)
        rounds = 2 * previous.rounds if previous else FIRST_BACKOFF
        self.backoffs[sender] = Backoff(rounds, self._slot, min(later, default=None))
