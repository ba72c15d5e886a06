"""A matrix in long form: one row of the file per pair, with its value."""

import statistics
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from byzopt_formats.readers.grid import Grid, Row, even_sample
from byzopt_formats.readers.labelled_matrix import (
    LabelledMatrix,
    is_entry,
    is_other_notation,
    notation_error,
    parse_entries,
)
from byzopt_formats.readers.labels import spelling_key, title_terms
from byzopt_model.errors import ScenarioError, counted, listed
from byzopt_model.limits import CELLS


class LongForm(NamedTuple):
    header: list[str]
    """Empty if the file has none."""
    body: list[Row]
    ends: tuple[int, int]
    """The columns that name an entry's row and its column."""

    def check_rows(self) -> None:
        width = len(self.header or self.body[0].cells)
        for row in self.body:
            if len(row.cells) != width or not all(row.cells[end] for end in self.ends):
                cause = f"this row does not give a pair in {counted(width, 'cell')}"
                raise ScenarioError(cause, "Complete or remove it.", row.place)

    def value_column(
        self, preferred: Sequence[frozenset[str]], avoided: frozenset[str], remedy: str
    ) -> int:
        """The numeric column, narrowed down by each set of `preferred` title words in turn."""
        width = len(self.header or self.body[0].cells)
        sample = [row.cells for row in even_sample(self.body) if len(row.cells) == width]
        others = [index for index in range(width) if index not in self.ends]
        numeric = [index for index in others if any(is_entry(cells[index]) for cells in sample)]
        terms = {
            index: title_terms(self.header[index]) if self.header else set() for index in others
        }
        titled = [index for index in others if terms[index] & preferred[0]]
        if set(titled).isdisjoint(numeric):
            # Another column must not stand in for values that cannot be read.
            for index, row in product(titled if numeric else others, even_sample(self.body)):
                if index < len(row.cells) and is_other_notation(row.cells[index]):
                    raise notation_error(row.cells[index], row.place, remedy if numeric else "")
        if self.header:
            # A filter that would leave no column is ignored.
            numeric = [index for index in numeric if not terms[index] & avoided] or numeric
            for words in preferred:
                numeric = [index for index in numeric if terms[index] & words] or numeric
        if len(numeric) == 1:
            return numeric[0]
        if not numeric:
            raise ScenarioError("it has no values", remedy)
        titles = listed(
            repr(self.header[index]) if self.header else str(index + 1) for index in numeric
        )
        cause = f"the values may be in any of the columns {titles}"
        raise ScenarioError(cause, remedy)

    def matrix(self, column: int, grid: Grid, repeats_allowed: bool) -> LabelledMatrix:
        """Where repeats are allowed, a pair that has several values takes their median."""
        rows: dict[str, int] = {}
        columns: dict[str, int] = {}
        cells = [Row(row.line, [row.cells[column]]) for row in self.body]
        entries = parse_entries(cells, grid)
        notes = entries.notes
        samples: dict[tuple[int, int], list[float]] = {}
        canonical: dict[str, str] = {}
        spellings = dict.fromkeys(row.cells[end] for row in self.body for end in self.ends)
        label = {cell: canonical.setdefault(spelling_key(cell), cell) for cell in spellings}
        for row, value in zip(self.body, entries.values[:, 0].tolist(), strict=True):
            first, second = (label[row.cells[end]] for end in self.ends)
            pair = rows.setdefault(first, len(rows)), columns.setdefault(second, len(columns))
            if pair in samples and not repeats_allowed:
                cause = f"the pair {first!r}, {second!r} occurs twice"
                raise ScenarioError(cause, "Keep one of them.", row.place)
            if not np.isnan(value):
                samples.setdefault(pair, []).append(value)
        CELLS.enforce(len(rows) * len(columns), "Use a smaller matrix.")
        matrix = np.full((len(rows), len(columns)), np.nan)
        for pair, measured in samples.items():
            # A negative value is kept, so that a median cannot hide it.
            matrix[pair] = min(measured) if min(measured) < 0 else statistics.median(measured)
        if repeated := sum(len(measured) > 1 for measured in samples.values()):
            notes += (f"took the median for {counted(repeated, 'pair')} with several values",)
        return LabelledMatrix(
            list(rows), list(columns), matrix, (*grid.notes, *notes), entries.ratio
        )


def split_header(rows: list[Row], has_header: bool) -> tuple[list[str], list[Row]]:
    """A single row is never a header."""
    if has_header and len(rows) > 1:
        return rows[0].cells, rows[1:]
    return [], rows
