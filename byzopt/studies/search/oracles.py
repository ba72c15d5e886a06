"""The oracles: each says why a trial shows a bug, or returns None.

They judge only trials in which the algorithm's guarantee applies. None of them knows an attack.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from byzopt.studies.replay import compare_with_replay
from byzopt.studies.search.generate import Attack, Keys
from byzopt.studies.search.observe import Crash, Interruption, Trial, observe
from byzopt_coordinator.adaptive_timeouts import deadline_for_s
from byzopt_coordinator.fast_path import FORGIVING_COMMITS
from byzopt_coordinator.recovery import RESUME_S
from byzopt_coordinator.timeouts import CEILING_S, MARGIN_S
from byzopt_formats.runs.events import Detected, Fallback, Retry
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.errors import listed

_BYTES_PER_NEIGHBOUR = 96
"""Room in a snapshot for an agent's own record of a neighbour, such as its backoff."""

_BYTES_PER_HOP = 3 * 32
"""Room to note which frames a Byzantine neighbour sent early, for three rounds."""

_REACH = 10
"""The checker may look for an optimum this many times farther out than any honest estimate."""

_ROUNDING = 1e-6
"""How far rounding, and lies within the decoder's tolerance, may move an answer of size 1."""

_MAGNIFICATION = 1e30
"""A lie is unbounded if scaling it by this scales the answer by more than the square root."""


class Case(NamedTuple):
    """A trial, and what it is compared with."""

    attack: Attack
    trial: Trial
    fault_free: Trial
    checkpoint_rounds: tuple[int, ...]
    simulate: Callable[[Attack, Keys], Trial]
    """Runs another attack, with further changes to the scenario."""


class Finding(NamedTuple):
    reason: str
    round: int | None = None
    """The one that shows it, if the oracle can tell."""


Oracle = Callable[[Case], Finding | None]


def progress(case: Case) -> Finding | None:
    result = case.trial.result
    # Without retries, frames that are late may end a run.
    may_fail = case.attack.has_late_frames and not case.trial.cluster.scenario.recover
    if result.verdict == "failed" and not may_fail:
        return Finding(result.reason or "the run failed")
    return None


def completion(case: Case) -> Finding | None:
    result = case.trial.result
    scenario = case.trial.cluster.scenario
    if result.verdict == "failed":
        return progress(case)
    if result.rounds < scenario.rounds and not (scenario.stop_early and result.solved_at):
        reason = f"the run ended as diverged in round {result.rounds:,} of {scenario.rounds:,}"
        return Finding(reason, result.rounds)
    return None


def accusations(case: Case) -> Finding | None:
    falsely_accused = set(case.trial.result.accused) - case.trial.faulty
    if case.trial.cluster.scenario.recover and falsely_accused:
        detections = (event for event in case.trial.seen.events if isinstance(event, Detected))
        first = next((each.round for each in detections if each.agent in falsely_accused), None)
        return Finding(f"honest agents were accused: {listed(sorted(falsely_accused))}", first)
    return None


def needless_recovery(case: Case) -> Finding | None:
    result = case.trial.result
    cluster = case.trial.cluster
    scenario = cluster.scenario
    faulty = case.trial.faulty
    if (
        case.attack.has_late_frames
        or case.trial.had_unannounced_faults
        or len(faulty) > scenario.f
        or scenario.network.fixed_deadline_ms
        or cluster.coordinator.timing.has_outliers
        or not cluster.coordinator.algorithm.synchronous  # nobody waits for a slow honest agent
    ):
        return None
    retries = (event.round for event in case.trial.seen.events if isinstance(event, Retry))
    first = next(retries, None)
    # A blind coordinator counts the frames that a Byzantine agent withholds as late.
    if result.late_frames and not scenario.blind:
        return Finding("honest frames missed the default deadline", first)
    if result.repeated or set(result.recovered) - faulty:
        return Finding("honest agents had to recover, although their links had no faults", first)
    return None


def answer(case: Case) -> Finding | None:
    result = case.trial.result
    bundle = case.trial.cluster.coordinator
    if None in result.answer:
        return Finding("the answer is not finite", result.rounds)
    honest = np.array(list(case.trial.honest_estimates.values()), dtype=float)
    # A table's units mix the coordinates, and so do not preserve a median's range.
    if not (honest.size and result.answer) or (bundle.goal.units and not bundle.algorithm.lockstep):
        return None
    given = np.array(result.answer, dtype=float)
    if ((given < honest.min(axis=0)) | (given > honest.max(axis=0))).any():
        return Finding("the answer is outside the range of the honest estimates", result.rounds)
    return None


