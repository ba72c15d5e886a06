"""Tells a table's header from its data, and from the titles and units around it."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

from byzopt_formats.readers.grid import WHITESPACE, Row
from byzopt_formats.readers.numerals import is_integer, is_number, number
from byzopt_formats.readers.spelling import folded
from byzopt_formats.readers.tables.shape import Shape
from byzopt_model.errors import ScenarioError, counted

ONE_CELL_EACH = (
    "Give each row one cell per column, quote a cell with the separator, or set `separator`."
)
_UNIT = re.compile(
    r"[(\[].*|\W*|°.|[kmcµμ]?(g|m|s|l|W|V|A|J|N|Pa|Hz)\d?(/\w{1,3})?|K|h|min|ppm|USD|EUR"
    r"|years?|days?|units?|int|integer|float|double|real|numeric|string|text|continuous|discrete"
)


def find_header(shape: Shape, rows: list[Row], first: Row, wanted: Collection[str]) -> Row | None:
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


def column_titles(shape: Shape, header: Row, body: list[Row]) -> list[str]:
    titles = _unmarked(shape, header)
    while len(titles) > shape.width and not titles[-1]:
        titles = titles[:-1]
    if len(titles) == shape.filled - 1:
        # R writes no title over its row names.
        labels = [row.cells[0] for row in body]
        counting = all(map(is_integer, labels)) and labels == sorted(labels, key=int)
        if len(set(labels)) < len(labels) or (0 in shape.numeric and not counting):
            raise mismatch(shape, header)
        titles = ["", *titles]
    return titles + [""] * (shape.width - len(titles))


def mismatch(shape: Shape, header: Row) -> ScenarioError:
    names = counted(header.filled, "name")
    cause = f"the header has {names}, but the rows have {counted(shape.filled, 'cell')}"
    return ScenarioError(cause, ONE_CELL_EACH, header.place)


def _heads_row_labels(shape: Shape, rows: list[Row]) -> bool:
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


def _heads_by_years(shape: Shape, first: Row, rows: list[Row]) -> bool:
    """Whether the row gives years, in order, over columns of other numbers."""
    titles = shape.at_numbers(first.cells)
    if len(titles) < 3 or not _are_years(titles) or not _in_order(list(map(number, titles))):
        return False
    below = [shape.at_numbers(row.cells) for row in rows[:100] if row.line > first.line]
    return len(below) > 1 and not any(map(_are_years, zip(*below[:20], strict=False)))


def _are_years(cells: Sequence[str]) -> bool:
    return all(is_integer(cell) and 1800 <= int(cell) <= 2100 for cell in cells)


def _heads_by_itself(shape: Shape, first: Row, rows: list[Row]) -> bool:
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


def _are_titles(shape: Shape, row: Row, cells: list[str]) -> bool:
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


def _unmarked(shape: Shape, row: Row) -> list[str]:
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
