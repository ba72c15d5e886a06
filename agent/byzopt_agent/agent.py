"""One agent as its driver sees it: orders and frames in, frames and reports out.

A driver passes it an order, then frames until it is `idle`, and then calls `compute` and `report`.
A subclass decides how a round's frames are awaited.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from weakref import ref

from msgspec import MsgspecError, Struct, field

from byzopt_agent.inbox import InboxState
from byzopt_agent.outbox import Outbox, Send
from byzopt_agent.private_parts import PrivateLoss
from byzopt_agent.waits import Waits
from byzopt_algorithms.protocol import Descent, Update, Value
from byzopt_model.bundle import AgentBundle
from byzopt_model.packing import pack, pack_outline, unpack
from byzopt_model.plugins.guard import PluginError
from byzopt_model.sharing import shared
from byzopt_model.vectors import Vector, digest, to_bytes, view_of
from byzopt_proto.attestation import attestation, short_digest
from byzopt_proto.wire_pb2 import (
    Notice,
    Order,
    Release,
    Report,
    Roster,
    State,
    TableAccount,
    Wanted,
)

_VECTORS_IN_STEP = 6
"""The most new ones under a built-in step rule."""


class StepReporter:
    """Reports a step as a digest. A witness also reports the data that the digest covers.

    With long vectors and recovery, the step holds each vector's digest in its place. A witness adds
    the vectors that were not in its previous step, so no vector is hashed or sent twice.
    """

    def __init__(self, bundle: AgentBundle, protocol: Descent) -> None:
        self._protocol = protocol
        self._lockstep = bundle.algorithm.lockstep
        self._has_recovery = bundle.recovery is not None
        self._uses_digests = bundle.digests and self._has_recovery and self._lockstep
        self._size = bundle.start.size
        self._previous: dict[int, tuple[ref[Vector], bytes]] = {}
        """Of the last step. The references are weak, or each long vector would outlive its use."""
        self._current: dict[int, tuple[Vector, bytes]] = {}
        """This step's vectors with their digests, keyed by `id`, since they are never mutated."""

    def describe(self, report: Report, round: int, update: Update | None, wanted: Wanted) -> None:
        """`round` is the next one. Without an `update`, it attests only that it is ready for it."""
        if update is None:
            self._describe_position(report, round, wanted)
            return
        if update.accused or update.missing or update.undecodable:
            report.accused.extend(update.accused)
            report.missing.extend(update.missing)
            report.undecodable = update.undecodable
            report.overflow = update.overflow
        encode = self._digest_of if self._uses_digests else to_bytes
        estimate = encode(self._protocol.estimate)
        base = b"" if update.base is None else encode(update.base)
        gradient = b"" if update.gradient is None else encode(update.gradient)
        if wanted.estimate or wanted.step:
            report.estimate = estimate
            report.base = base
            report.gradient = gradient
        if not self._has_recovery:
            report.digest = short_digest(estimate)
        if self._lockstep:
            state = self._shared()
            if not update.undecodable:
                step = (round - 1, state, estimate, base, gradient)
                report.attestation = shared("attestation", step, lambda: attestation(*step))
            if wanted.step:
                report.shared = state
                self._add_new_vectors(report)
        elif update.broadcasts is not None:
            report.attestation = attestation(round - 1, update.broadcasts)
        self._previous = {key: (ref(each), name) for key, (each, name) in self._current.items()}
        self._current = {}

    def forget(self) -> None:
        """The last step may not have committed, so the coordinator may lack its vectors."""
        self._previous = {}
        self._current = {}

    def _describe_position(self, report: Report, round: int, wanted: Wanted) -> None:
        if wanted.estimate:
            report.estimate = to_bytes(self._protocol.estimate)
        if not self._has_recovery:
            report.digest = short_digest(to_bytes(self._protocol.estimate))
        elif self._lockstep:
            report.attestation = attestation(round, self._shared())
            self.forget()

    def _shared(self) -> bytes:
        """The state that honest agents share, encoded. It is empty without recovery."""
        if self._uses_digests:
            return pack_outline(self._protocol.state, self._size, self._digest_of)
        return self._protocol.save() if self._has_recovery else b""

    def _digest_of(self, vector: Vector) -> bytes:
        key = id(vector)
        if key not in self._current:
            known = self._previous.get(key)
            name = known[1] if known and known[0]() is vector else _shared_digest(vector)
            self._current[key] = vector, name
        return self._current[key][1]

    def _add_new_vectors(self, report: Report) -> None:
        sent = {name for _, name in self._previous.values()}
        for vector, name in self._current.values():
            if name not in sent:
                sent.add(name)
                report.names.append(name)
                report.vectors.append(to_bytes(vector))


def _shared_digest(vector: Vector) -> bytes:
    """Simulated agents in lockstep hash the same vectors, and comparing is faster than hashing."""
    return shared("digest", (vector,), lambda: digest(view_of(vector)), keep=_VECTORS_IN_STEP)


class _EdgeState(Struct):
    inbox: InboxState | None
    outbox: bytes = field(name="outlet")  # as stored checkpoints name it