def in_sync(case: Case) -> Finding | None:
    """Once its unannounced faults have healed, every honest agent that is alive has caught up."""
    trial = case.trial
    result = trial.result
    bundle = trial.cluster.coordinator
    if not trial.had_unannounced_faults:
        return None
    expected = set(bundle.agents) - trial.faulty - trial.killed
    behind = expected - result.estimates.keys()
    if bundle.algorithm.lockstep:
        behind = {name for name in expected if result.estimates.get(name) != result.answer}
    if behind:
        return Finding(f"honest agents did not end in sync: {listed(sorted(behind))}")
    return None


def fault_free_answer(case: Case) -> Finding | None:
    """Under an exact algorithm in lockstep, unannounced faults cost time and nothing else."""
    result = case.trial.result
    usual = case.fault_free.result
    cluster = case.trial.cluster
    algorithm = cluster.coordinator.algorithm
    if not (cluster.coordinator.script.unannounced and algorithm.lockstep and algorithm.exact):
        return None
    if _may_take_another_path(cluster.coordinator) or result.rounds != usual.rounds:
        return None
    expected = np.array(usual.answer, dtype=float)
    off = float(np.abs(np.array(result.answer, dtype=float) - expected).max())
    scale = max(1.0, np.abs(expected).max(), np.abs(cluster.agents[0].start).max())
    if off > (_ROUNDING * scale if algorithm.synchronous else 0.0):
        return Finding(f"the answer is {off:.3g} away from that of the run without faults")
    return None


def _may_take_another_path(bundle: CoordinatorBundle) -> bool:
    if bundle.first_round == 0:  # the common start depends on who takes part in agreeing on it
        return True
    # Where the gradient vanishes, rounding decides a restart or a line search, and so which of
    # several optima the run ends on. Without deadlines, not even the rounding differs.
    is_unique = bundle.goal.optimum is not None and bundle.goal.optimum.unique
    rule = bundle.steps.traits
    branches = rule.line_search or rule.accelerated
    # A rule that divides by the gradient's size, as Adam does, magnifies rounding without bound.
    return bundle.algorithm.synchronous and (not rule.convergent or (branches and not is_unique))


def evaluations(case: Case) -> Finding | None:
    seen = case.trial.seen
    starts = max(float(np.abs(agent.start).max()) for agent in case.trial.cluster.agents)
    if seen.evaluated > _REACH * max(1.0, starts, seen.held, case.fault_free.seen.evaluated):
        return Finding(
            f"the coordinator evaluated a function at a coordinate of size {seen.evaluated:.3g}, "
            f"and no honest estimate exceeded {max(starts, seen.held):.3g}"
        )
    return None


def state_size(case: Case) -> Finding | None:
    cluster = case.trial.cluster
    bundle = cluster.coordinator
    usual = case.fault_free.seen.snapshot_bytes
    neighbours = max(len({*agent.senders, *agent.links}) for agent in cluster.agents)
    # How much of its memory a step rule fills depends on rounding.
    memory = 2 * bundle.steps.state_bytes
    records = _BYTES_PER_NEIGHBOUR * neighbours + _BYTES_PER_HOP * bundle.timing.hops * bundle.f
    size = case.trial.seen.snapshot_bytes
    if usual and size > usual + records + memory:
        return Finding(
            f"an honest agent's snapshot grew to {size:,} bytes, from {usual:,} without faults"
        )
    return None


def slowdown(case: Case) -> Finding | None:
    result = case.trial.result
    if case.trial.had_unannounced_faults:
        return None
    synchronous = case.trial.cluster.coordinator.algorithm.synchronous
    allowed_s = _time_for_deadlines_s(case.trial) if synchronous else _time_without_waiting_s(case)
    if result.seconds > allowed_s:
        return Finding(
            f"the run took {result.seconds:.3g} simulated seconds, "
            f"and the threat model allows {allowed_s:.3g}"
        )
    return None


