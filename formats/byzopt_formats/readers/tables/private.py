"""Reads a private table on its host, with the reader of any other table.

Guarantee: neither the result's account of the reading nor an error holds a cell, since both travel
to the coordinator. They hold counts, line numbers, and names that the scenario has. The readers
quote whatever they take from a file, so an error that is not known to be safe is cut at its first
quote.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from byzopt_formats.readers.labels import best_matches
from byzopt_formats.readers.options import ReadOptions
from byzopt_formats.readers.tables.column import Column, Columns
from byzopt_formats.readers.tables.encoding import encode
from byzopt_formats.readers.tables.formats import read_columns
from byzopt_formats.readers.tables.new_rows import known_from
from byzopt_formats.readers.tables.observations import Observations, read_feature, read_listed
from byzopt_formats.readers.tables.selection import could_mean_another, position_of
from byzopt_model.errors import CellError, ScenarioError, counted
from byzopt_model.functions.losses import TableLoss
from byzopt_model.functions.predictor import Encoding, Feature
from byzopt_model.functions.private import PrivateRows
from byzopt_model.vectors import Matrix, Vector

_DETAILS = "`byzopt describe` on its host says more."


class PrivateTable(NamedTuple):
    features: Matrix
    target: Vector
    left_out: int
    guessed: list[int]
    """The columns that could be read in two ways, as indices into `Encoding.columns`."""
    notes: int
    """How many notes the reader has on the file as a whole, such as on a skipped heading."""


def read_private(file: Path, rows: PrivateRows, loss: TableLoss) -> PrivateTable:
    try:
        return _read(file, rows, loss)
    except ScenarioError as error:
        failure = _redacted(error, rows.encoding)
    except Exception as error:  # Its text may hold anything.
        failure = ScenarioError(f"reading it failed ({type(error).__name__})", _DETAILS)
    raise failure  # Outside the handlers, so that no logged traceback holds the original.


def _read(file: Path, rows: PrivateRows, loss: TableLoss) -> PrivateTable:
    encoding = rows.encoding
    options = ReadOptions(**encoding.reading)
    columns = read_columns(file, options, encoding.missing, known_from(encoding))
    wanted = encoding.columns
    positions = _positions(columns, rows.columns)
    found = list(zip(wanted, positions, strict=True))
    columns.use({index: "" for each, index in found if index is not None and not each.levels})
    *features, target = (_column(columns, index, each, encoding) for each, index in found)
    guessed = [
        at
        for at, (column, index) in enumerate(zip([*features, target], positions, strict=True))
        if column.notes
        or (index is not None and could_mean_another(rows.columns[at], index, columns.names))
    ]
    by_name = {each.name: column for each, column in zip(encoding.features, features, strict=True)}
    skipped = len(columns.gaps.skipped)
    lines = np.array(columns.lines)
    complete = Observations(
        by_name, target, encoding.target, lines, [], left_out=skipped
    ).complete()
    numbers = encode(complete, encoding, loss)
    return PrivateTable(*numbers, complete.left_out, guessed, len(columns.notes))


def _positions(columns: Columns, wanted: list[str | int]) -> list[int | None]:
    """None for a column that a sparse file omits."""
    positions: list[int | None] = []
    for column in wanted:
        if columns.sparse and str(column).isdecimal():
            is_present = str(column) in columns.names
            positions.append(columns.names.index(str(column)) if is_present else None)
        else:
            positions.append(_position(columns, column))
    first: dict[int | None, str | int] = {}
    for column, index in zip(wanted, positions, strict=True):
        if index is not None and (other := first.setdefault(index, column)) != column:
            cause = f"{str(other)!r} and {str(column)!r} both match its column {index + 1}"
            raise ScenarioError(cause, "Add the one that it lacks.")
    return positions


def _position(columns: Columns, column: str | int) -> int:
    name = str(column)
    try:
        return position_of(column, columns.names, "")
    except ScenarioError:
        pass  # It suggests a title, and what was taken for the header may be a row of data.
    if best_matches(name, columns.names)[1:]:
        cause = f"several columns have the title {name!r}"
        raise ScenarioError(cause, "Give each its own title.")
    found = f"{counted(len(columns.names), 'column')}{'' if columns.titled else ' and no header'}"
    remedy = "Correct the file, or problem.features, problem.target or problem.separator."
    raise ScenarioError(f"it has no column {name!r}, but {found}", remedy)


def _column(columns: Columns, index: int | None, feature: Feature, encoding: Encoding) -> Column:
    if index is None:
        return Column(np.zeros(len(columns.lines)))
    place = f"column {feature.name!r}"
    try:
        if feature.levels:
            key = "classes" if feature.name == encoding.target else "categorical"
            column = read_listed(columns, index, feature, key)
        else:
            column = read_feature(columns, index, feature)
    except CellError as error:
        # The file's own title for the column may be a cell.
        error.place = error.place.partition("column ")[0] + place
        raise
    if column.unusable:
        raise ScenarioError(f"{place} {column.unusable}", "Correct it, or leave the column out.")
    return column


def _redacted(error: ScenarioError, encoding: Encoding) -> ScenarioError:
    names = "|".join(re.escape(repr(each.name)) for each in encoding.columns)
    safe = re.compile(rf"(?:{names}|[^'\"])*+")

    def cut(text: str) -> str:
        kept = safe.match(text)
        return text if safe.fullmatch(text) else f"{kept[0] if kept else ''}…"

    cause = error.redacted if isinstance(error, CellError) else cut(error.cause)
    remedy = _DETAILS if "'" in error.remedy or cause.endswith("…") else error.remedy
    return ScenarioError(cause, remedy, cut(error.place))
