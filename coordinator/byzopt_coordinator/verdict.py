"""From the monitor's findings to the verdict. It never flatters: what broke is named."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from byzopt_coordinator import words
from byzopt_coordinator.monitor import Monitor
from byzopt_coordinator.result import RunResult, Verdict
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.errors import listed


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
) -> RunResult:
    findings = monitor.findings
    violation = findings.violation if monitor.guaranteed else None
    verdict, reason = monitor.accuracy.verdict(), None
    if ending:
        verdict, reason = ending
    elif violation:
        verdict = "violated"
        reason = f"in round {violation.round}, {violation.what}: {listed(violation.agents)}"

    def names(agents: Iterable[int]) -> list[str]:
        return [bundle.agents[agent] for agent in sorted(agents)]

    traffic = [edge for agent in monitor.estimates for edge in monitor.traffic(agent)]
    return RunResult(
        verdict=verdict,
        reason=reason,
        violation=violation,
        unmet=[*bundle.unmet, *_unmet(bundle, monitor)],
        notes=[*bundle.notes, *_notes(bundle, monitor, verdict)],
        algorithm=bundle.algorithm.name,
        guaranteed=monitor.guaranteed,
        rounds=max(0, findings.round),
        resumed_from=resumed_from,
        **monitor.accuracy.result_keys(honest_estimates(bundle, monitor)),
        faulty=names(monitor.faulty),
        accused=names(findings.accused),
        lost=names(findings.lost),
        recovered=names(monitor.recovered),
        repeated=findings.repeated,
        late_frames=sum(findings.late_frames().values()),
        round_ms={"median": findings.quantile_ms(0.5), "p99": findings.quantile_ms(0.99)},
        spent_s={
            part: findings.spent_s.get(part, 0.0) for part in ("computing", "edges", "barrier")
        },
        startup_s=startup_s,
        seconds=findings.seconds,
        frames=sum(frames for frames, _ in traffic),
        bytes=sum(size for _, size in traffic),
    )


def honest_estimates(bundle: CoordinatorBundle, monitor: Monitor) -> dict[str, bytes]:
    return {bundle.agents[agent]: estimate for agent, estimate in monitor.estimates.items()}


def _unmet(bundle: CoordinatorBundle, monitor: Monitor) -> Iterator[str]:
    if len(monitor.faulty) > bundle.f and not monitor.guaranteed:
        faulty = listed(bundle.agents[agent] for agent in sorted(monitor.faulty))
        yield f"more than f = {bundle.f} agents were faulty: {faulty}"
    yield from monitor.unmet()
    yield from monitor.accuracy.unmet(monitor.guaranteed)


def _notes(bundle: CoordinatorBundle, monitor: Monitor, verdict: Verdict) -> Iterator[str]:
    yield from monitor.findings.notes
    yield from words.about_agents(bundle, monitor.findings)
    yield from monitor.notes()
    if verdict not in ("interrupted", "failed", "violated"):
        yield from words.idle_adversaries(bundle, monitor.findings)
        if verdict != "solved" and not (bundle.algorithm.lockstep or monitor.trusting):
            yield from words.standing_apart(bundle, monitor.estimates)
        yield from monitor.accuracy.notes()
