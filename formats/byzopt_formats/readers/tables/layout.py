"""Finds a table's header and its rows of data among titles, units, totals and comments."""

import re
from collections.abc import Callable, Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

from byzopt_formats.readers.grid import SUMMARY, WHITESPACE, Grid, Row, skipped, spread, usual_width
from byzopt_formats.readers.labels import folded
from byzopt_formats.readers.numerals import is_integer, is_number, is_word, number
from byzopt_model.errors import ScenarioError, counted

_ONE_CELL_EACH = (
    "Give each row one cell per column, quote a cell with the separator, or set `separator`."
)
_UNIT = re.compile(
    r"[(\[].*|\W*|°.|[kmcµμ]?(g|m|s|l|W|V|A|J|N|Pa|Hz)\d?(/\w{1,3})?|K|h|min|ppm|USD|EUR"
    r"|years?|days?|units?|int|integer|float|double|real|numeric|string|text|continuous|discrete"
)


class _Shape:
    """What the usual row looks like, and so which rows are not data."""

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


class Layout(NamedTuple):
    header: list[str] | None
    body: list[Row]
    """All of one width, which is also the header's."""
    notes: list[str]


def find_layout(grid: Grid, marks: Collection[str], wanted: Collection[str]) -> Layout:
    """`marks` of missing values and `wanted` titles are the user's, folded."""
    rows = [row for row in grid.rows if not row.is_comment]
    if not rows:
        raise ScenarioError("it holds no rows", "Give a table with one row per observation.")
    shape = _Shape(rows, grid.separator, marks)
    first = next((row for row in rows if shape.is_data(row)), rows[0])
    told = grid.options.header
    header = None if told is False else _find_header(shape, grid.rows, first, wanted)
    start = header.line if header else _start_without_header(shape, rows, first, told is False)
    if told and not header:
        header = next(row for row in rows if row.line == start)
    notes = skipped([row for row in grid.rows if row.line < start], "above the table")
    if told is None and header and shape.numeric and header is first:
        notes.append(f"took the numbers on {first.place} for titles; else set `header` to false")
    elif told is None and not header and first.cells == list(map(str, range(max(shape.width, 2)))):
        notes.append(f"took {first.place} for data; if it numbers the columns, set `header`")
    body = [row for row in grid.rows if row.line >= start and row is not header]

    def skip(what: str, unwanted: Callable[[Row], bool]) -> None:
        if found := list(filter(unwanted, body)):
            notes.extend(skipped(found, what))
            body[:] = [row for row in body if not unwanted(row)]

    skip("of comment", lambda row: row.is_comment)
    if header:
        if any(map(is_word, header.cells)) or not told:
            skip("like the header", lambda row: row.cells == header.cells)
        skip("below the header", lambda row: row.line < first.line and shape.is_prose(row))
    if not body:
        raise ScenarioError("it holds no rows of data", "Add rows below the header.")
    last = _last_line(shape, body)
    skip("below the table", lambda row: row.line > last)
    _check_short_rows(shape, body)
    skip("with too few cells", lambda row: len(row.cells) < shape.filled)
    titles = _column_titles(shape, header, body) if header else None
    return Layout(titles, _evened(body, len(titles) if titles else shape.width), notes)


def _start_without_header(shape: _Shape, rows: list[Row], first: Row, told: bool) -> int:
    """Rows with stray words or gaps may stand above the first clean one."""
    above = [row for row in rows if row.line < first.line]
    spaced = shape.separator == WHITESPACE
    start = first.line
    while above and len(above[-1].cells) >= shape.filled and not shape.is_prose(above[-1]):
        if spaced and len(above[-1].cells) != shape.width:
            break
        start = above.pop().line
    if above and above[-1].line + 1 == start and not spaced and not told:
        cells = above[-1].cells
        if len(cells) > 1 and all(map(is_word, cells)):
            raise _mismatch(shape, above[-1])
    return start


