"""One record per agent: its state as the coordinator sees it, and the transitions between states.

Guarantee: only an agent that has been given the last committed state is in sync, so no honest agent
sends a value from a stale point. The backoff before readmission doubles each time that an agent
falls out, so a Byzantine agent costs a run a logarithmic number of catch-ups.

`docs/architecture.md` has the state diagram.
"""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from enum import Enum, auto

from byzopt_coordinator.commands import Dismiss
from byzopt_coordinator.event_log import EventLog
from byzopt_coordinator.traffic import Traffic
from byzopt_formats.runs.checkpoint import Checkpoint, SavedPeer, SavedTraffic
from byzopt_formats.runs.events import Cause, Lost, Out, Reason, Recovered
from byzopt_model.bundle import Outage
from byzopt_proto.wire_pb2 import Greeting, Order

_FIRST_BACKOFF = 2


class PeerState(Enum):
    UNREACHABLE = auto()
    """It has no stream, and may connect."""
    OUT_OF_SYNC = auto()
    """It is connected, and must catch up before it is released."""
    IN_SYNC = auto()
    """It holds the last committed state, and is released."""
    IN_OUTAGE = auto()
    """A scripted fault keeps it away, and its greetings are refused."""
    LOST = auto()
    """It is not expected back, and counts against `f`."""


class Peer:
    def __init__(self, index: int, name: str, events: EventLog, census: Counter[PeerState]) -> None:
        """All peers share the `census`, which counts those in each state."""
        self.index = index
        self.name = name
        self._state = PeerState.UNREACHABLE
        self._census = census
        census[self._state] += 1
        self.reason = Reason(Cause.NEVER_CONNECTED)
        """Why it is not in sync."""
        self.backoff = 0
        """The rounds that it must sit out when it next falls out."""
        self.readmit_at = 0
        """The round from which it may catch up."""
        self.greeting: Greeting | None = None
        self.pending: deque[Order] = deque()
        """The orders that it has not answered."""
        self.dismissal: Dismiss | None = None
        """Set while its stream is still to be ended."""
        self.outage: Outage | None = None
        self.killed = False
        """Whether the script has ended its process, so that its exit is no news."""
        self.stopped = False
        """Whether the launcher has seen its process stopped, so that nobody waits for it."""
        self.snapshot: list[bytes] = []
        """The state that it last reported, in pieces. Empty stands for its initial state."""
        self.needs_snapshot = True
        """Whether its next catch-up must first restore `snapshot`. Until it has answered one."""
        self.is_accounted_for = True
        """Whether a replay can know how far it got with its orders."""
        self.unreported_round: int | None = None
        """A round that committed without its report, and for which its account is still due."""
        self.has_moved = False
        """Whether it has been given a round or a catch-up since `snapshot`."""
        self.traffic = Traffic(SavedTraffic())
        self._ever_synced = False
        self._events = events

    @property
    def state(self) -> PeerState:
        return self._state

    @state.setter
    def state(self, state: PeerState) -> None:
        self._census[self._state] -= 1
        self._census[state] += 1
        self._state = state

    @property
    def connected(self) -> bool:
        return self.state in (PeerState.IN_SYNC, PeerState.OUT_OF_SYNC)

    @property
    def excused(self) -> bool:
        """Whether nothing unexpected has happened to it: it is starting, or follows the script."""
        expected = self.reason.cause in (Cause.NEVER_CONNECTED, Cause.SCRIPTED)
        return expected and self.state is not PeerState.IN_SYNC

    def connect(self, greeting: Greeting) -> None:
        self.fall_out(Reason(Cause.RESTARTED if greeting.fresh else Cause.RECONNECTED))
        if greeting.fresh and self._ever_synced:
            self.forget_state()
            self.unreported_round = None
        self.state = PeerState.OUT_OF_SYNC
        self.stopped = False
        self.greeting = greeting
        self.pending.clear()
        self.dismissal = None

    def set_snapshot(self, pieces: list[bytes]) -> None:
        self.snapshot = pieces
        self.has_moved = False

    def forget_state(self) -> None:
        """Its next catch-up starts from its initial state."""
        self.set_snapshot([])
        self.needs_snapshot = True

    def sync(self) -> None:
        """It is being sent the last committed state."""
        self.state = PeerState.IN_SYNC
        self.has_moved = True
        self._ever_synced = True
        if self._events.summary.is_out(self.name):
            self._events.emit(Recovered(self.name))

    def fall_out(self, reason: Reason) -> None:
        """It keeps its stream, and may catch up after its backoff."""
        if self.state is PeerState.IN_SYNC:
            self.state = PeerState.OUT_OF_SYNC
            self.reason = reason
            self.readmit_at = self._events.round + 1 + self.backoff
            self.backoff = 2 * self.backoff or _FIRST_BACKOFF
            self.report_out()

    def disconnect(self, reason: Reason) -> None:
        """Its stream has ended. The first unexpected reason is the one that is kept."""
        if self.excused:
            self.reason = reason
        self.fall_out(reason)
        if self.connected:
            self.state = PeerState.UNREACHABLE

    def dismiss(self, reason: Reason, final: bool = False) -> None:
        """End its stream, so that it abandons its orders. Unless `final`, it greets again."""
        if self.connected:
            self.dismissal = Dismiss(self.index, str(reason), final)
        self.disconnect(reason)

    def recall(self) -> None:
        """Dismiss it for a retry. That is not its fault, so it earns no backoff."""
        self.state = PeerState.UNREACHABLE
        self.reason = Reason(Cause.TIMEOUT)
        self.dismissal = Dismiss(self.index, "the round is being retried", final=False)

    def stop(self, reason: Reason) -> None:
        self.dismiss(reason)
        self.stopped = True

    def lose(self, reason: Reason, since: int | None = None) -> None:
        if self.state is not PeerState.LOST:
            self.state = PeerState.LOST
            since = self._events.round if since is None else since
            self._events.emit(Lost(self.name, reason.cause, since, reason.detail))

    def begin_outage(self, outage: Outage) -> None:
        self.outage = outage
        self.reason = Reason(Cause.SCRIPTED)
        if self.state is not PeerState.LOST:
            self.state = PeerState.IN_OUTAGE

    def end_outage(self, restarts: bool) -> None:
        """Only a restart brings back an agent that is lost."""
        self.outage = None
        self.clear_backoff()
        if restarts:
            self.needs_snapshot = True
            self.stopped = False
        if restarts or self.state is PeerState.IN_OUTAGE:
            self.state = PeerState.UNREACHABLE

    def clear_backoff(self) -> None:
        self.backoff = 0
        self.readmit_at = 0

    def report_out(self) -> None:
        """Emit the event, unless this absence already has one."""
        if not self._events.summary.is_out(self.name):
            self._events.emit(Out(self.name, self.reason.cause, self.reason.detail))


