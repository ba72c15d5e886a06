"""Columns that have types: those of a data frame, a Parquet file or a numpy array.

A type is never guessed at again. Text stays text and a category stays levels, whatever they look
like. Only a column without one type is read as if it came from a CSV file.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from byzopt_formats.readers.arrays import Arrays, Kind, column_texts
from byzopt_formats.readers.grid import Grid, Row
from byzopt_formats.readers.labels import folded
from byzopt_formats.readers.memory import Cost
from byzopt_formats.readers.numerals import MISSING, is_number, number
from byzopt_formats.readers.tables.cells import Cells
from byzopt_formats.readers.tables.column import Column, Columns, Role
from byzopt_formats.readers.tables.layout import Layout
from byzopt_formats.readers.tables.levels import (
    are_dates,
    encode_levels,
    exact_levels,
    number_label,
    why_too_many,
)
from byzopt_model.errors import ScenarioError

_TEXT_COLUMN = Cost(row=260, cell=60, remedy="Use fewer rows, or save text columns as numbers.")


def typed_columns(arrays: Arrays, missing: Sequence[str]) -> Columns:
    if not arrays.columns or not len(arrays.columns[0]):
        raise ScenarioError("it holds no rows", "Give a table with one row per observation.")
    titles = arrays.titles or [str(index) for index in range(1, len(arrays.columns) + 1)]
    names = [" ".join(title.split()) or str(index) for index, title in enumerate(titles, 1)]
    marked = [number(mark.strip()) for mark in missing]

    def read(index: int, role: Role = Role.UNKNOWN, known: Collection[str] = ()) -> Column:
        array = arrays.columns[index]
        kind = arrays.kinds.get(index)
        is_declared = role is Role.LEVELS or (kind == Kind.CATEGORY and role is Role.UNKNOWN)
        if index == 0 and titles[0] in ("", "Unnamed: 0"):
            return _unusable(array, "only labels the rows")
        if kind == Kind.TIME and role is not Role.LEVELS:
            return _unusable(array, "holds dates or times")
        if array.dtype.kind in "biuf" or kind == Kind.NUMBER:
            values = array.astype(np.float64)
            values[np.isin(values, marked)] = np.nan
            if not np.isinf(values).any() and not np.isnan(values).all():
                # A float has no spelling that a known level could be matched by.
                as_levels = array.dtype.kind in "iu" if known else is_declared
                return _numeric_levels(array, values) if as_levels else Column(values)
            kind = Kind.UNTYPED  # so that the error or the note is that of any other table
        _TEXT_COLUMN.enforce(len(array), len(array), sample=())
        if kind == Kind.UNTYPED or role is Role.NUMBERS or array.dtype.kind in "Mm":
            rows = [Row(line, [cell]) for line, cell in enumerate(column_texts(array), 1)]
            cells = Cells(Grid(rows, ","), Layout([names[index]], rows, []), missing)
            return cells.column(0, role, known)
        return _text(array, names[index], missing, is_declared or role is Role.CLASSES)

    lines = range(1, len(arrays.columns[0]) + 1)
    ignored = frozenset(at for at in range(arrays.index_levels) if at or titles[at])
    return Columns(names, ignored, lines, read, shape=arrays.shape, titled=arrays.is_titled)


def _numeric_levels(array: NDArray[Any], values: NDArray[np.float64]) -> Column:
    """Integers are labelled from `array`, since a long one loses digits as a float."""
    exact = array if array.dtype.kind in "iu" else values
    cells = list(map(number_label, exact.tolist()))
    present = {cell for cell, is_gap in zip(cells, np.isnan(values), strict=True) if not is_gap}
    return encode_levels(cells, {cell: cell for cell in present})


def _text(array: NDArray[Any], name: str, missing: Sequence[str], is_declared: bool) -> Column:
    markers = {"", *map(folded, missing)}
    cells = ["" if cell is None else _as_text(cell) for cell in array.tolist()]
    counts = Counter({cell: n for cell, n in Counter(cells).items() if folded(cell) not in markers})
    place = f"column {name!r}"
    column = exact_levels(cells, counts, place)._replace(is_text=True)
    if is_declared:
        return column
    are_numbers = 2 * sum(n for cell, n in counts.items() if is_number(cell)) > counts.total()
    if too_many := why_too_many(counts):
        cause = "holds numbers as text, which must be converted" if are_numbers else too_many
        return _unusable(array, cause)
    notes = list(column.notes)
    if are_numbers or are_dates(column.levels):
        look = "numbers" if are_numbers else "dates"
        notes.append(
            f"{place} is text, so each value is a level, although they look like {look}; "
            "convert it, or name it in problem.categorical to confirm"
        )
    elif gap := next((cell for cell in counts if cell.casefold() in MISSING), None):
        notes.append(
            f"{place} is text, so {gap!r} is a level; otherwise list it in problem.missing"
        )
    return column._replace(notes=tuple(notes))


def _as_text(cell: object) -> str:
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def _unusable(array: NDArray[Any], cause: str) -> Column:
    return Column(np.full(len(array), np.nan), unusable=cause)
