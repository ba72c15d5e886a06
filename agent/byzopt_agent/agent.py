"""One agent as its driver sees it: orders and frames in, frames and reports out.

A driver gives it an order, then frames until it is `idle`, and has it compute and report. How a
round's frames are awaited is left to a subclass.
"""

from abc import ABC, abstractmethod

from msgspec import Struct, field

from byzopt_agent.inbox import Memory
from byzopt_agent.outbox import Outbox, Send
from byzopt_algorithms.protocol import Descent, Update, Value
from byzopt_model.bundle import AgentBundle
from byzopt_model.packing import pack, pack_outline, unpack
from byzopt_model.vectors import Vector, digest, to_bytes, view_of
from byzopt_proto.attestation import attestation, short_digest
from byzopt_proto.wire_pb2 import Order, Release, Report, Roster, Wanted


class StepReporter:
    """Reports a step: a digest, and from a witness, the bytes behind that.

    With long vectors and recovery, the step holds each vector's digest in its place. A witness adds
    those vectors that were not in its last step. So no vector is hashed twice, or sent twice.
    """

    def __init__(self, bundle: AgentBundle, protocol: Descent) -> None:
        self._protocol, self._lockstep = protocol, bundle.algorithm.lockstep
        self._recovers = bundle.recovery is not None
        self._names = bundle.digests and self._recovers and self._lockstep
        self._size = bundle.start.size
        self._last: dict[int, tuple[Vector, bytes]] = {}
        self._named: dict[int, tuple[Vector, bytes]] = {}
        """By identity, since no vector of a step is ever changed: each with its digest."""

    def describe(self, report: Report, round: int, update: Update | None, wanted: Wanted) -> None:
        """`round` is the next one. Without an `update`, it attests only that it is ready for it."""
        if update is None:
            self._describe_position(report, round, wanted)
            return
        if update.accused or update.missing or update.undecodable:
            report.accused.extend(update.accused)
            report.missing.extend(update.missing)
            report.undecodable, report.overflow = update.undecodable, update.overflow
        self._last, self._named = self._named, {}
        encode = self._name if self._names else to_bytes
        estimate = encode(self._protocol.estimate)
        base = b"" if update.base is None else encode(update.base)
        gradient = b"" if update.gradient is None else encode(update.gradient)
        if wanted.estimate or wanted.step:
            report.estimate, report.base, report.gradient = estimate, base, gradient
        if not self._recovers:
            report.digest = short_digest(estimate)
        if self._lockstep:
            shared = self._shared()
            if not update.undecodable:
                report.attestation = attestation(round - 1, shared, estimate, base, gradient)
            if wanted.step:
                report.shared = shared
                self._add_new_vectors(report)
        self._last = {}

    def _describe_position(self, report: Report, round: int, wanted: Wanted) -> None:
        if wanted.estimate:
            report.estimate = to_bytes(self._protocol.estimate)
        if not self._recovers:
            report.digest = short_digest(to_bytes(self._protocol.estimate))
        elif self._lockstep:
            self._last = self._named
            report.attestation = attestation(round, self._shared())
            self._last, self._named = {}, {}  # its last step may not have counted

    def _shared(self) -> bytes:
        """Only recovery needs the state."""
        if self._names:
            return pack_outline(self._protocol.state, self._size, self._name)
        return self._protocol.save() if self._recovers else b""

    def _name(self, vector: Vector) -> bytes:
        known = self._named.get(key := id(vector)) or self._last.get(key)
        _, name = self._named[key] = known or (vector, digest(view_of(vector)))
        return name

    def _add_new_vectors(self, report: Report) -> None:
        sent = {name for _, name in self._last.values()}
        for vector, name in self._named.values():
            if name not in sent:
                sent.add(name)
                report.names.append(name)
                report.vectors.append(to_bytes(vector))


class _EdgeState(Struct):
    inbox: Memory | None
    outbox: bytes = field(name="outlet")  # as stored checkpoints name it


class Agent(ABC):
    def __init__(self, bundle: AgentBundle, protocol: Descent, outbox: Outbox) -> None:
        self._bundle, self._protocol, self.outbox = bundle, protocol, outbox
        self.deadline_s = bundle.timing.deadline_s
        self.fresh = True
        """Whether it has had no order yet."""
        self._wanted, self._round = Wanted(), 0
        self._values: list[Value] | None = None
        """What the last round's frames delivered, until it is computed with."""
        self._update: Update | None = None
        self._prepared, self._step = False, StepReporter(bundle, protocol)
        self._start = self._save()

    @property
    @abstractmethod
    def idle(self) -> bool: ...

    @abstractmethod
    def receive(self, sender: int, data: bytes, now: float) -> list[Send]: ...

    def set_open(self, sender: int, open: bool, now: float) -> list[Send]:
        """The stream from `sender` has opened or closed."""
        return []

    def alarm(self, now: float) -> float | None:
        """While it is not idle: when to call `expire`, if ever."""
        return None

    def expire(self, now: float) -> list[Send]:
        return []

    def obey(self, order: Order, now: float) -> list[Send]:
        self._wanted, self._update, self.fresh = order.wanted, None, False
        if order.HasField("roster"):
            self._connect(order.roster)
            return []
        release = order.release
        self._round, self.deadline_s = release.round, release.deadline_s or self.deadline_s
        self.outbox.begin(release, self.deadline_s, now)
        return self._begin(release, now)

    def compute(self) -> None:
        """All of a round's arithmetic. It touches no edge, so a driver may give it a thread."""
        if self._values is not None:
            values, self._values = self._values, None
            self._update = self._protocol.update(self._round, values)
            self._round, self._prepared = self._round + 1, False
        if not self._prepared:
            self._protocol.prepare(self._round)
            self._prepared = True

    def report(self, compute_s: float) -> Report:
        wanted, outbox = self._wanted, self.outbox
        report = Report(
            compute_s=compute_s, frames=outbox.frames.values(), bytes=outbox.bytes.values()
        )
        self._step.describe(report, self._round, self._update, wanted)
        self._describe_edges(report)
        if wanted.value:
            report.value = to_bytes(self._protocol.value)
        if wanted.state:
            report.state.pieces[:] = self._save(wanted.own_state)
        return report

    @abstractmethod
    def _begin(self, release: Release, now: float) -> list[Send]:
        """Start a round, at whose end `_values` is set."""

    @abstractmethod
    def _move_to(self, roster: Roster, memory: Memory | None) -> None:
        """Get the incoming edges ready for the roster's round, with any `memory` from before."""

    @abstractmethod
    def _describe_edges(self, report: Report) -> None: ...

    def _memory(self) -> Memory | None:
        return None

    def _connect(self, roster: Roster) -> None:
        self._round, memory = roster.round, None
        if roster.HasField("state"):
            shared, edges, *own = roster.state.pieces or self._start
            saved = unpack(edges, _EdgeState)
            self._protocol.restore(shared or roster.shared[0])
            self._protocol.restore_own(b"".join(own))
            self.outbox.restore(saved.outbox)
            memory = saved.inbox
        if roster.shared:
            self._protocol.catch_up(roster.shared)
        if roster.sync or not self._bundle.recovery:
            self._values, self._prepared = None, False
        self.outbox.connect(roster)
        self._move_to(roster, memory)

    def _save(self, own: bool = False) -> list[bytes]:
        edges = pack(_EdgeState(self._memory(), self.outbox.save()))
        return [b"" if own else self._protocol.save(), edges, self._protocol.save_own()]
