"""Everything that exists only to read the formats of earlier releases."""

import re
from collections.abc import Sequence
from typing import Any

from msgspec import Raw, Struct, convert, structs

from byzopt_formats.runs import checkpoint
from byzopt_formats.runs.checkpoint import Checkpoint, Edge
from byzopt_formats.runs.events import Cause, Lost, Reason, Unreachable
from byzopt_formats.runs.result import RunResult, Violation
from byzopt_formats.runs.status import AgentStatus
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.errors import match
from byzopt_model.packing import pack, unpack

FIRST_DEFAULTS = {"audit": True, "digests": False, "recover": False, "step.method": "gradient"}
"""Scenario keys whose default has changed since the first release. A record always spells them out,
so one that lacks a key is from that release, and means this value."""

OLD_DEFAULTS = FIRST_DEFAULTS | {"rules": 1}
"""Likewise for any earlier release."""


def first_filter_defaults(filter_kind: object) -> dict[str, Any]:
    """The first release's geometric median stopped after 200 iterations."""
    is_median = isinstance(filter_kind, str) and match(filter_kind, ["geometric_median"])
    return {"filter.finish": False} if is_median else {}


def infer_statuses(result: RunResult) -> dict[str, AgentStatus]:
    """For a folder without `status.json`."""
    out = dict.fromkeys(result.lost, AgentStatus.OUT)
    return out | dict.fromkeys(result.detected, AgentStatus.DETECTED)


def infer_detected(result: RunResult) -> list[str]:
    """For a result without the key: the accused, except those that were only scripted absent."""
    decided = result.decided
    absent = set(result.lost)
    if decided:
        absent = absent.union(decided.outages).difference(decided.attacks or ())
    return [agent for agent in result.accused if agent not in absent]


def predates_answer(result: RunResult, bundle: CoordinatorBundle) -> bool:
    """The first release's result had neither `answer` nor `decided`."""
    return bundle.rules == 1 and not result.answer and result.decided is None


class _Absence(Struct):
    why: str
    spans: list[tuple[int, int]] = []
    merged: bool = False


class _Findings(Struct):
    """Checkpoint format 1 kept all of the coordinator's state in this one record."""

    round: int
    seconds: float = 0.0
    diverged: bool = False
    first_error: float | None = None
    error: float | None = None
    disagreement: float | None = None
    solved_at: int | None = None
    solved_s: float | None = None
    first_gradient: float | None = None
    gradient: float | None = None
    marks: list[tuple[int, float]] = []
    reach: float = 0.0
    strides: int = 0
    unsettled: int = 0
    faulty: set[int] = set()
    lost: dict[int, str] = {}
    accused: set[int] = set()
    tardy: set[int] = set()
    late: dict[Edge, int] = {}
    last_late: dict[Edge, int] = {}
    undecodable: int = 0
    violation: Violation | None = None
    peak: float = 0.0
    spent_s: dict[str, float] = {}
    round_ms: dict[float, int] = {}
    notes: list[str] = []
    acted: set[int] = set()
    slow: dict[int, int] = {}
    apart: set[int] = set()
    accusers: dict[int, set[int]] = {}
    repeated: int = 0
    absences: dict[int, _Absence] = {}
    probations: dict[int, tuple[int, int]] = {}
    in_step: set[int] = set()
    shared: dict[int, bytes] = {}
    estimates: dict[int, bytes] = {}
    vectors: dict[bytes, bytes] = {}


class _Checkpoint(Struct):
    findings: _Findings
    pieces: list[bytes]
    states: dict[int, list[int]]
    lengths: dict[str, int] = {}


def migrate_checkpoint(data: bytes, bundle: CoordinatorBundle) -> Checkpoint:
    """From checkpoint format 1."""
    old = unpack(data, _Checkpoint)
    findings = old.findings
    return Checkpoint(
        commit=checkpoint.SavedCommit(
            findings.round, findings.shared, findings.estimates, findings.vectors
        ),
        peers={agent: _peer(old, agent) for agent in range(len(bundle.agents))},
        pieces=old.pieces,
        elapsed_s=findings.seconds,
        summary=_summary(findings, bundle),
        evidence=_evidence(findings),
        measurements=_measurements(findings),
        times=convert(findings, checkpoint.SavedTimes, from_attributes=True),
        lengths=old.lengths,
    )


