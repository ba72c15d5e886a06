"""The columns of a table whose numbers are numbers already."""

from collections.abc import Sequence

import numpy as np

from byzopt_formats.readers.arrays import Arrays, texts
from byzopt_formats.readers.grid import Grid, Row
from byzopt_formats.readers.numerals import number
from byzopt_formats.readers.tables.cells import Cells
from byzopt_formats.readers.tables.column import Column, Columns
from byzopt_formats.readers.tables.layout import Layout
from byzopt_model.errors import ScenarioError


def typed_columns(arrays: Arrays, missing: Sequence[str]) -> Columns:
    """Text, and whatever needs a note or a refusal, is treated as in a CSV file."""
    if not arrays.columns or not len(arrays.columns[0]):
        raise ScenarioError("it holds no rows", "Give a table with one row per observation.")
    titles = arrays.titles or [str(at) for at in range(1, len(arrays.columns) + 1)]
    names = [" ".join(title.split()) or str(at) for at, title in enumerate(titles, 1)]

    def read(at: int, as_levels: bool = False) -> Column:
        array = arrays.columns[at]
        if at == 0 and titles[0] in ("", "Unnamed: 0"):
            return Column(np.full(len(array), np.nan), unfit="only labels the rows")
        if array.dtype.kind in "biuf":
            values = array.astype(np.float64)
            values[np.isin(values, [number(mark.strip()) for mark in missing])] = np.nan
            if not np.isinf(values).any() and not np.isnan(values).all():
                return Column(values)
        rows = [Row(line, [cell]) for line, cell in enumerate(texts(array), 1)]
        return Cells(Grid(rows, ","), Layout([names[at]], rows, []), missing).column(0, as_levels)

    lines = range(1, len(arrays.columns[0]) + 1)
    return Columns(names, frozenset(), lines, read, shape=arrays.shape)