def inflated_deadline(case: Case) -> Finding | None:
    """An adaptive `Δ` is explained by the network as honest agents measure it, and by retries."""
    bundle = case.trial.cluster.coordinator
    seen = case.trial.seen
    if not bundle.adaptive or any(isinstance(event, Retry) for event in seen.events):
        return None
    is_disturbed = case.attack.has_late_frames or case.trial.had_unannounced_faults
    heard_s = seen.heard_s
    if not (is_disturbed or bundle.timing.has_outliers):  # honest agents may have been misled too
        heard_s = min(heard_s, bundle.timing.transit_s + _ROUNDING)
    allowed_s = deadline_for_s(bundle.timing, heard_s)
    for round, deadline_s in seen.deadlines_s.items():
        # It stays as planned until 2f+1 agents have reported in one round.
        if deadline_s > allowed_s and deadline_s != bundle.timing.deadline_s:
            reason = (
                f"the deadline rose to {deadline_s:.3g} s after round {round:,}, "
                f"and the network calls for {allowed_s:.3g}"
            )
            return Finding(reason, round)
    return None


def wasted_attempts(case: Case) -> Finding | None:
    """The gap doubles with each fallback, and only a long run of commits halves it."""
    rounds = case.trial.result.rounds + 1
    allowed = rounds.bit_length() + rounds // FORGIVING_COMMITS
    # A restarted coordinator runs rounds again.
    failed = {event.round for event in case.trial.seen.events if isinstance(event, Fallback)}
    if len(failed) > allowed and not case.trial.had_unannounced_faults:
        return Finding(f"{len(failed)} optimistic attempts fell back, and {allowed} may")
    return None


def time_lost(case: Case) -> Finding | None:
    """Once unannounced faults have healed, a round commits within a few timeouts."""
    if not case.trial.had_unannounced_faults:
        return None
    stall = case.trial.seen.timeline.longest_stall()
    allowed_s = _time_to_recover_s(case)
    if stall.seconds > allowed_s:
        reason = (
            f"round {stall.round:,} took {stall.seconds:.3g} simulated seconds with every fault "
            f"healed, and the timeouts allow {allowed_s:.3g}"
        )
        return Finding(reason, stall.round)
    return None


def _time_to_recover_s(case: Case) -> float:
    """The attempt that the fault hit may time out, and so may a catch-up and the retry."""
    trial = case.trial
    bundle = trial.cluster.coordinator
    timing = bundle.timing
    scenario = trial.cluster.scenario
    retries = sum(isinstance(event, Retry) for event in trial.seen.events)
    longest_s = max(timing.deadline_s, scenario.network.patience_s / 4 / timing.hops)
    hop_s = min(timing.deadline_s * 2.0 ** min(retries, 60), longest_s)
    report_s = (timing.hops + 1) * hop_s + _beyond_hops_s(bundle) + MARGIN_S
    if not bundle.algorithm.synchronous:
        report_s += (scenario.lead + 1) * timing.hops * timing.transmit_s
        report_s += (bundle.recovery.span if bundle.recovery else 0) * timing.compute_s
    if trial.seen.byzantine:  # by not reporting, they can leave the computing time unknown
        report_s += CEILING_S
    # A deadline that the scenario sets may be too short, and then takes retries to grow.
    steps = 3 + (retries if case.attack.has_late_frames or scenario.network.deadline_ms else 0)
    return steps * report_s + RESUME_S


def _time_for_deadlines_s(trial: Trial) -> float:
    """Each attempt may use up every deadline, which doubles with a retry, and need a catch-up."""
    bundle = trial.cluster.coordinator
    retries = trial.result.repeated
    hop_s = bundle.timing.deadline_s * 2.0 ** min(retries, 60)
    attempt_s = 2 * ((bundle.timing.hops + 1) * hop_s + _beyond_hops_s(bundle))
    return (bundle.rounds + 1 + retries) * attempt_s + CEILING_S * len(bundle.script.outages)


def _beyond_hops_s(bundle: CoordinatorBundle) -> float:
    return bundle.round_trip_s + bundle.timing.compute_s + bundle.plugin_limit_s


def _time_without_waiting_s(case: Case) -> float:
    """Twice as long as unpipelined rounds take, with the Byzantine agents honest or dead."""
    attack = case.attack
    scenario = case.trial.cluster.scenario
    if attack.fault or not attack.adversary:
        return np.inf
    # Relays also forward the copies that are sent for the rounds of one pipeline ahead.
    factor = 2 * (1 + (scenario.lead + 1) / scenario.rounds)
    allowed_s = 0.0 if attack.network else factor * case.fault_free.result.seconds
    byzantine = sorted(case.trial.seen.byzantine)
    dead = [{"kind": "kill", "agent": name, "round": 1} for name in byzantine]
    for faults in (dead, []):
        if case.trial.result.seconds > allowed_s:
            reference = case.simulate(attack._replace(adversary=[], fault=faults), {"lead": 0})
            allowed_s = max(allowed_s, factor * reference.result.seconds)
    return allowed_s


