"""A run's error and scores by round, downsampled for plotting."""

import math
from collections import defaultdict
from collections.abc import Mapping

from byzopt.studies.sweeps.row import CURVE_COLUMNS, Curve
from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.store.base import Store
from byzopt_formats.runs.layout import HistoryRow
from byzopt_proto.wire_pb2 import Report

_MAX_POINTS = 128


class Curves(Store):
    """Keeps evenly spaced points and the last, in bounded memory."""

    def __init__(self) -> None:
        self._points: dict[str, Curve] = defaultdict(list)
        self._last: dict[str, tuple[int, float]] = {}
        self._seen: dict[str, int] = defaultdict(int)
        self._stride: dict[str, int] = defaultdict(lambda: 1)

    def add_round(self, row: HistoryRow, reports: Mapping[int, Report], checker: Checker) -> None:
        if row.round:
            self.add_row({"round": row.round, "error": row.error, **row.figures})

    def add_row(self, row: Mapping[str, float | None]) -> None:
        for column in CURVE_COLUMNS:
            value = row.get(column)
            if value is None or not math.isfinite(value):
                continue
            self._last[column] = int(row["round"] or 0), value
            if not self._seen[column] % self._stride[column]:
                self._points[column].append(self._last[column])
            self._seen[column] += 1
            if len(self._points[column]) > _MAX_POINTS:
                del self._points[column][1::2]
                self._stride[column] *= 2

    def by_column(self) -> dict[str, Curve]:
        """The gradient is included only if the error is not known."""
        curves = {}
        for column, points in self._points.items():
            if column == "gradient" and "error" in self._last:
                continue
            by_round = dict([*points, self._last[column]])
            curves[column] = [
                (round, float(f"{value:.5g}")) for round, value in sorted(by_round.items())
            ]
        return curves
