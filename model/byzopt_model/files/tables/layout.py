"""Finds the header and the rows of data among titles, units, totals and comments."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from byzopt_model.errors import ScenarioError, counted
from byzopt_model.files.grid import WHITESPACE, Grid, Row, skipped, spread, usual_width
from byzopt_model.files.numerals import is_integer, is_number, is_word

_SUMMARY = re.compile(r"(grand |sub)?totals?\b.{0,20}|(sum|summe|gesamt|mean|average):?", re.I)
_QUOTE_CELLS = "Give each row one cell per column, and quote a cell that holds the separator."


class Layout(NamedTuple):
    header: list[str] | None
    body: list[Row]
    """All of one width, which is also the header's."""
    notes: list[str]


def find_layout(grid: Grid, is_missing: Callable[[str], bool]) -> Layout:
    rows = [row for row in grid.rows if not row.is_comment]
    if not rows:
        raise ScenarioError("it holds no rows", "Give a table with one row per observation.")
    shape = _Shape(rows, grid.separator, is_missing)
    first = next((row for row in rows if shape.is_data(row)), rows[0])
    if shape.heads_by_itself(first, rows):
        header: Row | None = first
    else:
        header = shape.header_among([row for row in grid.rows if row.line < first.line], first)
    start = header.line + 1 if header else shape.start_without_header(rows, first)
    titles = [row for row in grid.rows if row.line < (header.line if header else start)]
    notes = skipped(titles, "above the table")
    notes += skipped(
        [row for row in grid.rows if row.line >= start and row.is_comment], "of comment"
    )
    body = [row for row in rows if row.line >= start]
    units = [row for row in body if row.line < first.line and shape.is_prose(row)]
    notes += skipped(units, "between the header and the numbers")
    unit_lines = {row.line for row in units}
    body = [row for row in body if row.line not in unit_lines]
    end = shape.end_of(body)
    notes += skipped(body[end:], "below the table")
    body = body[:end]
    if header:
        notes += skipped([row for row in body if row.cells == header.cells], "like the header")
        body = [row for row in body if row.cells != header.cells]
    notes += skipped([row for row in body if len(row.cells) < shape.filled], "with too few cells")
    body = [row for row in body if len(row.cells) >= shape.filled]
    if not body:
        raise ScenarioError("it holds no rows of data", "Add rows below the header.")
    names = shape.names(header, body) if header else None
    return Layout(names, _evened(body, max(shape.width, len(names or ()))), notes)


