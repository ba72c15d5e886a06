"""What a sweep keeps of a run's history: its curves and its round times, at a bounded size."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from byzopt.studies.sweeps.row import CURVE_COLUMNS, Curve, Figures, Histogram
from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.store.base import Store
from byzopt_formats.runs.layout import HistoryRow
from byzopt_model.vectors import Vector
from byzopt_proto.wire_pb2 import Report

_MAX_POINTS = 128
_BINS = 128


class Point(NamedTuple):
    round: int
    seconds: float | None
    """The time in rounds until then. Earlier releases did not store it."""
    value: float


class Curves(Store):
    """Keeps evenly spaced points and the last, and the duration of each round."""

    def __init__(self) -> None:
        self._points: dict[str, list[Point]] = defaultdict(list)
        self._last: dict[str, Point] = {}
        self._seen: dict[str, int] = defaultdict(int)
        self._stride: dict[str, int] = defaultdict(lambda: 1)
        self._round_ms = array("d")

    def add_round(self, row: HistoryRow, reports: Mapping[int, Report], checker: Checker) -> None:
        if row.round:
            times = {"round": row.round, "seconds": row.seconds, "round_ms": row.round_ms}
            self.add_row({**times, "error": row.error, **row.figures})

    def add_row(self, row: Mapping[str, float | None]) -> None:
        round = int(row["round"] or 0)
        if round <= len(self._round_ms):
            self._forget_from(round)
        self._round_ms.append(row.get("round_ms") or 0.0)
        for column in CURVE_COLUMNS:
            value = row.get(column)
            if value is None or not math.isfinite(value):
                continue
            self._last[column] = Point(round, row.get("seconds"), value)
            if not self._seen[column] % self._stride[column]:
                self._points[column].append(self._last[column])
            self._seen[column] += 1
            if len(self._points[column]) > _MAX_POINTS:
                del self._points[column][1::2]
                self._stride[column] *= 2

    def by_column(self) -> dict[str, Curve]:
        return {
            column: [(point.round, _rounded(point.value)) for point in points]
            for column, points in self._kept().items()
        }

    def attach_to(self, figures: Figures) -> Figures:
        figures.curves = self.by_column()
        figures.curve_seconds = {
            column: [_rounded(point.seconds or 0.0) for point in points]
            for column, points in self._kept().items()
        }
        figures.round_times = histogram(self._round_ms)
        return figures

    def _forget_from(self, round: int) -> None:
        """A coordinator that restarts repeats the rounds since its checkpoint."""
        del self._round_ms[round - 1 :]
        for points in self._points.values():
            points[:] = [point for point in points if point.round < round]

    def _kept(self) -> dict[str, list[Point]]:
        """The gradient is included only if the error is not known."""
        return {
            column: sorted({*points, self._last[column]})
            for column, points in self._points.items()
            if not (column == "gradient" and "error" in self._last)
        }


def histogram(round_ms: Sequence[float] | Vector) -> Histogram:
    """Bins of equal ratio, each under its longest round, so that no tail looks shorter."""
    durations = np.sort(round_ms)
    positive = durations[durations > 0]
    inner = np.geomspace(positive[0], positive[-1], _BINS)[:-1] if len(positive) else positive
    ends = np.unique(np.searchsorted(durations, [0, *inner, np.inf], side="right"))
    ends = ends[ends > 0]
    counts = Counter[float]()
    for end, count in zip(ends, np.diff(ends, prepend=0), strict=True):
        counts[_rounded(durations[end - 1])] += int(count)
    return list(counts.items())


def points_of(figures: Figures) -> dict[str, list[Point]]:
    curves = {}
    for column, curve in figures.curves.items():
        seconds = figures.curve_seconds.get(column, [])
        times = seconds if len(seconds) == len(curve) else [None] * len(curve)
        pairs = zip(curve, times, strict=True)
        curves[column] = [Point(round, time, value) for (round, value), time in pairs]
    return curves


def _rounded(value: float) -> float:
    return float(f"{value:.5g}")