class Peers:
    """All records, by agent index."""

    def __init__(self, names: Sequence[str], events: EventLog) -> None:
        self._census = Counter[PeerState]()
        self._peers = [Peer(index, name, events, self._census) for index, name in enumerate(names)]
        self.everyone = frozenset(range(len(names)))

    def __getitem__(self, agent: int) -> Peer:
        return self._peers[agent]

    def __iter__(self) -> Iterator[Peer]:
        return iter(self._peers)

    def count(self, *states: PeerState) -> int:
        """In constant time, so that it can be asked after every message."""
        return sum(self._census[state] for state in states)

    def in_state(self, *states: PeerState) -> set[int]:
        if not self.count(*states):
            return set()
        return {peer.index for peer in self._peers if peer.state in states}

    @property
    def in_sync(self) -> set[int]:
        return self.in_state(PeerState.IN_SYNC)

    @property
    def connected(self) -> set[int]:
        return self.in_state(PeerState.IN_SYNC, PeerState.OUT_OF_SYNC)

    @property
    def absent(self) -> frozenset[int]:
        """Those that are not in sync, and so are not released."""
        return self.everyone - self.in_sync

    @property
    def disconnected(self) -> frozenset[int]:
        return self.everyone - self.connected

    @property
    def lost(self) -> set[int]:
        return self.in_state(PeerState.LOST)

    @property
    def in_outage(self) -> set[int]:
        """Lost agents included."""
        return {peer.index for peer in self._peers if peer.outage}

    @property
    def greetings(self) -> dict[int, Greeting]:
        return {peer.index: peer.greeting for peer in self._peers if peer.greeting is not None}

    def save(self, checkpoint: Checkpoint) -> None:
        pieces: dict[bytes, int] = {}
        for peer in self._peers:
            # A replay cannot take an agent back to a stale snapshot, but it can restart one.
            is_stale = peer.has_moved and peer.state is not PeerState.IN_SYNC
            snapshot = [] if is_stale else peer.snapshot
            checkpoint.peers[peer.index] = SavedPeer(
                in_sync=peer.state is PeerState.IN_SYNC,
                lost=peer.state is PeerState.LOST,
                backoff=peer.backoff,
                readmit_at=peer.readmit_at,
                state=[pieces.setdefault(piece, len(pieces)) for piece in snapshot],
                traffic=peer.traffic.save(),
            )
        checkpoint.pieces = list(pieces)

    def restore(self, checkpoint: Checkpoint, keep_losses: bool) -> None:
        for agent, saved in checkpoint.peers.items():
            peer = self._peers[agent]
            peer.backoff = saved.backoff
            peer.readmit_at = saved.readmit_at
            peer.snapshot = [checkpoint.pieces[at] for at in saved.state]
            peer.traffic = Traffic(saved.traffic)
            if saved.lost and keep_losses:
                peer.state = PeerState.LOST
