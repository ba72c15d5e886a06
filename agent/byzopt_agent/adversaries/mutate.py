"""An adversary that fuzzes well-formed frames and reports, by the schema in `wire.proto`.

A run must replay and resume to the same bits, and a replay has other reports, epochs and times. So
every draw is keyed by the round, and frames never depend on a report or on the epoch's value.
"""

from collections.abc import Iterator, Sequence
from random import Random
from typing import Any, NamedTuple

from google.protobuf.message import Message

from byzopt_agent.adversaries.base import Adversary, Context
from byzopt_agent.adversaries.field_changes import Change, FieldChanger, paths_in
from byzopt_model.errors import nearest
from byzopt_model.plugins.family import AgentNames
from byzopt_model.vectors import digest, to_bytes
from byzopt_proto.attestation import attestation, short_digest
from byzopt_proto.wire_pb2 import Frame, Notice, Report

TIMING = "timing"

FIELDS: dict[str, Any] = {
    TIMING: None,
    "frame": None,
    **dict(paths_in(Frame.DESCRIPTOR, "frame.")),
    **dict(paths_in(Notice.DESCRIPTOR)),
}
"""All that can be mutated, by path, with the descriptor of each field."""

DEFAULT_FIELDS = [path for path in FIELDS if path.startswith((TIMING, "frame", "report"))]
"""Other notices end the attack, and a false greeting names a port or process of someone else."""

_INSTEAD_OF_A_REPORT = tuple(
    name for name in Notice.DESCRIPTOR.fields_by_name if name != "greeting"
)

_REPORT_ROOM = 2**19
"""Every validator accepts a report that is this much longer."""

_BURSTS = [2, 8, 64, 300]


class Mutation(NamedTuple):
    field: str
    change: Change
    rng: Random

    @property
    def path(self) -> list[str]:
        return self.field.split(".")


class Mutate(Adversary):
    """Mutates fields of frames and reports, given as "field:change", or else drawn each round."""

    def __init__(
        self,
        mutations: Sequence[str] = ("",),
        p: float = 1.0,
        variant: int | None = None,
        equivocate: bool = False,
        victims: AgentNames = None,
    ) -> None:
        if not 0 <= p <= 1:
            raise ValueError("p must be between 0 and 1")
        if isinstance(mutations, str):
            mutations = [mutations]
        if not isinstance(mutations, list | tuple):
            raise ValueError('mutations must be a list such as ["frame.round:future"]')
        self.choices = [_choices(str(each)) for each in mutations]
        self.p = p
        self.variant = variant
        self.equivocate = equivocate
        self.victims = victims
        stale = [fields for fields, changes in self.choices if Change.STALE in changes]
        self._remembered = {field.split(".")[0] for fields in stale for field in fields}
        self._drawn: tuple[int, list[tuple[str, Change]]] = (-1, [])

    def frame(self, honest: bytes, to: str, context: Context) -> list[bytes]:
        if "report" in self._remembered:
            context.state.setdefault("estimate", to_bytes(context.estimate))
        mutations = list(self._mutations(("frame",), to, context))
        if not mutations and "frame" not in self._remembered:
            return [honest]
        frame = Frame.FromString(honest)
        earlier = self._earlier_frame(frame, to, context)
        frames = [frame]
        for mutation in mutations:
            if frames:
                frames[:1] = _mutated_frames(frames[0], earlier, mutation, context)
        return [each.SerializeToString() for each in frames]

    def delay(self, to: str, context: Context) -> float:
        mutation = next(self._mutations((TIMING,), to, context), None)
        return _delay_ms(mutation.change, mutation.rng, context) if mutation else 0.0

    def report(self, honest: bytes, context: Context) -> bytes:
        notice = Notice.FromString(honest)
        mutated = set()
        roots = ("greeting",) if notice.HasField("greeting") else _INSTEAD_OF_A_REPORT
        for mutation in self._mutations(roots, None, context):
            if mutation.path[0] != "report":
                _create_messages(notice, mutation.path)
            elif not notice.HasField("report"):
                continue
            earlier = _earlier_notice(honest, context)
            _changer(mutation, _REPORT_ROOM, context).apply(notice, mutation.path, earlier)
            mutated.add(mutation.path[-1])
        if mutated and notice.HasField("report"):
            _match_digests(notice.report, Notice.FromString(honest).report, mutated, context.round)
        return notice.SerializeToString() if mutated else honest

    def _mutations(
        self, roots: tuple[str, ...], to: str | None, context: Context
    ) -> Iterator[Mutation]:
        """This round's under those roots, for a neighbour or else for the coordinator."""
        if to is not None and self.victims is not None and to not in self.victims:
            return
        if self._drawn[0] != context.round:
            rng = context.rng_for("mutations")
            drawn = [(rng.choice(fields), rng.choice(changes)) for fields, changes in self.choices]
            self._drawn = context.round, drawn if rng.random() < self.p else []
        receiver = to if self.equivocate else None
        for field, change in self._drawn[1]:
            if not field.startswith(roots):
                continue
            if self.variant is None:
                yield Mutation(field, change, context.rng_for(field, receiver))
            else:
                yield Mutation(field, change, Random(f"{self.variant} {field} {receiver}"))

    def _earlier_frame(self, frame: Frame, to: str, context: Context) -> Frame:
        """The last one for this edge and hop, in the current epoch."""
        if "frame" not in self._remembered:
            return frame
        key = f"{frame.hop} {to}"
        kept = Frame()
        kept.CopyFrom(frame)
        kept.epoch = 0
        encoded = kept.SerializeToString()
        earlier = Frame.FromString(context.state.get(key, encoded))
        earlier.epoch = frame.epoch
        context.state[key] = encoded
        return earlier


