"""Timed runs, which are valid only if they reach the optimum with no late frame."""

import time
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from statistics import median

import byzopt
from benchmarks.harness.figures import InvalidRun
from byzopt_algorithms import ALGORITHMS
from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.store.base import Store
from byzopt_deploy.sim.simulation import Simulation
from byzopt_formats.runs.layout import HistoryRow
from byzopt_formats.runs.result import RunResult
from byzopt_planner.bundles import Cluster
from byzopt_proto.wire_pb2 import Report


def verified(result: RunResult, lost: Sequence[str] = ()) -> RunResult:
    correct = result.verdict == "solved" or (result.verdict == "finished" and _is_exact(result))
    if not correct or result.late_frames or result.lost != list(lost):
        causes = filter(None, [result.reason, *result.unmet, *result.notes])
        outcome = f"a {result.algorithm} run ended {result.verdict}, with error {result.error}"
        raise InvalidRun("; ".join([outcome, *causes]))
    return result


def _is_exact(result: RunResult) -> bool:
    """`robust` does not guarantee the optimum, but must reach it on these problems."""
    return result.error is not None and result.error < 1e-6


def solve(scenario: byzopt.Scenario, runtime: str = "process") -> RunResult:
    return verified(byzopt.run(scenario, runtime))


def round_ms(scenario: byzopt.Scenario) -> float:
    """The median round on real processes, with TLS."""
    return solve(scenario).round_ms["median"]


def mean_round_ms(scenario: byzopt.Scenario) -> float:
    """Pipelined rounds commit in bursts, so their median would understate the time."""
    result = solve(scenario)
    return 1e3 * result.seconds / result.rounds


def timer_for(algorithm: str) -> Callable[[byzopt.Scenario], float]:
    return round_ms if ALGORITHMS[algorithm].synchronous else mean_round_ms


def simulate(cluster: Cluster, store: Store | None = None) -> RunResult:
    return verified(Simulation(cluster, store).run())


def simulated_round_ms(cluster: Cluster) -> float:
    """The median real time that it takes to simulate a round."""
    stopwatch = _Stopwatch()
    simulate(cluster, stopwatch)
    return 1e3 * median(later - earlier for earlier, later in pairwise(stopwatch.timestamps))


class _Stopwatch(Store):
    def __init__(self) -> None:
        self.timestamps: list[float] = []

    def add_round(self, row: HistoryRow, reports: Mapping[int, Report], checker: Checker) -> None:
        self.timestamps.append(time.perf_counter())