class _Shape:
    """What the usual row looks like: how wide it is, and where its numbers stand."""

    def __init__(self, rows: list[Row], separator: str, is_missing: Callable[[str], bool]) -> None:
        self.separator, self.is_missing = separator, is_missing
        self.width = usual_width(rows)
        sample = [row.cells for row in spread(rows) if len(row.cells) == self.width]
        sample = [cells for cells in sample if any(map(is_number, cells))] or sample
        columns = list(zip(*sample, strict=True))
        self.used = [at for at, cells in enumerate(columns) if any(cells)]
        self.filled = self.used[-1] + 1
        self.numeric = [
            at
            for at in self.used
            if sum(map(is_number, columns[at])) >= max(sum(map(self._is_word, columns[at])), 1)
        ]

    def is_data(self, row: Row) -> bool:
        cells = self._at_numbers(row.cells)
        if len(row.cells) < self.filled or any(row.cells[self.width :]):
            return False
        if not self.numeric:
            return 2 * sum(map(bool, row.cells)) > len(self.used)
        return 2 * sum(map(is_number, cells)) > len(cells) and not any(map(self._is_word, cells))

    def is_prose(self, row: Row) -> bool:
        cells = self._at_numbers(row.cells)
        if not self.numeric or any(map(is_number, cells)):
            return False
        return any(map(self._is_word, cells)) or not any(cells)

    def heads_by_itself(self, first: Row, rows: list[Row]) -> bool:
        """Whether the first row that looks like data is a header: all text, or counting up."""
        rest = [row.cells for row in rows[:2000] if row.line > first.line]
        if not self.numeric:
            pairs = (zip(first.cells, cells, strict=False) for cells in rest)
            return not any(name == cell != "" for pair in pairs for name, cell in pair)
        titles = [cell for cell in self._at_numbers(first.cells) if cell]
        if first is not rows[0] or len(titles) < 2 or not all(map(is_integer, titles)):
            return False
        # A data frame's own titles are 0, 1, 2, and a wide table's are years.
        if not all(int(later) == int(title) + 1 for title, later in pairwise(titles)):
            return False
        if int(titles[0]) != 0 and not 1900 <= int(titles[0]) <= 2100:
            return False
        below = [cell for cells in rest[:20] for cell in self._at_numbers(cells)]
        return not first.cells[0] or (len(titles) > 2 and not all(map(is_integer, below)))

    def header_among(self, above: list[Row], first: Row) -> Row | None:
        """The row above the data that names the most columns, unlike units or group names."""
        best, most, below = None, 0, first
        for row in reversed(above[-50:]):
            if best and (row.line + 1 < below.line or row.is_comment):
                break
            cells = self._unmarked(row)
            if self._names_columns(cells, row):
                count = len({cell for cell in cells if cell and cell[0] not in "([-"})
                if count >= most:
                    best, most = row, count
            elif best or (self.separator == WHITESPACE and len(cells) < self.filled):
                break
            below = row
        return best

    def start_without_header(self, rows: list[Row], first: Row) -> int:
        above = [row for row in rows if row.line < first.line]
        start = first.line
        while above and len(above[-1].cells) >= self.filled and not self.is_prose(above[-1]):
            if self.separator == WHITESPACE and len(above[-1].cells) != self.width:
                break
            start = above.pop().line
        if above and above[-1].line + 1 == start and self.separator != WHITESPACE:
            cells = above[-1].cells
            if len(cells) > 1 and all(map(is_word, cells)):
                raise self._mismatch(above[-1])
        return start

    def end_of(self, body: list[Row]) -> int:
        end = len(body)
        while end > 1 and (self.is_prose(body[end - 1]) or self._sums_up(body, end - 1)):
            end -= 1
        return end

    def names(self, header: Row, body: list[Row]) -> list[str]:
        names = self._unmarked(header)
        while len(names) > self.width and not names[-1]:
            names = names[:-1]
        if len(names) == self.filled - 1:
            # R writes no title over its row names.
            labels = [row.cells[0] for row in body]
            counting = all(map(is_integer, labels)) and labels == sorted(labels, key=int)
            if len(set(labels)) < len(labels) or (0 in self.numeric and not counting):
                raise self._mismatch(header)
            names = ["", *names]
        if len(names) > max(len(row.cells) for row in body):
            raise self._mismatch(header)
        return names + [""] * (self.width - len(names))

    def _names_columns(self, cells: list[str], row: Row) -> bool:
        if len(cells) < self.filled - (not row.is_comment):
            return False
        if len(cells) > self.width and (self.separator == WHITESPACE or row.is_comment):
            return False
        if len(cells) == 1 < self.filled and self.separator != WHITESPACE:
            return False
        named = sum(map(bool, cells))
        if 2 * named < len(self.used) or (named == 1 < len(self.used) and cells[0]):
            return False
        titles = self._at_numbers([""] * (self.filled - len(cells)) + cells)
        numbers = [title for title in titles if is_number(title)]
        words = sum(map(self._is_word, titles))
        if words > len(numbers):
            return True
        rising = all(map(is_integer, numbers)) and numbers == sorted(set(numbers), key=int)
        return words > 0 and len(numbers) > 1 and rising and int(numbers[0]) in (0, 1)

    def _unmarked(self, row: Row) -> list[str]:
        """A header's cells without the "#" or "Data:" that may lead them."""
        lead, *rest = row.cells
        if self.separator == WHITESPACE and len(rest) == self.width and lead.endswith(":"):
            return rest
        if not row.is_comment or (len(lead) == 1 and self.separator != WHITESPACE):
            return row.cells
        if lead.startswith("%") and self.separator != WHITESPACE and lead[1] != " ":
            return row.cells
        lead = lead.lstrip("#%/ ")
        return [lead, *rest] if lead else rest

    def _sums_up(self, body: list[Row], at: int) -> bool:
        label = next(cell for cell in body[at].cells if cell)
        if not _SUMMARY.fullmatch(label):
            return False
        return not any(label in row.cells for row in spread(body[:at], 2000))

    def _mismatch(self, header: Row) -> ScenarioError:
        names = counted(sum(map(bool, header.cells)), "name")
        cause = f"the header has {names}, but the rows have {counted(self.filled, 'cell')}"
        return ScenarioError(cause, _QUOTE_CELLS, header.place)

    def _at_numbers(self, cells: list[str]) -> list[str]:
        return [cells[at] for at in self.numeric if at < len(cells)]

    def _is_word(self, cell: str) -> bool:
        return is_word(cell) and not self.is_missing(cell)


def _evened(body: list[Row], width: int) -> list[Row]:
    for row in body:
        if len(row.cells) != width:
            if any(row.cells[width:]):
                cause = f"this row has {len(row.cells)} cells, but the table {width} columns"
                raise ScenarioError(cause, _QUOTE_CELLS, row.place)
            row.cells[:] = row.cells[:width] + [""] * (width - len(row.cells))
    return body
