"""What R and pandas add when they save a data frame: row numbers, and titles of their own."""

import re
from collections.abc import Sequence

from byzopt_formats.readers.grid import Row
from byzopt_formats.readers.numerals import is_integer, is_word
from byzopt_formats.readers.spelling import SOURCE, TARGET, titled_pair, twin_pair


def without_row_numbers(rows: list[Row]) -> list[Row] | None:
    """A header and rows of pairs without the untitled row numbers before them, if they have any."""
    head, *body = rows
    width = len(body[0].cells) if body else 0
    if width < 3 or not all(len(r.cells) == width and is_integer(r.cells[0]) for r in body):
        return None
    if len({row.cells[0] for row in body}) < len(body):
        return None
    if len(head.cells) == width and not head.cells[0] and all(head.cells[1:]):
        head = Row(head.line, head.cells[1:])
    elif not _lacks_corner(head.cells, body):
        return None
    return [head, *(Row(row.line, row.cells[1:]) for row in body)]


def are_respelt(rows: Sequence[str], columns: Sequence[str]) -> bool:
    """Whether the columns have the rows' labels as R spells them: V1 or X1 for 1, a.b for a-b."""
    return len(rows) == len(columns) and all(
        re.sub(r"\W", ".", row) in (column, column.removeprefix("X"), column.removeprefix("V"))
        for row, column in zip(rows, columns, strict=True)
    )


def _lacks_corner(titles: list[str], body: list[Row]) -> bool:
    """Tells a header one short, as R writes it, from a title or one that omits the weights."""
    if len(titles) != len(body[0].cells) - 1 or not all(map(is_word, titles)):
        return False
    if is_word(body[0].cells[1]):
        return True
    known = titled_pair(titles, [], SOURCE, TARGET) or twin_pair(titles)
    whole = all(is_integer(cell) for row in body for cell in row.cells[1:3])
    # In a ring or a path, the first two columns both differ in every row.
    chain = len({row.cells[1] for row in body if row.cells[1] != row.cells[0]}) == len(body)
    return bool(known) and whole and not chain
