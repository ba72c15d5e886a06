"""How five processes scale to ten times the dimension. Memory is the sampled peak of the total
private memory of the agents and the coordinator. Bytes are counted in the simulator, which sends
the same frames."""

from collections.abc import Iterator, Mapping
from functools import partial

from benchmarks.harness.figures import Figure, format_bytes
from benchmarks.harness.pairs import Pairs, compare
from benchmarks.harness.runs import simulate, timer_for
from benchmarks.harness.scenarios import quadratics, scenario
from benchmarks.harness.watching import Watched, watch
from byzopt import Scenario, load
from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.store.base import Store
from byzopt_formats.runs.layout import HistoryRow
from byzopt_model.vectors import COORDINATE
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_proto.wire_pb2 import Report

_AGENTS = 5
_ROUNDS = 5
_MAX_GB = 8
_MAX_RATIO = 12
"""Linear scaling to ten times the dimension, with a margin."""


def measure(quick: bool) -> Iterator[Figure]:
    dimension = 200_000 if quick else 1_000_000
    yield from _scaling("coded", dimension, 1 if quick else 3)
    longest = dimension if quick else 10 * dimension
    yield from _scaling("quorum", longest, 1)
    for combiners in (False, True):
        yield _memory(longest, combiners)
    for algorithm in ("coded", "robust"):
        yield from _bytes(algorithm, dimension // 10)


def long_scenario(algorithm: str, dimension: int) -> Scenario:
    return scenario(algorithm, _AGENTS, _ROUNDS, dimension=dimension, problem=quadratics(3))


def peak_mb(run: Watched) -> float:
    members = ([sample.coordinator, *sample.agents] for sample in run.samples)
    return max(sum(member.private for member in sample) for sample in members) / 1e6


def _scaling(algorithm: str, dimension: int, repetitions: int) -> Iterator[Figure]:
    scenarios = [long_scenario(algorithm, each) for each in (dimension, dimension // 10)]
    sizes = f"`{algorithm}`, {dimension:,} coordinates against {dimension // 10:,}"
    times = compare(repetitions, *(partial(timer_for(algorithm), each) for each in scenarios))
    yield times.figure(f"A round of {sizes}", "ms", _MAX_RATIO)
    # Separate runs, since sampling the memory of a large process slows it.
    long, short = (peak_mb(watch(each, interval_s=0.03)) for each in scenarios)
    yield Pairs([long], [short]).figure(f"Memory of {sizes}", "MB", _MAX_RATIO)


def _memory(dimension: int, combiners: bool) -> Figure:
    """Each round halves the error, so that every vector is new, as in real training."""
    halving = {"step": {"method": "gradient", "size": 0.5 / 3}, "tolerance": 0.3}
    changes = halving | {"combiners": combiners}
    run = watch(load(long_scenario("quorum", dimension), changes), interval_s=0.03)
    name = f"Memory of `quorum`{' with combiners' if combiners else ''}, {dimension:,} coordinates"
    peak = peak_mb(run)
    return Figure(name, format_bytes(1e6 * peak), f"at most {_MAX_GB} GB", peak <= 1e3 * _MAX_GB)


def _bytes(algorithm: str, dimension: int) -> Iterator[Figure]:
    n = 7
    f = 2
    reports = _ReportSizes()
    plan = make_plan(scenario(algorithm, n, _ROUNDS, f, dimension=dimension))
    result = simulate(build_cluster(plan, recorded=False), reports)
    name = f"`{algorithm}`, {n} agents at `f = {f}`"
    vector_bytes = dimension * COORDINATE.itemsize
    per_pair = result.bytes / _ROUNDS / (n * (n - 1)) / vector_bytes
    figure = f"{per_pair:.3f} vectors"
    yield Figure(f"{name}: for each ordered pair", figure, "at most 1.1", per_pair <= 1.1)
    yield Figure(f"{name}: to the coordinator", f"{reports.max_bytes / vector_bytes:.2f} vectors")


class _ReportSizes(Store):
    """The peak size of a round's reports, without the last round or the first, which sends
    every vector."""

    max_bytes = 0

    def add_round(self, row: HistoryRow, reports: Mapping[int, Report], checker: Checker) -> None:
        if 1 < row.round < _ROUNDS:
            round_bytes = sum(report.ByteSize() for report in reports.values())
            self.max_bytes = max(self.max_bytes, round_bytes)
