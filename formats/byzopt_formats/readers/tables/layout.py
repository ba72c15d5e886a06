"""Finds a table's rows of data among titles, units, totals and comments."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from byzopt_formats.readers.grid import SUMMARY, WHITESPACE, Grid, Row, skipped, spread
from byzopt_formats.readers.numerals import is_word
from byzopt_formats.readers.tables.header import ONE_CELL_EACH, column_titles, find_header, mismatch
from byzopt_formats.readers.tables.shape import Shape
from byzopt_model.errors import ScenarioError, counted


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
    shape = Shape(rows, grid.separator, marks)
    first = next((row for row in rows if shape.is_data(row)), rows[0])
    told = grid.keys.header
    header = None if told is False else find_header(shape, grid.rows, first, wanted)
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
    titles = column_titles(shape, header, body) if header else None
    return Layout(titles, _evened(body, len(titles) if titles else shape.width), notes)


def _start_without_header(shape: Shape, rows: list[Row], first: Row, told: bool) -> int:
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
            raise mismatch(shape, above[-1])
    return start


def _last_line(shape: Shape, body: list[Row]) -> int:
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


def _check_short_rows(shape: Shape, body: list[Row]) -> None:
    """A few short rows are slips. Many mean wrapped rows, or several tables in one file."""
    short = [row for row in body if len(row.cells) < shape.filled]
    if len(short) == len(body) or len(short) > max(2, len(body) // 10):
        cause = f"{counted(len(short), 'row')} from here on have fewer than {shape.filled} cells"
        raise ScenarioError(cause, ONE_CELL_EACH, short[0].place)


def _evened(body: list[Row], width: int) -> list[Row]:
    for row in body:
        if len(row.cells) != width:
            if any(row.cells[width:]):
                cause = f"this row has {len(row.cells)} cells, but the table {width} columns"
                raise ScenarioError(cause, ONE_CELL_EACH, row.place)
            row.cells[:] = row.cells[:width] + [""] * (width - len(row.cells))
    return body
