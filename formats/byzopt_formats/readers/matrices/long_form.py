"""A matrix in long form: a row of the file for each pair, with its value."""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from byzopt_formats.readers.grid import Grid, Row, spread
from byzopt_formats.readers.labelled_matrix import Labelled, entries, is_entry
from byzopt_formats.readers.labels import likeness, title_terms
from byzopt_model.errors import ScenarioError, counted, listed
from byzopt_model.limits import CELLS


class LongForm(NamedTuple):
    header: list[str]
    """Empty where the file has none."""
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
        """The one column of numbers, narrowed down by each set of words in its title in turn."""
        width = len(self.header or self.body[0].cells)
        sample = [row.cells for row in spread(self.body) if len(row.cells) == width]
        others = [at for at in range(width) if at not in self.ends]
        found = [at for at in others if any(is_entry(cells[at]) for cells in sample)]
        if self.header:
            found = [at for at in found if not title_terms(self.header[at]) & avoided] or found
        for words in preferred if self.header else ():
            found = [at for at in found if title_terms(self.header[at]) & words] or found
        if len(found) == 1:
            return found[0]
        titles = listed(repr(self.header[at]) if self.header else str(at + 1) for at in found)
        cause = f"the values may be in any of the columns {titles}" if found else "it has no values"
        raise ScenarioError(cause, remedy)

    def matrix(self, column: int, grid: Grid, repeats_allowed: bool) -> Labelled:
        """Where repeats are allowed, a pair that has several values takes their median."""
        rows: dict[str, int] = {}
        columns: dict[str, int] = {}
        cells = [Row(row.line, [row.cells[column]]) for row in self.body]
        values, notes = entries(cells, grid)
        given: dict[tuple[int, int], list[float]] = {}
        usual: dict[str, str] = {}
        spellings = dict.fromkeys(row.cells[end] for row in self.body for end in self.ends)
        label = {cell: usual.setdefault(likeness(cell), cell) for cell in spellings}
        for row, value in zip(self.body, values[:, 0].tolist(), strict=True):
            first, second = (label[row.cells[end]] for end in self.ends)
            pair = rows.setdefault(first, len(rows)), columns.setdefault(second, len(columns))
            if pair in given and not repeats_allowed:
                cause = f"the pair {first!r}, {second!r} occurs twice"
                raise ScenarioError(cause, "Keep one of them.", row.place)
            if not np.isnan(value):
                given.setdefault(pair, []).append(value)
        CELLS.enforce(len(rows) * len(columns), "Use a smaller matrix.")
        matrix = np.full((len(rows), len(columns)), np.nan)
        for pair, measured in given.items():
            # A negative value is kept, so that a median cannot hide it.
            matrix[pair] = min(measured) if min(measured) < 0 else statistics.median(measured)
        if repeated := sum(len(measured) > 1 for measured in given.values()):
            notes += (f"took the median for {counted(repeated, 'pair')} with several values",)
        return Labelled(list(rows), list(columns), matrix, (*grid.notes, *notes))
