"""From what the checker found to the result. A verdict never flatters: what broke is named."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from byzopt_coordinator.checker import advice
from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.commands import RunStopped
from byzopt_coordinator.event_log import Absence
from byzopt_formats.runs.checkpoint import Edge
from byzopt_formats.runs.events import Cause, describe
from byzopt_formats.runs.result import RunResult, Score, Verdict
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.errors import counted, listed, named_agents
from byzopt_model.vectors import from_bytes

_OUTLIER = 10
"""An estimate stands apart if it is this many times farther from the median than most are."""


def conclude(
    bundle: CoordinatorBundle,
    checker: Checker,
    stopped_by: RunStopped | None,
    resumed_from: int | None,
    startup_s: float | None,
    is_final: bool,
) -> RunResult:
    """A result that is not final stands only if the run is killed."""
    summary = checker.events.summary
    # What a user's algorithm claims of itself is checked under any assumptions.
    is_checked = checker.model.guaranteed or bundle.algorithm.custom
    violation = checker.evidence.violation if is_checked else None
    verdict = checker.accuracy.verdict()
    reason = None
    if stopped_by:
        verdict = stopped_by.verdict
        reason = stopped_by.reason
    elif violation:
        verdict = "violated"
        reason = str(violation)

    figures = checker.accuracy.result_keys(honest_estimates(bundle, checker), is_final)
    traffic = [edge for agent in checker.estimates for edge in checker.traffic(agent)]
    return RunResult(
        verdict=verdict,
        reason=reason,
        violation=violation,
        unmet=[*bundle.unmet, *_unmet(bundle, checker)],
        notes=[*bundle.notes, *_notes(bundle, checker, verdict, figures["score"])],
        algorithm=bundle.algorithm.name,
        guaranteed=checker.model.guaranteed and bundle.vouched,
        rounds=checker.rounds,
        resumed_from=resumed_from,
        **figures,
        private_tables=checker.accounts.tables(),
        faulty=bundle.names_of(checker.faulty),
        accused=bundle.names_of(checker.evidence.accused),
        detected=[name for name in bundle.agents if name in summary.detected],
        lost=bundle.names_of(checker.peers.lost),
        recovered=bundle.names_of(_recovered(bundle, checker)),
        repeated=summary.retries,
        late_frames=sum(checker.model.late_frames.values()),
        round_ms=checker.times.statistics_ms(),
        spent_s=dict(checker.times.spent_s),
        held_up_by=checker.critical_paths.worst(),
        startup_s=startup_s,
        seconds=checker.times.seconds,
        frames=sum(frames for frames, _ in traffic),
        bytes=sum(size for _, size in traffic),
    )


def honest_estimates(bundle: CoordinatorBundle, checker: Checker) -> dict[str, bytes]:
    return {bundle.agents[agent]: estimate for agent, estimate in checker.estimates.items()}


def _recovered(bundle: CoordinatorBundle, checker: Checker) -> set[int]:
    if not bundle.recovery:
        return set()
    absences = checker.events.summary.absences
    back = checker.in_sync - checker.model.byzantine - checker.peers.lost
    return {agent for agent in back if bundle.agents[agent] in absences}


def _unmet(bundle: CoordinatorBundle, checker: Checker) -> Iterator[str]:
    guaranteed = checker.model.guaranteed
    if len(checker.faulty) > bundle.f and not guaranteed:
        faulty = listed(bundle.names_of(checker.faulty))
        yield f"more than f = {bundle.f} agents were faulty: {faulty}"
    if not bundle.recovery and (late := checker.model.late_frames):
        yield (
            f"synchrony broke: {counted(sum(late.values()), 'late honest frame')}, on "
            f"{_edges(bundle, late)}; give network.deadline_ms more time, or set recover = true"
        )
    if dissenters := checker.evidence.dissenters - checker.faulty:
        named = named_agents(bundle.names_of(dissenters))
        yield f"not all agents reported the same step: {named} did not"
    yield from checker.accuracy.unmet(guaranteed and bundle.vouched)


def _notes(
    bundle: CoordinatorBundle, checker: Checker, verdict: Verdict, score: Score | None
) -> Iterator[str]:
    summary = checker.events.summary
    yield from map(describe, summary.unreachable.values())
    for agent in sorted(checker.peers.lost):
        yield describe(summary.losses[bundle.agents[agent]])
    yield from checker.accounts.notes(checker.faulty)
    yield from _on_timing(bundle, checker)
    if bundle.recovery:
        yield from _on_recovery(bundle, checker)
    if checker.evidence.undecodable and not checker.accuracy.measured.diverged:
        rounds = counted(checker.evidence.undecodable, "round")
        yield f"in {rounds}, honest agents could not decode and kept their estimates"
    if verdict != "interrupted":
        yield from _on_unfired_faults(bundle, checker.events.round)
    if verdict not in ("interrupted", "failed", "violated"):
        yield from _on_idle_adversaries(bundle, checker)
        if verdict != "solved" and not (bundle.algorithm.lockstep or checker.trusting):
            yield from _on_outliers(bundle, checker.estimates)
        yield from checker.accuracy.notes()
    yield from advice.on_score(bundle, score)
    if verdict == "finished":
        estimates = honest_estimates(bundle, checker)
        attacked = _may_be_misled(bundle, checker)
        yield from checker.convergence.notes(checker.accuracy, estimates, score, attacked)


def _may_be_misled(bundle: CoordinatorBundle, checker: Checker) -> bool:
    """Whether there may have been a lie, and one that the algorithm need not have corrected."""
    algorithm = bundle.algorithm
    corrects = algorithm.exact and algorithm.has_step_rule and checker.model.guaranteed
    return bool(checker.evidence.active or bundle.blind) and not (corrects and bundle.vouched)


def _on_timing(bundle: CoordinatorBundle, checker: Checker) -> Iterator[str]:
    for agent in sorted(checker.evidence.tardy):
        yield (
            f"frames of the faulty agent {bundle.agents[agent]} came too late to be used, "
            "so its attack was not really tried"
        )
    waits = sorted(checker.evidence.slow.items())
    slow = [(agent, rounds) for agent, rounds in waits if 2 * rounds > checker.rounds > 2]
    for agent, rounds in slow:
        yield (
            f"the others had to wait for agent {bundle.agents[agent]} in "
            f"{min(rounds, checker.rounds):,} of {checker.rounds:,} rounds"
        )
    # Computing time that the scenario states is waited for under any deadline.
    unplanned = (agent in checker.adversaries or not bundle.timing.compute_s for agent, _ in slow)
    if bundle.could_adapt and any(unplanned):
        yield 'network.deadline_ms = "adaptive" limits the wait for a slow agent'


def _on_recovery(bundle: CoordinatorBundle, checker: Checker) -> Iterator[str]:
    summary = checker.events.summary
    recovered = _recovered(bundle, checker)
    lost = checker.peers.lost
    for agent, name in enumerate(bundle.agents):
        if (absence := summary.absences.get(name)) and agent not in lost:
            end = ", and caught up" if agent in recovered else ""
            yield f"agent {name} was out in {_rounds_of(absence)} ({absence.reason}){end}"
    if summary.retries:
        yield f"{counted(summary.retries, 'attempt')} at a round did not commit"
    if late := checker.model.late_frames:
        frames = counted(sum(late.values()), "frame")
        yield f"{frames} came late or not at all, on {_edges(bundle, late)}"
    if summary.fallbacks:
        attempts = counted(summary.fallbacks, "optimistic attempt")
        yield f"{attempts} fell back to full agreement, since reports differed or did not come"
    yield from _on_stragglers(bundle, checker)


def _on_stragglers(bundle: CoordinatorBundle, checker: Checker) -> Iterator[str]:
    """An exact algorithm in lockstep takes the same step without them."""
    algorithm = bundle.algorithm
    if not bundle.adaptive or (algorithm.exact and algorithm.lockstep):
        return
    stragglers = {sender for sender, _ in checker.model.late_frames}
    stragglers.update(map(bundle.agents.index, checker.events.summary.stragglers))
    if stragglers := stragglers - checker.faulty:
        yield (
            f"adaptive deadlines left out {named_agents(bundle.names_of(stragglers))} at times, "
            "which may have changed the answer; the default deadline waits longer"
        )


def _on_unfired_faults(bundle: CoordinatorBundle, last_round: int) -> Iterator[str]:
    """The planner has a note on those that lie beyond the scenario's rounds."""
    names = bundle.agents
    faults = [
        (each.first, f"{each.kind} fault of agent {names[each.agent]}")
        for each in bundle.script.outages
    ]
    for fault in bundle.script.link_faults:
        place = f" on {_edges(bundle, [fault.edge])}" if fault.edge else ""
        faults.append((fault.first, f"{fault.kind} fault{place}"))
    for first, what in sorted(faults):
        if last_round < first <= bundle.rounds:
            yield f"the {what} never happened: the run ended before round {first:,}"


