"""The rows of the run folder's CSV files. None grows with the dimension."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice

from byzopt_coordinator.checker.checker import Checker
from byzopt_formats.runs.layout import HistoryRow
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.vectors import from_bytes
from byzopt_proto.wire_pb2 import Greeting, Report

HISTORY_COLUMNS = HistoryRow._fields[:-1]
PATH_COLUMNS = ("round", "agent", "coordinate", "value")

_PATH_AGENTS = 24
_LOCKSTEP_COORDINATES = 12
_OTHER_COORDINATES = 2
_PATH_DETAIL = 7
"""Rounds with at most so many significant bits are kept: all at first, then one in a hundred."""

_TIMELINE_AGENTS = 64

CsvRows = Iterator[tuple[object, ...]]


def history(rows: Iterable[HistoryRow], columns: Sequence[str]) -> CsvRows:
    """Times to the nanosecond, without the noise of binary fractions."""
    for row in rows:
        times = [round(milliseconds, 6) for milliseconds in row[4:8]]
        first = row.round, round(row.seconds, 9), row.error, row.disagreement
        yield *first, *times, *row[8:-1], *map(row.figures.get, columns)


def path_rows(bundle: CoordinatorBundle, row: HistoryRow, checker: Checker) -> CsvRows:
    round = row.round
    if round % (1 << max(0, round.bit_length() - _PATH_DETAIL)) and round != bundle.rounds:
        return
    goal = bundle.goal
    lockstep = bundle.algorithm.lockstep
    most = _LOCKSTEP_COORDINATES if lockstep else _OTHER_COORDINATES
    all_equal = lockstep and not row.disagreement
    for agent, estimate in islice(checker.estimates.items(), 1 if all_equal else _PATH_AGENTS):
        point = (
            goal.units.to_table_units(from_bytes(estimate)) if goal.units else from_bytes(estimate)
        )
        for coordinate, value in zip(goal.names(most), point[:most].tolist(), strict=False):
            yield round, bundle.agents[agent], coordinate, value


def timeline(bundle: CoordinatorBundle, round: int, reports: Mapping[int, Report]) -> CsvRows:
    """Each time counts from when that end heard the release. An early frame arrives at 0."""
    yield "round", "hop", "sender", "receiver", "sent_ms", "arrived_ms"
    shown = sorted(reports)[:_TIMELINE_AGENTS]
    moments = {
        (arrival.sender, agent, arrival.hop): arrival.seconds * 1e3
        for agent in shown
        for arrival in reversed(reports[agent].arrivals)
    }
    for sender in shown:
        for receiver in sorted(set(bundle.receivers[sender]).intersection(shown)):
            for hop in range(1, bundle.timing.hops + 1):
                if not (bundle.algorithm.synchronous or (sender, receiver, hop) in moments):
                    continue  # it was not waited for, if it was sent at all
                used = hop < reports[receiver].unused.get(sender, hop + 1)
                arrived = moments.get((sender, receiver, hop), 0.0 if used else None)
                sent = moments.get((sender, sender, hop))
                yield round, hop, bundle.agents[sender], bundle.agents[receiver], sent, arrived


def edges(bundle: CoordinatorBundle, checker: Checker | None) -> CsvRows:
    """Without a checker, the graph before any traffic."""
    yield "sender", "receiver", "frames", "bytes", "late_frames"
    late = checker.model.late_frames if checker else {}
    names = bundle.agents
    for sender, receivers in enumerate(bundle.receivers):
        traffic = checker.traffic(sender) if checker else [(0, 0)] * len(receivers)
        for to, (frames, size) in zip(receivers, traffic, strict=True):
            yield names[sender], names[to], frames, size, late.get((sender, to), 0)


def cluster(
    bundle: CoordinatorBundle, own: Greeting, greetings: Mapping[int, Greeting]
) -> dict[str, object]:
    def member(greeting: Greeting) -> dict[str, object]:
        if greeting.container:
            return {"container": greeting.container, "address": greeting.address}
        return {"pid": greeting.pid, "address": greeting.address}

    agents = {bundle.agents[agent]: member(greetings[agent]) for agent in sorted(greetings)}
    return {"coordinator": member(own), "agents": agents}
