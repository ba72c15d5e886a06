"""Cuts a matrix, square or in long form, out of what stands around it in a grid."""

from dataclasses import replace

from byzopt_formats.readers.grid import SUMMARY, Grid, Row, skipped, usual_width
from byzopt_formats.readers.labelled import has_worded_header, is_entry, worded_columns
from byzopt_formats.readers.numerals import is_word
from byzopt_formats.readers.spelling import SOURCE, TARGET, titled_pair
from byzopt_model.errors import ScenarioError


def trimmed(grid: Grid) -> Grid:
    """The grid without comments, titles, footnotes and empty columns at its sides."""
    rows = [row for row in grid.rows if not row.is_comment]
    holding = [row for row in rows if any(map(is_entry, row.cells))]
    if not holding:
        raise ScenarioError("it holds no numbers", "Give a matrix, or one row for each pair.")
    width = usual_width(holding)
    first = next(at for at, row in enumerate(rows) if _begins(row, rows[at + 1 : at + 2], width))
    first = _above_words(rows, first)
    end = len(rows)
    while end > first + 1 and _is_footnote(rows[end - 1], width):
        end -= 1
    notes = skipped(rows[:first], "above the matrix") + skipped(rows[end:], "below the matrix")
    rows = rows[first:end]
    filled = {at for row in rows for at, cell in enumerate(row.cells) if cell}
    left, right = min(filled), max(filled) + 1
    rows = [Row(row.line, row.cells[left:right] or [""]) for row in rows]
    return _labels_first(replace(grid, rows=rows, notes=(*grid.notes, *notes)))


def _labels_first(grid: Grid) -> Grid:
    """Brings the rows' labels to the front, and leaves out remarks beside a square matrix."""
    head, *body = grid.rows
    width = len(head.cells)
    if len(body) < 2 or not has_worded_header(grid) or any(len(r.cells) != width for r in body):
        return grid
    worded = worded_columns(body)
    for at in worded if len(worded) < width - 1 else ():
        labels = {row.cells[at] for row in body}
        is_square = 2 * len(labels.intersection(head.cells)) > len(body)
        if len(labels) == len(body) and (is_square or worded == [width - 1]):
            order = [at, *sorted(set(range(width)) - set(worded))]
            rows = [Row(line, [cells[column] for column in order]) for line, cells in grid.rows]
            notes = [f"left out the column {head.cells[each]!r}" for each in worded if each != at]
            return replace(grid, rows=rows, notes=(*grid.notes, *notes))
    return grid


def _begins(row: Row, following: list[Row], width: int) -> bool:
    """Whether the row is the first of numbers, or the header right above it."""
    if _is_numbers(row, width) or not following:
        return True
    if row.filled < max(2, following[0].filled - 1):
        return False
    below = following[0].cells
    return any(map(is_entry, below)) or not is_word(below[-1])


def _above_words(rows: list[Row], first: int) -> int:
    """The header, where the pairs right below it have a word such as "timeout" for a value."""
    top, width = first, len(rows[first].cells)
    labels = {cell for row in rows[first + 1 :] for cell in row.cells[:2] if is_word(cell)}
    is_pair = rows[first].cells[0] in labels
    while top and len(rows[top - 1].cells) == width and rows[top - 1].filled >= max(width - 1, 3):
        if titled_pair(rows[top].cells, [], SOURCE, TARGET):
            break
        top -= 1
        if is_pair and rows[top].cells[0] not in labels:
            return top
    return top if titled_pair(rows[top].cells, [], SOURCE, TARGET) else first


def _is_numbers(row: Row, width: int) -> bool:
    numbers = sum(map(is_entry, row.cells))
    if numbers == row.filled:
        return numbers > 1 or len(row.cells) == width
    padded = row.filled == 2 < width and row.cells[0].endswith(":")
    return numbers > 0 and len(row.cells) == width and not padded


def _is_footnote(row: Row, width: int) -> bool:
    if SUMMARY.fullmatch(row.cells[0]):
        return True
    return len(row.cells) != width and not any(map(is_entry, row.cells))