def unbounded_lie(case: Case) -> Finding | None:
    """Where no optimum is promised, a lie may move the answer, but only so far."""
    cluster = case.trial.cluster
    usual = np.array(case.fault_free.result.answer, dtype=float)
    if cluster.coordinator.algorithm.exact or not usual.size:
        return None

    def distance(trial: Trial) -> float:
        given = np.array(trial.result.answer or usual, dtype=float)
        return float(np.nan_to_num(np.abs(given - usual), nan=np.inf).max())

    extent = float(max(np.abs(usual).max(), *(np.abs(each.start).max() for each in cluster.agents)))
    moved = distance(case.trial)
    magnified = case.attack.magnified(_MAGNIFICATION)
    if moved <= extent or magnified == case.attack:
        return None
    farther = distance(case.simulate(magnified, {}))
    if farther > _MAGNIFICATION**0.5 * moved:
        return Finding(
            f"a lie moves the answer without bound: by {moved:.3g}, "
            f"and by {farther:.3g} when it is {_MAGNIFICATION:g} times as large"
        )
    return None


def replay(case: Case) -> Finding | None:
    cluster, result, seen, *_ = case.trial
    digests = {row.round: row.digest for row in seen.rows}
    try:
        comparison = compare_with_replay(cluster, result, digests, seen.misses)
    except Exception as error:
        return Finding(f"a replay of the run crashed: {type(error).__name__}: {error}")
    if comparison.key:
        return Finding(f"a replay ends with a result that differs in {comparison.key}")
    if not comparison.same:
        round = comparison.differs_at
        return Finding(f"a replay differs from round {round}", round)
    return None


def resume(case: Case) -> Finding | None:
    if (interruption := resumable(case.trial)) is None:
        return None
    round = interruption.checkpoint.commit.round
    if what := _after_resuming(case, interruption):
        return Finding(f"resumed from round {round}, {what}", round + 1)
    return None


def _after_resuming(case: Case, interruption: Interruption) -> str | None:
    trial = case.trial
    try:
        resumed = observe(trial.cluster, case.checkpoint_rounds, interruption)
    except Crash as crash:
        return f"the run crashed: {crash}"
    result = resumed.result
    if any(span.id in interruption.begun for span in resumed.seen.timeline.spans):
        return "the run repeated an unannounced fault"
    if resumed.ran_out_of_patience:
        return None
    if result.verdict in ("failed", "violated"):
        return f"the run {'failed' if result.verdict == 'failed' else 'broke'}: {result.reason}"
    if trial.cluster.coordinator.script.unannounced:
        # Faults in effect end with the interruption, so the path differs. The promises do not.
        if trial.cluster.coordinator.algorithm.custom:
            return None
        promises = (completion, accusations, answer, in_sync, fault_free_answer)
        findings = (oracle(case._replace(trial=resumed)) for oracle in promises)
        return next((finding.reason for finding in findings if finding), None)
    if resumed.seen.dropped_at_start:
        return None  # it lied in a message that only a resumed run has, so its attack differs
    if result.verdict != trial.result.verdict:
        return f"the run ended as {result.verdict}, not as {trial.result.verdict}"
    # Without deadlines, timing decides who is detected, and so whose estimates a result lists.
    if trial.cluster.coordinator.algorithm.synchronous:
        same = resumed.honest_estimates == trial.honest_estimates
    else:
        same = result.answer == trial.result.answer
    return None if same else "the run ended with other estimates"


def resumable(trial: Trial) -> Interruption | None:
    """The first before the last round; if possible, one after an unannounced fault has begun."""
    rounds = trial.result.rounds
    earlier = [each for each in trial.seen.interruptions if each.checkpoint.commit.round < rounds]
    return min(earlier, key=lambda each: not each.begun, default=None)


OF_ANY_ALGORITHM: list[Oracle] = [progress]
"""A user's algorithm promises only its invariant. It may diverge, but rounds must commit."""

SHOWN_BY_A_RUN: list[Oracle] = [completion, accusations, needless_recovery]
"""What these find can be read from the result of `byzopt run`."""

ALWAYS: list[Oracle] = [
    *SHOWN_BY_A_RUN,
    answer,
    in_sync,
    fault_free_answer,
    evaluations,
    state_size,
    slowdown,
    inflated_deadline,
    wasted_attempts,
    time_lost,
    unbounded_lie,
]

RERUNS: list[Oracle] = [replay, resume]
"""Each costs about as much as the trial."""
