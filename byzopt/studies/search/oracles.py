"""The oracles: each says why a trial shows a bug, or returns None.

They judge only trials in which the algorithm's guarantee applies. None of them knows an attack.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from byzopt.studies.replay import compare_with_replay
from byzopt.studies.search.generate import Attack, Keys
from byzopt.studies.search.observe import Crash, Trial, observe
from byzopt_coordinator.timeouts import CEILING_S
from byzopt_formats.runs.checkpoint import Checkpoint
from byzopt_model.errors import listed
from byzopt_model.vectors import COORDINATE

_BYTES_PER_NEIGHBOUR = 96
"""Room in a snapshot for an agent's own record of a neighbour, such as its backoff."""

_BYTES_PER_HOP = 3 * 32
"""Room to note which frames a Byzantine neighbour sent early, for three rounds."""

_REACH = 10
"""The checker may look for an optimum this many times farther out than any honest estimate."""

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


Oracle = Callable[[Case], str | None]


def completion(case: Case) -> str | None:
    result = case.trial.result
    scenario = case.trial.cluster.scenario
    if result.verdict == "failed":
        # Without retries, frames that are late may end a run.
        return result.reason if scenario.recover or not case.attack.has_late_frames else None
    if result.rounds < scenario.rounds and not (scenario.stop_early and result.solved_at):
        return f"the run ended as diverged in round {result.rounds:,} of {scenario.rounds:,}"
    return None


def accusations(case: Case) -> str | None:
    falsely_accused = set(case.trial.result.accused) - case.attack.agents
    if case.trial.cluster.scenario.recover and falsely_accused:
        return f"honest agents were accused: {listed(sorted(falsely_accused))}"
    return None


def needless_recovery(case: Case) -> str | None:
    result = case.trial.result
    cluster = case.trial.cluster
    scenario = cluster.scenario
    faulty = case.attack.agents
    if (
        case.attack.has_late_frames
        or len(faulty) > scenario.f
        or scenario.network.deadline_ms is not None
        or not cluster.coordinator.algorithm.synchronous  # nobody waits for a slow honest agent
    ):
        return None
    # A blind coordinator counts the frames that a Byzantine agent withholds as late.
    if result.late_frames and not scenario.blind:
        return "honest frames missed the default deadline"
    if result.repeated or set(result.recovered) - faulty:
        return "honest agents had to recover, although their links had no faults"
    return None


def answer(case: Case) -> str | None:
    result = case.trial.result
    bundle = case.trial.cluster.coordinator
    if None in result.answer:
        return "the answer is not finite"
    honest = np.array(list(case.trial.honest_estimates.values()), dtype=float)
    # A table's units mix the coordinates, and so do not preserve a median's range.
    if not (honest.size and result.answer) or (bundle.goal.units and not bundle.algorithm.lockstep):
        return None
    given = np.array(result.answer, dtype=float)
    if ((given < honest.min(axis=0)) | (given > honest.max(axis=0))).any():
        return "the answer is outside the range of the honest estimates"
    return None


def evaluations(case: Case) -> str | None:
    seen = case.trial.seen
    starts = max(float(np.abs(agent.start).max()) for agent in case.trial.cluster.agents)
    if seen.evaluated > _REACH * max(1.0, starts, seen.held, case.fault_free.seen.evaluated):
        return (
            f"the coordinator evaluated a function at a coordinate of size {seen.evaluated:.3g}, "
            f"and no honest estimate exceeded {max(starts, seen.held):.3g}"
        )
    return None


def state_size(case: Case) -> str | None:
    cluster = case.trial.cluster
    bundle = cluster.coordinator
    usual = case.fault_free.seen.snapshot_bytes
    neighbours = max(len({*agent.senders, *agent.links}) for agent in cluster.agents)
    # How much of its memory a step rule fills depends on rounding.
    memory = 4 * bundle.steps.memory * (COORDINATE.itemsize * bundle.goal.dimension + 32)
    records = _BYTES_PER_NEIGHBOUR * neighbours + _BYTES_PER_HOP * bundle.timing.hops * bundle.f
    size = case.trial.seen.snapshot_bytes
    if usual and size > usual + records + memory:
        return f"an honest agent's snapshot grew to {size:,} bytes, from {usual:,} without faults"
    return None


