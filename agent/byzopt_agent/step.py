"""What an agent reports of its step: a digest, and if it is a witness, the bytes behind that.

With long vectors and recovery, the step holds each vector's digest in its place. A witness adds
those vectors that were not in its last step. So no vector is hashed twice, or sent twice.
"""

from byzopt_algorithms.protocol import Descent, Update
from byzopt_model.bundle import AgentBundle
from byzopt_model.packing import pack_outline
from byzopt_model.vectors import Vector, digest, to_bytes, view_of
from byzopt_proto.attestation import attestation, short_digest
from byzopt_proto.wire_pb2 import Report, Wanted


class StepReporter:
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