def _peer(old: _Checkpoint, agent: int) -> checkpoint.SavedPeer:
    backoff, readmit_at = old.findings.probations.get(agent, (0, 0))
    return checkpoint.SavedPeer(
        in_sync=agent in old.findings.in_step,
        lost=agent in old.findings.lost,
        backoff=backoff,
        readmit_at=readmit_at,
        state=old.states.get(agent, []),
    )


def _summary(findings: _Findings, bundle: CoordinatorBundle) -> checkpoint.SavedSummary:
    names = bundle.agents
    absences = {
        names[agent]: checkpoint.SavedAbsence(
            _reason(absence.why), absence.spans, absence.merged, agent not in findings.in_step
        )
        for agent, absence in findings.absences.items()
    }
    return checkpoint.SavedSummary(
        absences=absences,
        losses={names[agent]: _loss(names[agent], why) for agent, why in findings.lost.items()},
        unreachable=_unreachable(findings.notes, names),
        detected={names[agent] for agent in _detected(findings, bundle)},
        retries=findings.repeated,
    )


def _reason(text: str) -> Reason:
    return Reason(Cause.SCRIPTED) if text == "as scripted" else Reason(Cause.UNKNOWN, text)


def _loss(name: str, text: str) -> Lost:
    parts = re.fullmatch(r"in round (\d+): (.*)", text, re.DOTALL)
    since = int(parts[1]) if parts else 0
    return Lost(name, Cause.UNKNOWN, since, parts[2] if parts else text)


def _unreachable(notes: Sequence[str], names: Sequence[str]) -> dict[str, Unreachable]:
    return {
        name: Unreachable(name, note.removeprefix(opening))
        for note in notes
        for name in names
        if note.startswith(opening := f"others could not reach agent {name}: ")
    }


def _detected(findings: _Findings, bundle: CoordinatorBundle) -> set[int]:
    proven = {agent for agent, who in findings.accusers.items() if len(who) > bundle.f}
    absent = {*bundle.script.faulty_from, *findings.lost}.difference(bundle.script.adversaries)
    return findings.accused - (absent - proven)


def _evidence(findings: _Findings) -> checkpoint.SavedEvidence:
    return checkpoint.SavedEvidence(
        faulty=findings.faulty,
        accused=findings.accused,
        accusers=findings.accusers,
        dissenters=findings.apart,
        late=findings.late,
        last_late=findings.last_late,
        undecodable=findings.undecodable,
        slow=findings.slow,
        active=findings.acted,
        tardy=findings.tardy,
        violation=findings.violation,
        peak=findings.peak,
    )


def _measurements(findings: _Findings) -> checkpoint.SavedMeasurements:
    return checkpoint.SavedMeasurements(
        diverged=findings.diverged,
        first_error=findings.first_error,
        error=findings.error,
        witnessed_error=findings.error,
        disagreement=findings.disagreement,
        solved_at=findings.solved_at,
        solved_s=findings.solved_s,
        first_gradient=findings.first_gradient,
        gradient=findings.gradient,
        marks=findings.marks,
        norm=findings.reach,
        growth_rounds=findings.strides,
        unsettled_until=findings.unsettled,
    )


def migrate_outbox(saved: bytes) -> tuple[dict[int, int], dict[int, int]]:
    """An outbox's frames and bytes by edge. The first release had one count of frames for all."""
    frames, sizes = unpack(saved, tuple[int, dict[int, int]])
    return dict.fromkeys(sizes, frames), sizes


class _DecoderState(Struct):
    suspects: tuple[int, ...]
    peak: float


def migrate_coded_state(saved: bytes) -> bytes:
    """The first release had the step rule's fields beside the decoder's."""
    return pack(structs.asdict(unpack(saved, _DecoderState)) | {"rule": Raw(saved)})


def believes_every_estimate(bundle: CoordinatorBundle) -> bool:
    """Under the first rules, one agent's claim was enough to end a run as diverged."""
    return bundle.rules == 1


def unrecorded(
    listed: list[int] | None, unheard: list[int] | None, adversaries: set[int]
) -> set[int]:
    """Before `misses.jsonl` listed them, they were all honest agents that went unheard."""
    return set(unheard or ()) - adversaries if listed is None else set(listed)


def has_true_accounts(bundle: CoordinatorBundle) -> bool:
    """Under the first rules, a scripted adversary's misses were recorded as it reported them."""
    return bundle.rules > 1
