"""Replays a recorded run in the simulator, and compares the two round by round."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from msgspec import Struct

from byzopt.api.folders import expand_path
from byzopt.api.inputs.recorded import recorded_scenario, runnable
from byzopt.api.progress import progress_display
from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.replay import Record
from byzopt_coordinator.run_loop import Coordinator
from byzopt_coordinator.store.base import Store
from byzopt_deploy.containers.replay import replay_command
from byzopt_deploy.sim.replay import ReplaySimulation
from byzopt_formats.runs import layout, legacy
from byzopt_formats.runs.events import Ended, Lost, Started
from byzopt_formats.runs.layout import HistoryRow, Misses
from byzopt_formats.runs.result import RunResult
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.errors import ScenarioError
from byzopt_planner.bundles import Cluster, build_cluster
from byzopt_planner.plan import make_plan
from byzopt_proto.wire_pb2 import Report

_UNFINISHED = ("interrupted", "failed")


class Comparison(Struct, kw_only=True):
    same: bool
    """Whether every recorded round, and the recorded result, came out the same."""
    rounds: int
    """The number of rounds that matched."""
    differs_at: int | None
    unverifiable: bool
    """Whether the frames that an agent received in that round were not recorded."""
    key: str | None = None
    """If every round matched: the first key of `result.json` that did not."""
    violation: str | None = None
    """What the simulator found broken, if the run could not check it."""
    command: str | None = None
    """If a round differs and the run was in containers: how to replay it in their image."""


def replay(folder: str | PathLike[str], *, progress: bool = False) -> Comparison:
    """Replay the run in `folder`, with its unscripted faults and missed deadlines.

    The result says whether every round and the run's result came out the `same`, or else the round
    that it `differs_at`, and the `key` of the result if that is what differs. A real run
    cannot check agreement or a user's invariant. Its replay does, and gives any `violation`.
    """
    folder = expand_path(folder)
    result = layout.read_result(folder)
    scenario, forced = recorded_scenario(folder)
    digests = {
        row.get("round"): row.get("digest") for row in layout.read_rows(folder / layout.HISTORY)
    }
    rounds = _recorded_rounds(result, digests)
    if not (rounds or result.violation):
        raise ScenarioError("it records no round", "Resume the run first.", file=folder)
    misses = layout.read_misses(folder)
    simulated = layout.was_simulated(folder)
    with runnable(scenario) as ready, progress_display("round", rounds, progress) as update:
        cluster = build_cluster(make_plan(ready.scenario), forced, recorded=False)
        comparison = compare_with_replay(cluster, result, digests, misses, simulated, update)
    if comparison.same and (key := _contradicted_by_log(result, folder)):
        return _differing_in(key, rounds)
    if not (comparison.same or comparison.key or comparison.unverifiable):
        comparison.command = replay_command(folder)
    return comparison


def compare_with_replay(
    cluster: Cluster,
    result: RunResult,
    digests: Mapping[Any, Any],
    misses: Sequence[Misses],
    simulated: bool = True,
    update: Callable[[int], None] = lambda round: None,
) -> Comparison:
    """`digests` are those of the history, by round."""
    bundle = cluster.coordinator
    rounds = _recorded_rounds(result, digests)
    index = {name: agent for agent, name in enumerate(bundle.agents)}
    in_sync = [index[name] for name in [*result.estimates, *result.recovered] if name in index]
    lost = [index[name] for name in result.lost if name in index]
    comparer = _Comparer(result, digests, rounds, update)
    simulation = ReplaySimulation(
        cluster, Record(misses, rounds, in_sync, lost), comparer, simulated
    )
    comparer.coordinator = simulation.coordinator
    replayed = simulation.run()
    if simulation.violation and not result.violation and comparer.matched == rounds:
        return Comparison(
            same=False,
            rounds=rounds,
            differs_at=simulation.violation.round,
            unverifiable=False,
            key="verdict",
            violation=str(simulation.violation),
        )
    if comparer.matched < rounds:
        differs_at = comparer.matched + 1
        unverifiable = simulation.is_unverifiable(differs_at)
        return Comparison(
            same=False, rounds=comparer.matched, differs_at=differs_at, unverifiable=unverifiable
        )
    if result.verdict in _UNFINISHED:
        keys = _differences_so_far(result, comparer.so_far, bundle)
    else:
        keys = _differences(result, replayed, bundle)
    if key := next(keys, None):
        return _differing_in(key, rounds)
    found = simulation.violation
    cause = str(found) if found and found != result.violation else None
    return Comparison(
        same=True, rounds=rounds, differs_at=None, unverifiable=False, violation=cause
    )


def _recorded_rounds(result: RunResult, digests: Mapping[Any, Any]) -> int:
    """A run that ended abnormally may have committed rounds that it could not record."""
    return max(len(digests), 0 if result.verdict in _UNFINISHED else result.rounds)


def _differing_in(key: str, rounds: int) -> Comparison:
    return Comparison(same=False, rounds=rounds - 1, differs_at=rounds, unverifiable=False, key=key)


def _differences(
    recorded: RunResult, replayed: RunResult, bundle: CoordinatorBundle
) -> Iterator[str]:
    """Without deadlines, who is accused and who ends in sync depends on unrecorded timing."""
    timed = bundle.algorithm.synchronous
    if recorded.verdict != replayed.verdict:
        yield "verdict"
    if recorded.rounds != replayed.rounds:
        yield "rounds"
    expected = replayed.estimates.keys() - (() if timed else recorded.faulty)
    if not (_has_estimates(replayed, recorded, bundle) and expected <= recorded.estimates.keys()):
        yield "estimates"
    if recorded.answer != replayed.answer and not legacy.predates_answer(recorded, bundle):
        yield "answer"
    if timed and recorded.accused != replayed.accused:
        yield "accused"


def _differences_so_far(
    recorded: RunResult, replayed: RunResult | None, bundle: CoordinatorBundle
) -> Iterator[str]:
    """An unfinished run's result lacks the agents that it lost after its last commit."""
    if replayed is None:
        return
    if not _has_estimates(replayed, recorded, bundle):
        yield "estimates"
    if recorded.estimates.keys() == replayed.estimates.keys():
        possible = [replayed.answer]
    elif bundle.algorithm.lockstep or not recorded.estimates:
        possible = [replayed.answer, []]
    else:
        possible = [recorded.answer]  # the median of other agents than the replay's
    if recorded.answer not in possible and not legacy.predates_answer(recorded, bundle):
        yield "answer"
    if bundle.algorithm.synchronous and recorded.accused != replayed.accused:
        yield "accused"


