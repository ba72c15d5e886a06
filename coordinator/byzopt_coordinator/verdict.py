"""From the monitor's findings to the verdict. It never flatters: what broke is named."""

import math
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from byzopt_coordinator.monitor import Monitor
from byzopt_coordinator.result import Outcome, Verdict
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.errors import counted, listed
from byzopt_model.vectors import Vector, from_bytes

_GROWTH = 10
"""An error that ends this many times above its start is diverging."""


class Ending(NamedTuple):
    """Why a run stopped short."""

    verdict: Literal["interrupted", "failed"]
    reason: str | None = None


def conclude(
    bundle: CoordinatorBundle,
    monitor: Monitor,
    ending: Ending | None,
    resumed_from: int | None,
    startup_s: float | None,
) -> Outcome:
    findings, goal = monitor.findings, bundle.goal
    violation = findings.violation if monitor.guaranteed else None
    verdict: Verdict = "solved" if findings.solved_at and not findings.diverged else "unsolved"
    reason = None
    if ending:
        verdict, reason = ending
    elif violation:
        verdict = "violated"
        reason = f"in round {violation.round}, {violation.what}: {listed(violation.agents)}"

    def names(agents: Iterable[int]) -> list[str]:
        return [bundle.agents[agent] for agent in sorted(agents)]

    def outward(point: Vector) -> list[float | None]:
        point = goal.units.outward(point) if goal.units else point
        return list(np.where(np.isfinite(point), point + 0.0, np.array(None)).tolist())

    honest = {
        agent: estimate
        for agent, estimate in monitor.estimates.items()
        if agent not in findings.faulty
    }
    shown = {estimate: outward(from_bytes(estimate)) for estimate in set(honest.values())}
    first = from_bytes(next(iter(honest.values()))) if honest else goal.optimum.low
    traffic = [(monitor.reports[agent], len(bundle.receivers[agent])) for agent in honest]
    return Outcome(
        verdict=verdict,
        reason=reason,
        violation=violation,
        unmet=[*bundle.unmet, *_unmet(bundle, monitor)],
        notes=[*bundle.notes, *_notes(bundle, monitor)],
        algorithm=bundle.algorithm,
        guaranteed=monitor.guaranteed,
        rounds=max(0, findings.round),
        solved_at=findings.solved_at,
        solved_s=findings.solved_s,
        resumed_from=resumed_from,
        estimates={bundle.agents[agent]: shown[estimate] for agent, estimate in honest.items()},
        coordinates=goal.coordinates,
        optimum=outward(monitor.optimum.nearest(np.nan_to_num(first))),
        error=_finite(findings.error),
        disagreement=_finite(findings.disagreement),
        faulty=names(findings.faulty),
        accused=names(findings.accused),
        lost=names(findings.lost),
        late_frames=sum(findings.late_frames().values()),
        round_ms={"median": findings.quantile_ms(0.5), "p99": findings.quantile_ms(0.99)},
        spent_s={
            part: findings.spent_s.get(part, 0.0) for part in ("computing", "edges", "barrier")
        },
        startup_s=startup_s,
        seconds=findings.seconds,
        frames=sum(report.frames * edges for report, edges in traffic),
        bytes=sum(sum(report.bytes) for report, _ in traffic),
    )


def _unmet(bundle: CoordinatorBundle, monitor: Monitor) -> Iterator[str]:
    findings, agents = monitor.findings, bundle.agents
    if len(findings.faulty) > bundle.f:
        faulty = listed(agents[agent] for agent in sorted(findings.faulty))
        yield f"more than f = {bundle.f} agents were faulty: {faulty}"
    if late := findings.late_frames():
        edges = listed((f"{agents[sender]} → {agents[to]}" for sender, to in late), most=4)
        yield (
            f"synchrony broke: {counted(sum(late.values()), 'late honest frame')}, on {edges}; "
            f"raise network.deadline_ms above {bundle.timing.deadline_s * 1e3:g}"
        )
    if _diverges(bundle, monitor):
        blame = "the step diverges" if monitor.guaranteed else "lies or the step made it diverge"
        yield f"{blame}: try a step.size below {bundle.steps.size:g}, or leave it to its default"


def _diverges(bundle: CoordinatorBundle, monitor: Monitor) -> bool:
    findings, goal = monitor.findings, bundle.goal
    if findings.diverged or findings.solved_at or findings.round < 1:
        return findings.diverged
    error = findings.error or 0.0
    grew = error > _GROWTH * max(findings.first_error or 0, goal.tolerance)
    if bundle.algorithm == "coded":
        return grew or bundle.steps.too_long(findings.round, goal.curvature)
    return grew and error > 1e6  # agents that start at the sum's optimum may leave it for a while


def _notes(bundle: CoordinatorBundle, monitor: Monitor) -> Iterator[str]:
    findings = monitor.findings
    yield from findings.notes
    for agent, why in findings.lost.items():
        yield f"agent {bundle.agents[agent]} was lost {why}"
    for agent in sorted(findings.tardy):
        yield (
            f"frames of the faulty agent {bundle.agents[agent]} came too late to be used, "
            "so its attack was not really tried"
        )
    if findings.undecodable and not findings.diverged:
        rounds = counted(findings.undecodable, "round")
        yield f"in {rounds}, honest agents could not decode and kept their estimates"


def _finite(figure: float | None) -> float | None:
    return figure if figure is not None and math.isfinite(figure) else None
