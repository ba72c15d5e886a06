"""What a table's usual row looks like, and so which rows are not data."""

from collections.abc import Collection

from byzopt_formats.readers.grid import Row, spread, usual_width
from byzopt_formats.readers.numerals import is_number, is_word
from byzopt_formats.readers.spelling import folded


class Shape:
    def __init__(self, rows: list[Row], separator: str, marks: Collection[str]) -> None:
        self.separator, self._marks = separator, marks
        self._top = rows[0]
        self.width = usual_width(rows)
        sample = [row.cells for row in spread(rows) if len(row.cells) == self.width]
        sample = [cells for cells in sample if any(map(is_number, cells))] or sample
        columns = list(zip(*sample, strict=True))
        self.used = [at for at, cells in enumerate(columns) if any(cells)]
        self.filled = self.used[-1] + 1
        """The width without empty columns at the end."""
        self.numeric = [
            at
            for at in self.used
            if sum(map(is_number, columns[at])) >= max(sum(map(self.is_word, columns[at])), 1)
        ]
        self._texts = {at: set(columns[at]) - {""} for at in set(self.used) - set(self.numeric)}

    def is_data(self, row: Row) -> bool:
        """Whether the row is beyond doubt one of data. A row with a stray word is not."""
        if len(row.cells) < self.filled or any(row.cells[self.width :]):
            return False
        if not self.numeric:
            return 2 * row.filled > len(self.used)
        cells = self.at_numbers(row.cells)
        return 2 * sum(map(is_number, cells)) > len(cells) and not any(map(self.is_word, cells))

    def is_prose(self, row: Row) -> bool:
        """Whether the row has neither the numbers nor the texts that rows of data have."""
        cells = self.at_numbers(row.cells)
        if not self.numeric or any(map(is_number, cells)) or self.shares_text(row):
            return False
        return any(map(self.is_word, cells)) or not any(cells)

    def shares_text(self, row: Row) -> bool:
        if len(row.cells) != self.width or any(map(is_number, row.cells)):
            return False
        # A title may be one of its column's levels too, but strays seldom differ within a row.
        if row is self._top and len(set(filter(self.is_word, self.at_numbers(row.cells)))) > 1:
            return False
        return bool(self._texts) and all(row.cells[at] in seen for at, seen in self._texts.items())

    def at_numbers(self, cells: list[str]) -> list[str]:
        return [cells[at] for at in self.numeric if at < len(cells)]

    def is_word(self, cell: str) -> bool:
        return is_word(cell) and not (self._marks and folded(cell) in self._marks)