def _create_messages(message: Any, path: list[str]) -> None:
    """Those on the path, so that another kind of notice can take a report's place."""
    for name in path:
        message = getattr(message, name)
        if not isinstance(message, Message):
            break
        message.SetInParent()


def _earlier_notice(honest: bytes, context: Context) -> Notice:
    """With its first estimate for each vector, and attested for the round before.

    No real report is kept, since a snapshot is taken before the `report` hook could store it.
    """
    notice = Notice.FromString(honest)
    report = notice.report
    first = context.state.get("estimate", to_bytes(context.estimate))
    for field, value in report.ListFields():
        if isinstance(value, bytes) and len(value) == len(first):
            setattr(report, field.name, first)
    if report.attestation:
        report.attestation = _attestation_of(report, context.round - 1)
    return notice


def _choices(mutation: str) -> tuple[list[str], list[Change]]:
    field, _, change = mutation.partition(":")
    if field and field not in FIELDS:
        raise ValueError(f"there is no field {field!r}. {nearest(field, FIELDS)}".rstrip("."))
    if change and change not in list(Change):
        raise ValueError(f"there is no change {change!r}; choose from {', '.join(Change)}")
    return [field] if field else DEFAULT_FIELDS, [Change(change)] if change else list(Change)


def _changer(mutation: Mutation, room: int, context: Context) -> FieldChanger:
    senders = [context.agents.index(a) for a, b in context.edges if b == context.agent]
    if senders and mutation.rng.random() < 0.5:
        senders = [mutation.rng.choice(senders)]
    return FieldChanger(mutation.change, mutation.rng, context.estimate, senders, room)


def _mutated_frames(
    frame: Frame, earlier: Frame, mutation: Mutation, context: Context
) -> list[Frame]:
    """The frames to send for this one. Further mutations apply to the first of them."""
    _, change, rng = mutation
    path = mutation.path[1:]
    if not path:
        if change is Change.CLEAR:
            return []
        if change is Change.STALE:
            return [earlier]
        if change is Change.REPEAT:
            return [frame] * rng.choice(_BURSTS[:2])
        path = [rng.choice(list(Frame.DESCRIPTOR.fields_by_name))]
    mutant = Frame()
    mutant.CopyFrom(frame)
    if path == ["epoch"] and change in (Change.NEARBY, Change.FUTURE, Change.REPEAT):
        # A close one would be the true epoch of another attempt, which a replay leaves out.
        mutant.epoch ^= 1 << rng.randrange(32, 64)
    elif change is Change.REPEAT and isinstance(getattr(frame, path[0]), int):
        return _burst(frame, path[0], rng.choice(_BURSTS) if frame.hop == 1 else 1)
    else:
        room = context.frame_bytes - frame.ByteSize()
        _changer(mutation, room, context).apply(mutant, path, earlier)
    return [mutant, frame] if rng.random() < 0.2 else [mutant]


def _burst(frame: Frame, counter: str, count: int) -> list[Frame]:
    """Copies in which a field counts upwards, as for many future rounds."""
    first = getattr(frame, counter)
    copies = []
    for value in range(first, min(first + count, 2**32)):
        copies.append(Frame())
        copies[-1].CopyFrom(frame)
        setattr(copies[-1], counter, value)
    return copies


def _delay_ms(change: Change, rng: Random, context: Context) -> float:
    deadline_ms = context.deadline_ms
    match change:
        case Change.LARGEST:
            return context.spare_ms - 1e-3 * deadline_ms
        case Change.EXTREME:
            return context.spare_ms + rng.choice([-1e-6, 1e-6, 0.05]) * deadline_ms
        case Change.STALE | Change.FUTURE:
            return context.spare_ms + rng.choice([0.5, 1.5, 10.5]) * deadline_ms
        case _:
            return rng.random() * context.spare_ms


def _match_digests(report: Report, honest: Report, mutated: set[str], round: int) -> None:
    """Recompute the digests of what was changed, so that the lie passes validation."""
    if "vectors" in mutated and "names" not in mutated:
        report.names[:] = map(digest, report.vectors)
    if "digest" not in mutated and honest.digest == short_digest(honest.estimate):
        report.digest = short_digest(report.estimate)
    if "attestation" not in mutated and honest.attestation == _attestation_of(honest, round):
        report.attestation = _attestation_of(report, round)


def _attestation_of(report: Report, round: int) -> bytes:
    return attestation(round, report.shared, report.estimate, report.base, report.gradient)
