"""Runs whose figures count only if they came out right."""

import time
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from statistics import median

import byzopt
from benchmarks.harness.figures import Spoilt
from byzopt_algorithms import ALGORITHMS
from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.store.base import Store
from byzopt_deploy.simulator import Simulation
from byzopt_formats.runs.layout import HistoryRow
from byzopt_formats.runs.result import RunResult
from byzopt_planner.bundles import Cluster
from byzopt_proto.wire_pb2 import Report


def verified(result: RunResult, lost: Sequence[str] = ()) -> RunResult:
    right = result.verdict == "solved" or (result.verdict == "finished" and _is_exact(result))
    if not right or result.late_frames or result.lost != list(lost):
        causes = filter(None, [result.reason, *result.unmet, *result.notes])
        ending = f"a {result.algorithm} run ended {result.verdict}, with error {result.error}"
        raise Spoilt("; ".join([ending, *causes]))
    return result


def _is_exact(result: RunResult) -> bool:
    """`robust` claims no optimum, but on these problems it must reach it."""
    return result.error is not None and result.error < 1e-6


def solve(scenario: byzopt.Scenario, runtime: str = "process") -> RunResult:
    return verified(byzopt.run(scenario, runtime))


def round_ms(scenario: byzopt.Scenario) -> float:
    """The median round on real processes, with TLS."""
    return solve(scenario).round_ms["median"]


def mean_round_ms(scenario: byzopt.Scenario) -> float:
    """Where rounds overlap, they count in bursts, and a median would flatter."""
    result = solve(scenario)
    return 1e3 * result.seconds / result.rounds


def timer_for(algorithm: str) -> Callable[[byzopt.Scenario], float]:
    return round_ms if ALGORITHMS[algorithm].synchronous else mean_round_ms


def simulate(cluster: Cluster, store: Store | None = None) -> RunResult:
    return verified(Simulation(cluster, store).run())


def simulated_round_ms(cluster: Cluster) -> float:
    """What the median round costs the simulator, in real time."""
    stopwatch = _Stopwatch()
    simulate(cluster, stopwatch)
    return 1e3 * median(later - earlier for earlier, later in pairwise(stopwatch.moments))


class _Stopwatch(Store):
    def __init__(self) -> None:
        self.moments: list[float] = []

    def add_round(self, row: HistoryRow, reports: Mapping[int, Report], checker: Checker) -> None:
        self.moments.append(time.perf_counter())