def _last_line(shape: _Shape, body: list[Row]) -> int:
    """Where the data end, above any totals and footnotes."""
    labels = {cell for row in spread(body[:-3] or body[:1], 2000) for cell in row.cells[:3]}
    for at in range(len(body) - 1, 0, -1):
        row = body[at]
        label = next(filter(None, row.cells))
        # A full row right under the others is data, even if a word stands for its number.
        full = len(row.cells) == shape.width and all(row.cells[column] for column in shape.used)
        footnote = shape.is_prose(row) and not (full and body[at - 1].line + 1 == row.line)
        if not footnote and not (SUMMARY.fullmatch(label) and label not in labels):
            return row.line
    return body[0].line


def _check_short_rows(shape: _Shape, body: list[Row]) -> None:
    """A few short rows are slips. Many mean wrapped rows, or several tables in one file."""
    short = [row for row in body if len(row.cells) < shape.filled]
    if len(short) == len(body) or len(short) > max(2, len(body) // 10):
        cause = f"{counted(len(short), 'row')} from here on have fewer than {shape.filled} cells"
        raise ScenarioError(cause, _ONE_CELL_EACH, short[0].place)


def _evened(body: list[Row], width: int) -> list[Row]:
    for row in body:
        if len(row.cells) != width:
            if any(row.cells[width:]):
                cause = f"this row has {len(row.cells)} cells, but the table {width} columns"
                raise ScenarioError(cause, _ONE_CELL_EACH, row.place)
            row.cells[:] = row.cells[:width] + [""] * (width - len(row.cells))
    return body


def _find_header(shape: _Shape, rows: list[Row], first: Row, wanted: Collection[str]) -> Row | None:
    """The header at or above the `first` row of data. It may show itself by a `wanted` name."""
    plain = [row for row in rows if not row.is_comment]
    if _heads_row_labels(shape, plain):
        return plain[0]
    if _heads_by_itself(shape, first, plain):
        return first
    above = [row for row in rows if row.line < first.line][-50:]
    widest = max(len(row.cells) for row in plain if row.line >= first.line)
    candidates: list[Row] = []
    below = first
    for row in reversed(above):
        if candidates and (row.line + 1 < below.line or row.is_comment):
            break
        cells = _unmarked(shape, row)
        narrowest = shape.filled - (below is first and not row.is_comment)
        if narrowest <= len(cells) and not any(cells[widest:]) and _are_titles(shape, row, cells):
            candidates.append(row)
        elif candidates or (len(cells) < shape.filled and cells and cells[0].strip("-=_+")):
            break
        below = row
    if not candidates and _heads_by_years(shape, first, plain):
        return first
    # Of equals, max takes the first, which is the nearest to the data.
    return max(candidates, key=lambda row: _rank(_unmarked(shape, row), wanted), default=None)


def _column_titles(shape: _Shape, header: Row, body: list[Row]) -> list[str]:
    titles = _unmarked(shape, header)
    while len(titles) > shape.width and not titles[-1]:
        titles = titles[:-1]
    if len(titles) == shape.filled - 1:
        # R writes no title over its row names.
        labels = [row.cells[0] for row in body]
        counting = all(map(is_integer, labels)) and labels == sorted(labels, key=int)
        if len(set(labels)) < len(labels) or (0 in shape.numeric and not counting):
            raise _mismatch(shape, header)
        titles = ["", *titles]
    return titles + [""] * (shape.width - len(titles))


def _mismatch(shape: _Shape, header: Row) -> ScenarioError:
    names = counted(header.filled, "name")
    cause = f"the header has {names}, but the rows have {counted(shape.filled, 'cell')}"
    return ScenarioError(cause, _ONE_CELL_EACH, header.place)


def _heads_row_labels(shape: _Shape, rows: list[Row]) -> bool:
    """Whether the first row is a header by its empty corner over labels, whatever its titles."""
    corner, *titles = rows[0].cells
    if corner or len(rows) < 4 or shape.is_prose(rows[1]):
        return False
    if not len(titles) == len(set(titles) - {""}) == shape.width - 1:
        return False
    labels = [row.cells[0] for row in rows[1:2000]]
    if len(set(labels)) < len(labels):
        return False
    if all(map(shape.is_word, titles)):
        return not shape.shares_text(rows[0])
    # Numbers beside a gap may be data with a first value missing, unless they run in order.
    values = list(map(number, labels))
    counting = values[0] in (0, 1) and all(b == a + 1 for a, b in pairwise(values))
    labelled = all(map(shape.is_word, labels)) or (_in_order(values) and len(titles) > 3)
    return counting or (labelled and len(titles) > 2 and _in_order(list(map(number, titles))))


def _in_order(values: list[float]) -> bool:
    return all(a < b for a, b in pairwise(values)) or all(a > b for a, b in pairwise(values))


def _heads_by_years(shape: _Shape, first: Row, rows: list[Row]) -> bool:
    """Whether the row gives years, in order, over columns of other numbers."""
    titles = shape.at_numbers(first.cells)
    if len(titles) < 3 or not _are_years(titles) or not _in_order(list(map(number, titles))):
        return False
    below = [shape.at_numbers(row.cells) for row in rows[:100] if row.line > first.line]
    return len(below) > 1 and not any(map(_are_years, zip(*below[:20], strict=False)))


def _are_years(cells: Sequence[str]) -> bool:
    return all(is_integer(cell) and 1800 <= int(cell) <= 2100 for cell in cells)


def _heads_by_itself(shape: _Shape, first: Row, rows: list[Row]) -> bool:
    """Whether a row that looks like data is a header: texts that never recur, or a count."""
    rest = [row.cells for row in rows[:2000] if row.line > first.line]
    if not shape.numeric:
        # A title may be a level too, as "smoker" is, so the columns of levels vote.
        columns = list(zip(first.cells, *rest, strict=False))
        recur = sum(title != "" and title in cells for title, *cells in columns)
        fresh = sum(t not in cells and 2 * len(set(cells)) <= len(cells) for t, *cells in columns)
        return not recur or fresh > recur
    titles = [cell for cell in shape.at_numbers(first.cells) if cell]
    if first is not rows[0] or len(titles) < 2 or not all(map(is_integer, titles)):
        return False
    # A data frame's own titles are 0, 1, 2, and a wide table's are years.
    if not all(int(later) == int(title) + 1 for title, later in pairwise(titles)):
        return False
    if int(titles[0]) != 0 and not 1900 <= int(titles[0]) <= 2100:
        return False
    below = [cell for cells in rest[:20] for cell in shape.at_numbers(cells)]
    return not first.cells[0] or (len(titles) > 2 and not all(map(is_integer, below)))


def _are_titles(shape: _Shape, row: Row, cells: list[str]) -> bool:
    named = sum(map(bool, cells))
    lone = named == 1 < len(shape.used) and bool(cells[0])
    if lone or 2 * named < len(shape.used) or shape.shares_text(row):
        return False
    titles = shape.at_numbers([""] * (shape.filled - len(cells)) + cells)
    numbers = [title for title in titles if is_number(title)]
    words = sum(map(shape.is_word, titles))
    if words > len(numbers):
        return True
    rising = all(map(is_integer, numbers)) and numbers == sorted(set(numbers), key=int)
    return words > 0 and len(numbers) > 1 and rising and int(numbers[0]) in (0, 1)


def _rank(cells: list[str], wanted: Collection[str]) -> tuple[bool, bool, int]:
    """Group names leave gaps or repeat. The first cell does not count: an index has no title."""
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells)
    named = any(folded(cell) in wanted for cell in cells)
    return named, 2 * units <= len(cells), len(set(cells[1:]) - {""})


def _unmarked(shape: _Shape, row: Row) -> list[str]:
    """A header's cells without the "#" or "Data:" that may lead them."""
    lead, *rest = row.cells
    if shape.separator == WHITESPACE:
        if len(rest) == shape.width and lead.endswith(":"):
            return rest
    elif len(lead) == 1 or re.match(r"%\S", lead):
        return row.cells  # "#" and "%fat" are titles in their own right.
    if not row.is_comment:
        return row.cells
    lead = lead.lstrip("#%/ ")
    return [lead, *rest] if lead else rest