def _on_idle_adversaries(bundle: CoordinatorBundle, checker: Checker) -> Iterator[str]:
    """One that was put out has shown that it did something, although no report of it says so."""
    active = checker.evidence.active | checker.peers.lost
    for agent in bundle.script.watched:
        absence = checker.events.summary.absences.get(name := bundle.agents[agent])
        put_out = absence and absence.reason.cause not in (Cause.SCRIPTED, Cause.FRAMES_MISSING)
        if checker.rounds and agent not in active and not put_out:
            yield f"the adversary of agent {name} changed nothing that it sent"
    if bundle.blind and checker.rounds:
        for name in bundle.names_of(checker.idle_adversaries - active):
            yield f"agent {name} reports an adversary that changed nothing that it sent"


def _on_outliers(bundle: CoordinatorBundle, estimates: Mapping[int, bytes]) -> Iterator[str]:
    """Outside lockstep, a false report can keep a run from being solved."""
    if not bundle.f or len(estimates) <= 2 * bundle.f:
        return
    points = np.nan_to_num([from_bytes(each) for each in estimates.values()], nan=np.inf)
    distances = np.abs(points - np.sort(points, axis=0)[(len(points) - 1) // 2]).max(axis=1)
    near = max(bundle.goal.tolerance or 0.0, _OUTLIER * np.sort(distances)[-1 - bundle.f])
    if outliers := [agent for agent, far in zip(estimates, distances, strict=True) if far > near]:
        named = named_agents(bundle.names_of(outliers))
        yield f"{named} stood apart from the others, perhaps by a lie"


def _edges(bundle: CoordinatorBundle, edges: Iterable[Edge]) -> str:
    names = bundle.agents
    return listed((f"{names[sender]} → {names[receiver]}" for sender, receiver in edges), most=4)


def _rounds_of(absence: Absence) -> str:
    spans = [f"{a:,}" if a == b else f"{a:,} to {b:,}" for a, b in absence.spans]
    if absence.merged:
        spans[-1] = f"several of {spans[-1]}"
    single = absence.spans[0][0] == absence.spans[-1][1]
    return f"{'round' if single else 'rounds'} {listed(spans)}"