def slowdown(case: Case) -> str | None:
    result = case.trial.result
    synchronous = case.trial.cluster.coordinator.algorithm.synchronous
    allowed_s = _time_for_deadlines_s(case.trial) if synchronous else _time_without_waiting_s(case)
    if result.seconds > allowed_s:
        return (
            f"the run took {result.seconds:.3g} simulated seconds, "
            f"and the threat model allows {allowed_s:.3g}"
        )
    return None


def _time_for_deadlines_s(trial: Trial) -> float:
    """Each attempt may use up every deadline, which doubles with a retry, and need a catch-up."""
    bundle = trial.cluster.coordinator
    retries = trial.result.repeated
    hop_s = bundle.timing.deadline_s * 2.0 ** min(retries, 60)
    attempt_s = 2 * ((bundle.timing.hops + 1) * hop_s + bundle.round_trip_s + bundle.plugin_limit_s)
    return (bundle.rounds + 1 + retries) * attempt_s + CEILING_S * len(bundle.script.outages)


def _time_without_waiting_s(case: Case) -> float:
    """Twice as long as unpipelined rounds take, with the Byzantine agents honest or dead."""
    attack = case.attack
    scenario = case.trial.cluster.scenario
    if attack.fault or not attack.adversary:
        return np.inf
    # Relays also forward the copies that are sent for the rounds of one pipeline ahead.
    factor = 2 * (1 + (scenario.lead + 1) / scenario.rounds)
    allowed_s = 0.0 if attack.network else factor * case.fault_free.result.seconds
    dead = [{"kind": "kill", "agent": table["agent"], "round": 1} for table in attack.adversary]
    for faults in (dead, []):
        if case.trial.result.seconds > allowed_s:
            reference = case.simulate(attack._replace(adversary=[], fault=faults), {"lead": 0})
            allowed_s = max(allowed_s, factor * reference.result.seconds)
    return allowed_s


def unbounded_lie(case: Case) -> str | None:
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
        return (
            f"a lie moves the answer without bound: by {moved:.3g}, "
            f"and by {farther:.3g} when it is {_MAGNIFICATION:g} times as large"
        )
    return None


def replay(case: Case) -> str | None:
    cluster, result, seen, *_ = case.trial
    digests = {row.round: row.digest for row in seen.rows}
    try:
        comparison = compare_with_replay(cluster, result, digests, seen.misses)
    except Exception as error:
        return f"a replay of the run crashed: {type(error).__name__}: {error}"
    if comparison.key:
        return f"a replay ends with a result that differs in {comparison.key}"
    return None if comparison.same else f"a replay differs from round {comparison.differs_at}"


def resume(case: Case) -> str | None:
    trial = case.trial
    if (checkpoint := resumable(trial)) is None:
        return None
    resumed_run = f"resumed from round {checkpoint.commit.round}, the run"
    try:
        resumed = observe(trial.cluster, case.checkpoint_rounds, checkpoint)
    except Crash as crash:
        return f"{resumed_run} crashed: {crash}"
    result = resumed.result
    if result.verdict in ("failed", "violated"):
        return (
            f"{resumed_run} {'failed' if result.verdict == 'failed' else 'broke'}: {result.reason}"
        )
    if resumed.seen.dropped_at_start:
        return None  # it lied in a message that only a resumed run has, so its attack differs
    if result.verdict != trial.result.verdict:
        return f"{resumed_run} ended as {result.verdict}, not as {trial.result.verdict}"
    # Without deadlines, timing decides who is detected, and so whose estimates a result lists.
    if trial.cluster.coordinator.algorithm.synchronous:
        same = resumed.honest_estimates == trial.honest_estimates
    else:
        same = result.answer == trial.result.answer
    if not same:
        return f"{resumed_run} ended with other estimates"
    return None


def resumable(trial: Trial) -> Checkpoint | None:
    """The first checkpoint that was kept, unless it is that of the last round."""
    earlier = (each for each in trial.seen.checkpoints if each.commit.round < trial.result.rounds)
    return next(earlier, None)


SHOWN_BY_A_RUN: list[Oracle] = [completion, accusations, needless_recovery]
"""What these find can be read from the result of `byzopt run`."""

ALWAYS: list[Oracle] = [*SHOWN_BY_A_RUN, answer, evaluations, state_size, slowdown, unbounded_lie]

RERUNS: list[Oracle] = [replay, resume]
"""Each costs about as much as the trial."""
