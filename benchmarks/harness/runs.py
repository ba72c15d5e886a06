"""Runs whose figures count only if they came out right."""

import time
from collections.abc import Mapping
from itertools import pairwise
from statistics import median

import byzopt
from benchmarks.harness.figures import Spoilt
from byzopt_coordinator.monitor import Monitor, Row
from byzopt_coordinator.record.base import Record
from byzopt_coordinator.result import Outcome
from byzopt_deploy.cluster import Cluster
from byzopt_deploy.simulator import Simulation
from byzopt_proto.wire_pb2 import Report


def verified(outcome: Outcome) -> Outcome:
    if outcome.verdict != "solved" or outcome.late_frames or outcome.lost:
        causes = filter(None, [outcome.reason, *outcome.unmet, *outcome.notes])
        ending = f"a {outcome.algorithm} run ended {outcome.verdict}, with error {outcome.error}"
        raise Spoilt("; ".join([ending, *causes]))
    return outcome


def solve(scenario: byzopt.Scenario, runtime: str = "process") -> Outcome:
    return verified(byzopt.run(scenario, runtime))


def round_ms(scenario: byzopt.Scenario) -> float:
    """The median round on real processes, with TLS."""
    return solve(scenario).round_ms["median"]


def simulate(cluster: Cluster, record: Record | None = None) -> Outcome:
    return verified(Simulation(cluster, record).run())


def simulated_round_ms(cluster: Cluster) -> float:
    """What the median round costs the simulator, in real time."""
    stopwatch = _Stopwatch()
    simulate(cluster, stopwatch)
    return 1e3 * median(later - earlier for earlier, later in pairwise(stopwatch.moments))


class _Stopwatch(Record):
    def __init__(self) -> None:
        self.moments: list[float] = []

    def add(self, row: Row, reports: Mapping[int, Report], monitor: Monitor) -> None:
        self.moments.append(time.perf_counter())
