"""Measured round-trip times between named places, converted to ms from the file's unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from byzopt_formats.readers.grid import Grid, Row
from byzopt_formats.readers.labelled_matrix import (
    LabelledMatrix,
    has_name_header,
    is_entry,
    is_other_notation,
    merge_labels,
    name_columns,
    notation_error,
    square_matrix,
)
from byzopt_formats.readers.labels import (
    SOURCE,
    TARGET,
    best_matches,
    column_index,
    folded,
    sibling_pair,
    terms,
    titled_pair,
    without_row_numbers,
)
from byzopt_formats.readers.matrices.long_form import LongForm, split_header
from byzopt_formats.readers.numerals import is_integer
from byzopt_formats.readers.options import LatencyOptions
from byzopt_formats.readers.time_units import MILLISECONDS_IN, stated_unit
from byzopt_model.errors import ScenarioError, counted, listed, nearest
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
    """In ms, from the row's place to the column's. NaN where the file has no value."""
    file: Path
    notes: tuple[str, ...] = ()
    _positions: dict[str, int] = field(default_factory=dict, init=False, repr=False)

    def place(self, spelling: str) -> str:
        """The full label that `spelling` refers to."""
        return self.places[self._position(spelling)]

    def has_place(self, spelling: str, allow_partial: bool) -> bool:
        """Whether a label matches `spelling` or, with `allow_partial`, contains its words."""
        return bool(best_matches(spelling, self.places, allow_partial))

    def delay_ms(self, source: str, target: str) -> float:
        """One way."""
        return self.round_trip_ms(source, target) / 2

    def round_trip_ms(self, source: str, target: str) -> float:
        row = self._position(source)
        column = self._position(target)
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
        # Cached, since every edge looks up both of its endpoints.
        if spelling not in self._positions:
            matches = best_matches(spelling, self.places, allow_partial=True)
            if not matches:
                remedy = f"{nearest(spelling, self.places)} Correct network.places."
                raise ScenarioError(f"it has no place {spelling!r}", remedy, file=self.file)
            if len(matches) > 1:
                labels = listed(repr(self.places[index]) for index in matches)
                remedy = "Use a more specific name in network.places."
                raise ScenarioError(f"{spelling!r} matches {labels}", remedy, file=self.file)
            self._positions[spelling] = matches[0]
        return self._positions[spelling]


def latencies(
    content: LabelledMatrix | Grid, captions: Sequence[str], options: LatencyOptions, file: Path
) -> Latencies:
    matrix = _long_form(content, captions, options) if isinstance(content, Grid) else None
    if matrix is None:
        if options.latency_column is not None:
            raise ScenarioError("it is a matrix, not a list of pairs", "Remove `latency_column`.")
        matrix = _square(content, captions, options)
    if matrix.ratio:  # Here, 12/15 is more likely a minimum and a maximum than 0.8.
        raise notation_error(*matrix.ratio)
    height, width = matrix.values.shape
    if not (matrix.rows and matrix.columns) and height != width:
        cause = f"the matrix is {height} by {width}"
        raise ScenarioError(cause, "Make it square, or label its rows and columns.")
    rows = matrix.rows or matrix.columns or list(map(str, range(height)))
    places, columns = merge_labels(rows, matrix.columns or rows)
    CELLS.enforce(len(places) ** 2, "Use fewer places.")
    trips = np.full((len(places), len(places)), np.nan)
    trips[:height, columns] = matrix.values
    notes = _fill_from_reverse(trips, places)
    return Latencies(tuple(places), trips, file, (*matrix.notes, *notes))


def _fill_from_reverse(trips: NDArray[np.float64], places: Sequence[str]) -> list[str]:
    """Fills zeros from the reverse direction, and also gaps if no pair is given both ways.

    Returns the notes that report this.
    """
    off_diagonal = ~np.eye(len(places), dtype=np.bool_)
    zero = (trips == 0) & off_diagonal
    measured = (abs(trips) > 0) & off_diagonal
    given_once = not (measured & measured.T).any()
    gaps = (zero | (np.isnan(trips) & given_once)) & measured.T
    trips[gaps] = trips.T[gaps]
    notes = []
    if given_once and gaps.any():
        notes.append("each pair is given once, so its round trip is used in both directions")
    for zeros, outcome in (
        (zero & gaps & (not given_once), "is taken as not measured, so the reverse is used"),
        (zero & ~gaps, "is taken as no delay; leave it empty if it was not measured"),
    ):
        if zeros.any():
            source, target = (places[index] for index in np.argwhere(zeros)[0])
            pairs = f"{counted(int(zeros.sum()), 'pair')}, such as {source!r} to {target!r}"
            notes.append(f"the round trip is 0 for {pairs}, which {outcome}")
    return notes


def _square(
    content: LabelledMatrix | Grid, captions: Sequence[str], options: LatencyOptions
) -> LabelledMatrix:
    if isinstance(content, LabelledMatrix):
        return _scaled(content, "", captions, options)
    matrix = square_matrix(content)
    corner = content.rows[0].cells[0]
    is_label = corner in (*(matrix.rows or ()), *(matrix.columns or ()))
    return _scaled(matrix, "", captions if is_label else [corner, *captions], options)


def _long_form(
    grid: Grid, captions: Sequence[str], options: LatencyOptions
) -> LabelledMatrix | None:
    # A column number refers to the file as written, so row numbers must then stay in place.
    frame = None if str(options.latency_column).isdecimal() else without_row_numbers(grid.rows)
    grid = replace(grid, rows=frame or grid.rows)
    head = grid.rows[0]
    has_header = grid.options.header
    if has_header is None:
        has_header = bool(frame) or (has_name_header(grid) and not any(map(is_entry, head.cells)))
    header, body = split_header(grid.rows, has_header)
    is_list = options.latency_column is not None
    ends = titled_pair(header, body, SOURCE, TARGET) or _untitled_ends(header, grid, is_list)
    if ends is None:
        _check_titles_are_places(header, body, head.place)
        return None
    form = LongForm(header, body, ends)
    form.check_rows()
    if options.latency_column is None:
        column = form.value_column(
            _PREFERRED, _OTHER_MEASURES, "Name the values in `latency_column`."
        )
    else:
        column = column_index(options.latency_column, header, len(body[0].cells), "latency_column")
    if column in ends:
        raise ScenarioError(f"column {column + 1} names places", "Correct `latency_column`.")
    matrix = form.matrix(column, grid, repeats_allowed=True)
    title = header[column] if header else ""
    if len(header) > 3 and options.latency_column is None:
        note = f"took round trips from the column {title!r}; otherwise set `latency_column`"
        matrix = matrix._replace(notes=(*matrix.notes, note))
    return _scaled(matrix, title, [*_unit(form), *captions], options)


def _check_titles_are_places(header: list[str], body: list[Row], place: str) -> None:
    """Rejects a list such as `host,rtt`, which would be read as a matrix with the place `rtt`."""
    labels = {row.cells[0] for row in body}
    if not labels.isdisjoint(header[1:]):
        return
    for title in header[1:]:
        words = set(terms(title)) - {"ms"}  # Alone, it may be a place's code.
        if words and words <= _PREFERRED[0]:
            cause = f"the column {title!r} holds measurements, but no two columns name their ends"
            raise ScenarioError(cause, "Give each row a `from` and a `to`.", place)


def _unit(form: LongForm) -> list[str]:
    """The unit given in a `unit` column, as a list that is empty if there is none."""
    columns = [
        index for index, title in enumerate(form.header) if folded(title) in ("unit", "units")
    ]
    units = sorted({folded(row.cells[index]) for row in form.body for index in columns} - {""})
    if len(units) > 1:
        raise ScenarioError(f"it mixes the units {listed(units)}", "Give all values in one unit.")
    return units


def _scaled(
    matrix: LabelledMatrix, title: str, captions: Sequence[str], options: LatencyOptions
) -> LabelledMatrix:
    unit = options.latency_unit or stated_unit(title, captions)
    factor = MILLISECONDS_IN[unit or "ms"] * (2 if _is_one_way(title, captions) else 1)
    notes = list(matrix.notes)
    positive = matrix.values[matrix.values > 0]
    if factor != MILLISECONDS_IN[options.latency_unit or "ms"]:
        note = f"multiplied {title or 'the values'} by {factor:g} to get round trips in ms"
        notes.append(note if options.latency_unit else f"{note}; otherwise set `latency_unit`")
    if not unit and len(positive):
        median = np.median(positive)
        assumed = f"no unit is stated, so values around {median:.3g} are read as ms"
        if median < 1:
            notes.append(f'{assumed}; for seconds, set `latency_unit` to "s"')
        elif median > 1000:
            notes.append(f'{assumed}; for microseconds, set `latency_unit` to "us"')
    return matrix._replace(values=matrix.values * factor, notes=tuple(notes))


def _untitled_ends(header: list[str], grid: Grid, is_list: bool) -> tuple[int, int] | None:
    """The pair's columns: two of names, or two of integers if the rows cannot be a matrix."""
    body = grid.rows[1:] if header else grid.rows
    named = name_columns(body)
    if len(named) == 2 and named[1] < len(header or body[0].cells):
        return named[0], named[1]
    if len(named) > 2:
        siblings = sibling_pair(header)
        if siblings and set(siblings) <= set(named):
            return siblings
        for cell in filter(is_other_notation, body[0].cells[named[2] :][:1]):
            raise notation_error(cell, body[0].place, "Title the columns `from`, `to` and `rtt`.")
        cause = "the columns that name each pair are ambiguous"
        raise ScenarioError(cause, "Give them the titles `from` and `to`.")
    numbered = all(len(row.cells) > 2 and all(map(is_integer, row.cells[:2])) for row in body)
    is_long = len(body) > 3 and all(len(row.cells) == 3 for row in body)
    return (0, 1) if numbered and (is_long or is_list) else None


def _is_one_way(title: str, captions: Sequence[str]) -> bool:
    if "oneway" in "".join(terms(title)):
        return True
    prose = " ".join(terms(" ".join([title, *(caption[:500] for caption in captions)])))
    # A caption about round trips often explains how to derive the one-way delay from them.
    return bool(re.search(r"\bone ?way\b", prose)) and not re.search(r"rtt|trip|hal[fv]", prose)
