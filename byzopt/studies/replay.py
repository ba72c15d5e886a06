"""Replays a recorded run in the simulator, and compares the two round by round."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any

from msgspec import Struct

from byzopt.api.folders import expand_path
from byzopt.api.inputs.recorded import recorded_scenario, runnable
from byzopt.api.progress import progress_display
from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.store.base import Store
from byzopt_deploy.replay import ReplaySimulation
from byzopt_formats.runs import layout
from byzopt_formats.runs.layout import HistoryRow, Misses
from byzopt_formats.runs.result import RunResult
from byzopt_model.errors import ScenarioError
from byzopt_planner.bundles import Cluster, build_cluster
from byzopt_planner.plan import make_plan
from byzopt_proto.wire_pb2 import Report


class Comparison(Struct, kw_only=True):
    same: bool
    """Whether every recorded round, and the recorded result, came out the same."""
    rounds: int
    """The number of rounds that matched."""
    differs_at: int | None
    unverifiable: bool
    """Whether an agent was lost in that round, so that the frames it received were not recorded."""


def replay(folder: str | PathLike[str], *, progress: bool = False) -> Comparison:
    """Replay the run in `folder`, with its unscripted faults and missed deadlines.

    The result says whether the honest agents held the `same` bits in every round, or else the round
    that it `differs_at`.
    """
    folder = expand_path(folder)
    result = layout.read_result(folder)
    scenario, forced = recorded_scenario(folder)
    digests = {
        row.get("round"): row.get("digest") for row in layout.read_rows(folder / layout.HISTORY)
    }
    if not (rounds := _recorded_rounds(result, digests)):
        raise ScenarioError("it records no round", "Resume the run first.", file=folder)
    with runnable(scenario) as ready, progress_display("round", rounds, progress) as update:
        cluster = build_cluster(make_plan(ready.scenario), forced, recorded=False)
        return compare_with_replay(cluster, result, digests, layout.read_misses(folder), update)


def compare_with_replay(
    cluster: Cluster,
    result: RunResult,
    digests: Mapping[Any, Any],
    misses: Sequence[Misses],
    update: Callable[[int], None] = lambda round: None,
) -> Comparison:
    """`digests` are those of the history, by round."""
    finished = result.verdict not in ("interrupted", "failed")
    rounds = _recorded_rounds(result, digests)
    comparer = _Comparer(digests, rounds, update)
    simulation = ReplaySimulation(cluster, misses, comparer)
    comparer.stop = simulation.coordinator.interrupt
    replayed = simulation.run()
    matched = comparer.matched
    if finished and matched == result.rounds:
        lockstep = cluster.coordinator.algorithm.lockstep
        if not _same_final_estimates(result, replayed, lockstep):
            matched -= 1
    differs_at = None if matched == rounds else matched + 1
    return Comparison(
        same=differs_at is None,
        rounds=matched,
        differs_at=differs_at,
        unverifiable=simulation.is_unverifiable(differs_at),
    )


def _recorded_rounds(result: RunResult, digests: Mapping[Any, Any]) -> int:
    """A run that ended abnormally may have committed rounds that it could not record."""
    return max(len(digests), 0 if result.verdict in ("interrupted", "failed") else result.rounds)


def _same_final_estimates(recorded: RunResult, replayed: RunResult, lockstep: bool) -> bool:
    """Agents that caught up after the last round are not in the replay's result."""
    for agent, estimate in recorded.estimates.items():
        if agent in replayed.estimates:
            if replayed.estimates[agent] != estimate:
                return False
        elif lockstep and estimate not in replayed.estimates.values():
            return False
    return True


class _Comparer(Store):
    stop: Callable[[], None]

    def __init__(
        self, digests: Mapping[object, object], rounds: int, update: Callable[[int], None]
    ) -> None:
        self._digests = digests
        self._rounds = rounds
        self._update = update
        self.matched = 0

    def add_round(self, row: HistoryRow, reports: Mapping[int, Report], checker: Checker) -> None:
        if row.round and row.digest == self._digests.get(row.round):
            self.matched = row.round
            self._update(row.round)
        if self.matched < row.round or row.round == self._rounds:
            self.stop()