class Agent(ABC):
    def __init__(self, bundle: AgentBundle, protocol: Descent, outbox: Outbox) -> None:
        self._bundle = bundle
        self._protocol = protocol
        self.outbox = outbox
        self.deadline_s = bundle.timing.deadline_s
        self.fresh = True
        """Whether it has had no order yet."""
        self.private_parts: Sequence[PrivateLoss] = ()
        self._accounts: list[TableAccount] = []
        self._wanted = Wanted()
        self._round = 0
        self._values: list[Value] | None = None
        """The values that the last round delivered, until `compute` consumes them."""
        self._update: Update | None = None
        self._prepared = False
        self._step_reporter = StepReporter(bundle, protocol)
        self._waits = Waits(bundle.index, outbox.host.uplink)
        self._initial_state = self._save()

    @property
    @abstractmethod
    def idle(self) -> bool: ...

    @property
    def paths(self) -> Collection[str]:
        return self._protocol.paths

    @property
    def snapshot_outdated(self) -> bool:
        """Whether a run that resumed from its last snapshot might take another course."""
        return False

    @abstractmethod
    def receive(self, sender: int, data: bytes, now: float) -> list[Send]: ...

    def set_open(self, sender: int, open: bool, now: float) -> list[Send]:
        """The stream from `sender` has opened or closed."""
        return []

    def next_timeout(self, now: float) -> float | None:
        """While it is not idle: when to call `expire`, if ever."""
        return None

    def expire(self, now: float) -> list[Send]:
        return []

    def execute(self, order: Order, now: float) -> list[Send]:
        self._wanted = order.wanted
        self._update = None
        self.fresh = False
        if order.HasField("roster"):
            self._connect(order.roster)
            return []
        release = order.release
        self._round = release.round
        self.deadline_s = release.deadline_s or self.deadline_s
        self.outbox.begin(release, self.deadline_s, now)
        return self._begin(release, now)

    def compute(self) -> None:
        """All of a round's arithmetic. It touches no edge, so a driver may give it a thread."""
        if self._wanted.tables:
            self._accounts = list(filter(None, (part.account() for part in self.private_parts)))
        if self._values is not None:
            values = self._values
            self._values = None
            self._update = self._protocol.update(self._round, values)
            self._round += 1
            self._prepared = False
        if not self._prepared:
            self._protocol.prepare(self._round)
            self._prepared = True

    def report(self, compute_s: float) -> Report:
        wanted = self._wanted
        outbox = self.outbox
        report = Report(
            compute_s=compute_s,
            frames=outbox.frames.values(),
            bytes=outbox.bytes.values(),
            state_outdated=self.snapshot_outdated,
        )
        self._step_reporter.describe(report, self._round, self._update, wanted)
        self._describe_edges(report)
        self._waits.describe(report)
        if wanted.tables:
            report.tables.extend(self._accounts)
        if wanted.value:
            report.value = to_bytes(self._protocol.value)
        if wanted.state:
            report.state.pieces[:] = self._save(wanted.own_state)
            report.state_outdated |= self.snapshot_outdated
        return report

    def snapshot(self) -> Notice:
        """No adversary sees it: when it is asked for depends on the host's speed."""
        return Notice(report=Report(state=State(pieces=self._save())))

    @abstractmethod
    def _begin(self, release: Release, now: float) -> list[Send]:
        """Start a round, at whose end `_values` is set."""

    @abstractmethod
    def _move_to(self, roster: Roster, inbox_state: InboxState | None) -> None:
        """Prepare the incoming edges for the roster's round, restoring any `inbox_state`."""

    @abstractmethod
    def _describe_edges(self, report: Report) -> None: ...

    def _save_inbox(self) -> InboxState | None:
        return None

    def _connect(self, roster: Roster) -> None:
        self._round = roster.round
        inbox_state = None
        if roster.HasField("state"):
            saved_inbox = self._restore(roster)
            if roster.resume or not roster.sync:
                inbox_state = saved_inbox
        if roster.shared:
            self._protocol.catch_up(roster.shared)
        if roster.sync or not self._bundle.recovery:
            self._values = None
            self._prepared = False
        self.outbox.connect(roster)
        self._move_to(roster, inbox_state)

    def _restore(self, roster: Roster) -> InboxState | None:
        """A snapshot is the agent's own word, so a Byzantine agent's may hold anything."""
        try:
            shared, edges, *own = roster.state.pieces or self._initial_state
            saved = unpack(edges, _EdgeState)
            self._protocol.restore(shared or roster.shared[0])
            self._protocol.restore_own(b"".join(own))
            self.outbox.restore(saved.outbox)
            if self._protocol.estimate.shape != self._bundle.start.shape:
                raise ValueError("its estimate has another size")
        except (MsgspecError, ValueError, TypeError, LookupError) as error:
            raise PluginError(f"the state that it reported is damaged: {error}") from error
        return saved.inbox

    def _save(self, own: bool = False) -> list[bytes]:
        edges = pack(_EdgeState(self._save_inbox(), self.outbox.save()))
        return [b"" if own else self._protocol.save(), edges, self._protocol.save_own()]
