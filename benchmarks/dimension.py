"""Five processes, at ten times the coordinates. Memory is the sampled peak of what is private to
the agents and the coordinator, summed. Bytes are counted in the simulator, where they are the
same."""

from collections.abc import Iterator, Mapping
from functools import partial

from benchmarks.harness.figures import Figure
from benchmarks.harness.pairs import Pairs, compare
from benchmarks.harness.runs import simulate, timer_for
from benchmarks.harness.scenarios import quadratics, scenario
from benchmarks.harness.watching import Watched, watch
from byzopt import Scenario
from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.store.base import Store
from byzopt_formats.runs.layout import HistoryRow
from byzopt_model.vectors import COORDINATE
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_proto.wire_pb2 import Report

_AGENTS, _ROUNDS = 5, 5
_LINEAR = 12


def measure(quick: bool) -> Iterator[Figure]:
    million = 200_000 if quick else 1_000_000
    yield from _growth("coded", million, 1 if quick else 3)
    yield from _growth("quorum", million if quick else 10 * million, 1)
    for algorithm in ("coded", "robust"):
        yield from _bytes(algorithm, million // 10)


def long_scenario(algorithm: str, dimension: int) -> Scenario:
    return scenario(algorithm, _AGENTS, _ROUNDS, dimension=dimension, problem=quadratics(3))


def peak_mb(run: Watched) -> float:
    members = ([sample.coordinator, *sample.agents] for sample in run.samples)
    return max(sum(member.private for member in sample) for sample in members) / 1e6


def _growth(algorithm: str, dimension: int, turns: int) -> Iterator[Figure]:
    scenarios = [long_scenario(algorithm, each) for each in (dimension, dimension // 10)]
    sizes = f"`{algorithm}`, {dimension:,} coordinates against {dimension // 10:,}"
    times = compare(turns, *(partial(timer_for(algorithm), each) for each in scenarios))
    yield times.figure(f"A round of {sizes}", "ms", _LINEAR)
    # In runs of their own, since sampling the memory of a large process slows it.
    long, short = (peak_mb(watch(each, every_s=0.03)) for each in scenarios)
    yield Pairs([long], [short]).figure(f"Memory of {sizes}", "MB", _LINEAR)


def _bytes(algorithm: str, dimension: int) -> Iterator[Figure]:
    n, f, reports = 7, 2, _Reports()
    plan = make_plan(scenario(algorithm, n, _ROUNDS, f, dimension=dimension))
    result = simulate(build_cluster(plan, recorded=False), reports)
    name, vector = f"`{algorithm}`, {n} agents at `f = {f}`", dimension * COORDINATE.itemsize
    for_a_pair = result.bytes / _ROUNDS / (n * (n - 1)) / vector
    figure = f"{for_a_pair:.3f} vectors"
    yield Figure(f"{name}: for each ordered pair", figure, "at most 1.1", for_a_pair <= 1.1)
    yield Figure(f"{name}: to the coordinator", f"{reports.most / vector:.2f} vectors")


class _Reports(Store):
    """Weighs each round's reports, but for the first, in which every vector is new."""

    most = 0

    def add_round(self, row: HistoryRow, reports: Mapping[int, Report], checker: Checker) -> None:
        if 1 < row.round < _ROUNDS:
            self.most = max(self.most, sum(report.ByteSize() for report in reports.values()))
