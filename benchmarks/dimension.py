"""`coded` on five processes with three functions, at ten times the coordinates. Memory is the
sampled peak of what is private to the agents and the coordinator, summed. The checkpoint and the
reports are measured in the simulator, where they are the same bytes."""

from collections.abc import Iterator, Mapping
from functools import partial

from benchmarks.harness.figures import Figure, size
from benchmarks.harness.pairs import Pairs, compare
from benchmarks.harness.runs import round_ms, simulate
from benchmarks.harness.scenarios import quadratics, scenario
from benchmarks.harness.watching import Watched, watch
from byzopt import Scenario
from byzopt_coordinator.monitor import Monitor, Row
from byzopt_coordinator.record.base import Checkpoint, Record
from byzopt_deploy.cluster import deal
from byzopt_model.packing import pack
from byzopt_model.planning.plan import make_plan
from byzopt_model.vectors import COORDINATE
from byzopt_proto.wire_pb2 import Report

_AGENTS, _ROUNDS = 5, 3
_GRPC_LIMIT = 4 * 2**20
_LINEAR = 12


def measure(quick: bool) -> Iterator[Figure]:
    dimension, turns = (20_000, 1) if quick else (1_000_000, 2)
    scenarios = [_scenario(dimension), _scenario(dimension // 10)]
    sizes = f"{dimension:,} coordinates against {dimension // 10:,}"
    times = compare(turns, *(partial(round_ms, each) for each in scenarios))
    yield times.figure(f"A round, {sizes}", "ms", _LINEAR)
    # In runs of their own, since sampling the memory of a large process slows it.
    long, short = (watch(each, every_s=0.03) for each in scenarios)
    peaks = Pairs([_peak_mb(long)], [_peak_mb(short)])
    yield peaks.figure(f"Memory, {sizes}", "MB", _LINEAR)
    histories = Pairs([long.history_bytes], [short.history_bytes])
    yield histories.figure(f"`history.csv`, {sizes}", "B", 1.2)
    frame = long.outcome.bytes / long.outcome.frames
    yield Figure(
        "The mean frame", size(frame), "above gRPC's default of 4 MiB", frame > _GRPC_LIMIT
    )
    yield from _bookkeeping(dimension)


def _scenario(dimension: int) -> Scenario:
    return scenario("coded", _AGENTS, _ROUNDS, dimension=dimension, problem=quadratics(3))


def _peak_mb(run: Watched) -> float:
    members = ([sample.coordinator, *sample.agents] for sample in run.samples)
    return max(sum(member.private for member in sample) for sample in members) / 1e6


def _bookkeeping(dimension: int) -> Iterator[Figure]:
    scales = _Scales()
    simulate(deal(make_plan(_scenario(dimension)), recorded=False), scales)
    weighed = {"A checkpoint": scales.checkpoint_bytes, "A round's reports": scales.report_bytes}
    for name, count in weighed.items():
        vectors = count / (dimension * COORDINATE.itemsize)
        figure = f"{size(count)}, or {vectors:.2f} vectors"
        yield Figure(name, figure, "about one vector", vectors < 1.1)


class _Scales(Record):
    """Asks for a checkpoint in round 1, and weighs that and the last round's reports."""

    checkpoint_bytes = report_bytes = 0

    def checkpoint_due(self) -> bool:
        return not self.checkpoint_bytes

    def checkpoint(self, checkpoint: Checkpoint) -> None:
        self.checkpoint_bytes = len(pack(checkpoint))

    def add(self, row: Row, reports: Mapping[int, Report], monitor: Monitor) -> None:
        self.report_bytes = sum(report.ByteSize() for report in reports.values())