def _has_estimates(replayed: RunResult, recorded: RunResult, bundle: CoordinatorBundle) -> bool:
    known = replayed.estimates
    if not bundle.algorithm.synchronous:
        honest = set(range(len(bundle.agents))).difference(bundle.script.adversaries)
        known = dict.fromkeys(bundle.names_of(honest), replayed.answer)
    return all(known.get(agent) == estimate for agent, estimate in recorded.estimates.items())


def _contradicted_by_log(result: RunResult, folder: Path) -> str | None:
    """A replay cannot know whether the run was interrupted, or whom it lost. Its log does."""
    try:
        events = layout.read_events(folder)
    except ScenarioError:
        return None
    if not (events and isinstance(end := events[-1], Ended)) or end.verdict in _UNFINISHED:
        return None
    if end.verdict != result.verdict:
        return "verdict"
    lost = {event.agent for event in events if isinstance(event, Lost)}
    is_whole = isinstance(events[0], Started)
    return "lost" if is_whole and not lost.issuperset(result.lost) else None


class _Comparer(Store):
    coordinator: Coordinator

    def __init__(
        self,
        result: RunResult,
        digests: Mapping[Any, Any],
        rounds: int,
        update: Callable[[int], None],
    ) -> None:
        self._result = result
        self._digests = digests
        self._rounds = rounds
        self._update = update
        self.matched = 0
        self.so_far: RunResult | None = None
        """For an unfinished run: the replay's result as of the round that its result describes."""

    def add_round(self, row: HistoryRow, reports: Mapping[int, Report], checker: Checker) -> None:
        if row.round and row.digest == self._digests.get(row.round):
            self.matched = row.round
            self._update(row.round)
        unfinished = self._result.verdict in _UNFINISHED
        if unfinished and row.round == self._result.rounds:
            self.so_far = self.coordinator.result()
        if self.matched < row.round or (unfinished and row.round == self._rounds):
            self.coordinator.interrupt()
