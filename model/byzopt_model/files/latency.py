"""Measured round trips between named places."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from byzopt_model.errors import ScenarioError, listed, nearest
from byzopt_model.files.frames import without_row_numbers
from byzopt_model.files.grid import Grid
from byzopt_model.files.labelled import (
    Labelled,
    has_worded_header,
    is_entry,
    square,
    united,
    worded_columns,
)
from byzopt_model.files.latency_unit import scale
from byzopt_model.files.numerals import is_integer
from byzopt_model.files.pairs import LongForm
from byzopt_model.files.spelling import (
    SOURCE,
    TARGET,
    folded,
    meant,
    titled_pair,
    twin_pair,
)
from byzopt_model.limits import CELLS

_PREFERRED = (
    frozenset({"rtt", "latency", "ping", "delay", "trip", "ms", "avg", "mean", "median", "p50"}),
    frozenset({"avg", "average", "mean", "median", "p50"}),
    frozenset({"rtt", "latency", "ping", "delay", "trip", "ms"}),
    frozenset({"median", "p50"}),
    frozenset({"rtt", "trip"}),
)
_OTHER_MEASURES = frozenset(
    {"bandwidth", "bw", "throughput", "mbps", "gbps", "loss", "hops", "distance", "km", "count"}
    | {"jitter", "std", "stddev", "stdev", "dev", "mdev", "deviation"}
)


@dataclass(frozen=True, eq=False)
class Latencies:
    places: tuple[str, ...]
    """Every label of a row or a column."""
    round_trips: NDArray[np.float64]
    """In ms, from the row's place to the column's. NaN where the file gives none."""
    file: Path
    notes: tuple[str, ...] = ()
    _positions: dict[str, int] = field(default_factory=dict, init=False, repr=False)

    def place(self, spelling: str) -> str:
        """The label that `spelling` means, in full."""
        return self.places[self._position(spelling)]

    def round_trip_ms(self, source: str, target: str) -> float:
        row, column = self._position(source), self._position(target)
        value = float(self.round_trips[row, column])
        if value >= 0:
            return value
        pair = f"round trip from {self.places[row]!r} to {self.places[column]!r}"
        if value < 0:
            raise ScenarioError(f"the {pair} is negative", "Correct it.", file=self.file)
        if row == column:
            return 0.0
        remedy = "Add it, or choose other places in network.places."
        raise ScenarioError(f"it has no {pair}", remedy, file=self.file)

    def _position(self, spelling: str) -> int:
        # Remembered, since every edge asks for both of its ends.
        if spelling not in self._positions:
            found = meant(spelling, self.places, in_part=True)
            if not found:
                remedy = f"{nearest(spelling, self.places)} Correct network.places."
                raise ScenarioError(f"it has no place {spelling!r}", remedy, file=self.file)
            if len(found) > 1:
                cause = f"{spelling!r} fits {listed(repr(self.places[at]) for at in found)}"
                raise ScenarioError(cause, "Give more of it in network.places.", file=self.file)
            self._positions[spelling] = found[0]
        return self._positions[spelling]


def latencies(content: Labelled | Grid, captions: Sequence[str], file: Path) -> Latencies:
    if isinstance(content, Labelled):
        matrix = _scaled(content, "", captions)
    else:
        matrix = _long_form(content, captions) or _square(content, captions)
    height, width = matrix.values.shape
    if not (matrix.rows and matrix.columns) and height != width:
        cause = f"the matrix is {height} by {width}"
        raise ScenarioError(cause, "Make it square, or label its rows and columns.")
    rows = matrix.rows or matrix.columns or list(map(str, range(height)))
    places, columns = united(rows, matrix.columns or rows)
    CELLS.enforce(len(places) ** 2, "Use fewer places.")
    trips = np.full((len(places), len(places)), np.nan)
    trips[:height, columns] = matrix.values
    notes = matrix.notes
    measured = ~np.isnan(trips) & ~np.eye(len(places), dtype=np.bool_)
    if len(places) > 2 and _is_triangle(measured):
        trips = np.where(measured.T, trips.T, trips)
        notes += ("each pair is given once, so its round trip serves both ways",)
    elif len(places) > 2 and _is_triangle(measured & (trips != 0)):
        trips = np.maximum(trips, trips.T)
        notes += ("half of the matrix is zeros, so each round trip serves both ways",)
    return Latencies(tuple(places), trips, file, notes)


def _is_triangle(measured: NDArray[np.bool_]) -> bool:
    n = len(measured)
    return not (measured & measured.T).any() and int(measured.sum()) == n * (n - 1) // 2


def _square(grid: Grid, captions: Sequence[str]) -> Labelled:
    matrix, corner = square(grid), grid.rows[0].cells[0]
    is_label = corner in (*(matrix.rows or ()), *(matrix.columns or ()))
    return _scaled(matrix, "", captions if is_label else [corner, *captions])


def _long_form(grid: Grid, captions: Sequence[str]) -> Labelled | None:
    frame = without_row_numbers(grid.rows)
    grid = replace(grid, rows=frame or grid.rows)
    head, *rest = grid.rows
    headed = bool(frame) or (
        bool(rest) and has_worded_header(grid) and not any(map(is_entry, head.cells))
    )
    header, body = (head.cells, rest) if headed else ([], grid.rows)
    ends = titled_pair(header, body, SOURCE, TARGET) or _untitled_ends(header, grid)
    if ends is None:
        return None
    form = LongForm(header, body, ends)
    column = form.value_column(_PREFERRED, _OTHER_MEASURES)
    matrix = form.matrix(column, grid, repeats_allowed=True)
    title = header[column] if header else ""
    notes = [f"took round trips from the column {title!r}"] if len(header) > 3 else []
    return _scaled(matrix._replace(notes=(*matrix.notes, *notes)), title, [*_unit(form), *captions])


def _unit(form: LongForm) -> list[str]:
    """What a column of units holds."""
    columns = [at for at, title in enumerate(form.header) if folded(title) in ("unit", "units")]
    units = sorted({folded(row.cells[at]) for row in form.body for at in columns} - {""})
    if len(units) > 1:
        raise ScenarioError(f"it mixes the units {listed(units)}", "Give all values in one unit.")
    return units


def _scaled(matrix: Labelled, title: str, captions: Sequence[str]) -> Labelled:
    if (factor := scale(title, captions)) == 1:
        return matrix
    note = f"multiplied {title or 'the values'} by {factor:g} to get round trips in ms"
    return matrix._replace(values=matrix.values * factor, notes=(*matrix.notes, note))


def _untitled_ends(header: list[str], grid: Grid) -> tuple[int, int] | None:
    """Two columns of names, or two of integers before a third where that cannot be a matrix."""
    body = grid.rows[bool(header) :]
    worded = worded_columns(body)
    if len(worded) == 2 and worded[1] < len(header or body[0].cells):
        return worded[0], worded[1]
    if len(worded) > 2:
        if (twins := twin_pair(header)) and set(twins) <= set(worded):
            return twins
        raise ScenarioError("its pairs cannot be told", "Title their columns `from` and `to`.")
    numbered = all(len(row.cells) == 3 and all(map(is_integer, row.cells[:2])) for row in body)
    return (0, 1) if numbered and len(body) > 3 else None
