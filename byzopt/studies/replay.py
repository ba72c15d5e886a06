"""Repeats a recorded run in the simulator, and compares the two round by round."""

from collections.abc import Callable, Mapping
from os import PathLike

from msgspec import Struct

from byzopt.api.folders import path_of
from byzopt.api.inputs.recorded import recorded_scenario, runnable
from byzopt.api.progress import showing
from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.store.base import Store
from byzopt_deploy.replay import ReplaySimulation
from byzopt_formats.runs import layout
from byzopt_formats.runs.layout import HistoryRow
from byzopt_formats.runs.result import RunResult
from byzopt_model.errors import ScenarioError
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_proto.wire_pb2 import Report


class Comparison(Struct, kw_only=True):
    same: bool
    """Whether every recorded round, and the recorded result, came out the same."""
    rounds: int
    """How many rounds did."""
    differs_at: int | None
    unverifiable: bool
    """Whether an agent was lost in that round, so that what it heard is not on record."""


def replay(folder: str | PathLike[str], *, progress: bool = False) -> Comparison:
    """Repeat the run in `folder`, with its unscripted faults and missed deadlines.

    The result says whether the honest agents held the `same` bits in every round, or else the round
    that it `differs_at`.
    """
    folder = path_of(folder)
    result = layout.read_result(folder)
    scenario, forced = recorded_scenario(folder)
    digests = {
        row.get("round"): row.get("digest") for row in layout.read_rows(folder / layout.HISTORY)
    }
    # A run that was cut short may have done rounds that it could no longer write down.
    finished = result.verdict not in ("interrupted", "failed")
    rounds = max(len(digests), result.rounds if finished else 0)
    if not rounds:
        raise ScenarioError("it records no round", "Resume the run first.", file=folder)
    with runnable(scenario) as ready, showing("round", rounds, progress) as update:
        cluster = build_cluster(make_plan(ready.scenario), forced, recorded=False)
        comparer = _Comparer(digests, rounds, update)
        simulation = ReplaySimulation(cluster, layout.read_misses(folder), comparer)
        comparer.stop = simulation.coordinator.interrupt
        repeated = simulation.run()
    agreed = comparer.agreed
    if finished and agreed == result.rounds:
        agreed -= not _same_end(result, repeated, cluster.coordinator.algorithm.lockstep)
    differs_at = None if agreed == rounds else agreed + 1
    return Comparison(
        same=differs_at is None,
        rounds=agreed,
        differs_at=differs_at,
        unverifiable=simulation.is_unverifiable(differs_at),
    )


def _same_end(recorded: RunResult, repeated: RunResult, lockstep: bool) -> bool:
    """Agents that caught up after the last round are not in the replay's result."""
    held = repeated.estimates
    ends = (each for agent, each in recorded.estimates.items() if agent not in held)
    as_others = all(each in held.values() for each in ends) or not lockstep
    return as_others and all(
        held.get(agent, each) == each for agent, each in recorded.estimates.items()
    )


class _Comparer(Store):
    stop: Callable[[], None]

    def __init__(
        self, digests: Mapping[object, object], rounds: int, update: Callable[[int], None]
    ) -> None:
        self._digests, self._rounds, self._update = digests, rounds, update
        self.agreed = 0

    def add_round(self, row: HistoryRow, reports: Mapping[int, Report], checker: Checker) -> None:
        if row.round and row.digest == self._digests.get(row.round):
            self.agreed = row.round
            self._update(row.round)
        if self.agreed < row.round or row.round == self._rounds:
            self.stop()
