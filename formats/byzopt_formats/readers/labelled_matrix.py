"""A matrix in a grid: cut out of the text around it, with any labels of its rows and columns."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt_formats.readers import numerals
from byzopt_formats.readers.grid import SUMMARY, Grid, Row, skipped, spread, usual_width
from byzopt_formats.readers.labels import SOURCE, TARGET, are_respelt, folded, terms, titled_pair
from byzopt_formats.readers.numerals import is_integer, is_number, is_word
from byzopt_model.errors import ScenarioError, counted
from byzopt_model.limits import CELLS

_FRACTION = re.compile(r"(\d{1,15}) ?/ ?([1-9]\d{0,14})")
_MILLISECONDS = re.compile(r"(?<=\d) ?ms$")


class Labelled(NamedTuple):
    rows: list[str] | None
    columns: list[str] | None
    values: NDArray[np.float64]
    """NaN where the file gives none."""
    notes: tuple[str, ...] = ()


def is_entry(cell: str) -> bool:
    return is_number(_MILLISECONDS.sub("", cell)) or _FRACTION.fullmatch(cell) is not None


def is_name(cell: str) -> bool:
    return is_word(cell) and not is_entry(cell)


def worded_columns(rows: Sequence[Row]) -> list[int]:
    """The columns that hold mostly names."""
    sample = [row.cells for row in spread(rows)]
    counts = [0] * max(map(len, sample), default=0)
    for cells in sample:
        for at, cell in enumerate(cells):
            counts[at] += is_name(cell)
    return [at for at, count in enumerate(counts) if 2 * count > len(sample)]


def has_worded_header(grid: Grid) -> bool:
    cells = grid.rows[0].cells
    titles = [cell for cell in cells[1:] or cells if cell]
    return 2 * sum(is_name(cell) for cell in titles) > len(titles)


def square(grid: Grid) -> Labelled:
    """A matrix between the same kind of thing on both sides. A lone set of labels serves both."""
    head, *rest = (row.cells for row in grid.rows)
    width = max(map(len, [head, *rest]))
    worded = 2 * sum(is_name(cells[0]) for cells in rest) > len(rest)
    if grid.options.header is False:
        header, side = False, worded or width == len(rest) + 2
    elif grid.options.header or has_worded_header(grid):
        header, side = True, worded or width == len(rest) + 1 or not head[0]
    elif _has_numbered_header(head, rest):
        header = side = True
    else:
        header = not worded and width == len(rest) and _counts_up(head)
        side = worded or (width == len(rest) + 2 and _counts_up([c[0] for c in [head, *rest]]))
    matrix = framed(grid, header, side)
    height, width = matrix.values.shape
    if matrix.rows and matrix.columns:
        if are_respelt(matrix.rows, matrix.columns):
            return matrix._replace(columns=matrix.rows)
        if height == width and _counts_up(matrix.rows) and all(map(is_name, matrix.columns)):
            # A data frame's row numbers, which may have been shuffled with their rows.
            order = np.argsort(list(map(int, matrix.rows)))
            return matrix._replace(rows=matrix.columns, values=matrix.values[order])
        return matrix
    if height != width:
        cause = f"the matrix has {counted(height, 'row')} but {counted(width, 'column')}"
        raise ScenarioError(cause, "Make it square, or label its rows and columns.")
    labels = matrix.rows or matrix.columns or list(map(str, range(height)))
    return matrix._replace(rows=labels, columns=labels)


def framed(grid: Grid, header: bool, side: bool) -> Labelled:
    """The matrix, given whether its first row and its first column hold labels."""
    body = grid.rows[header:]
    width = max((len(row.cells) for row in body), default=0) - side
    if width < 1:
        raise ScenarioError("the matrix has no entries", "Add rows of numbers.")
    columns = None
    if header:
        titles = grid.rows[0].cells
        columns = titles[1:] if side and (len(titles) > width or not titles[0]) else titles
        width = len(columns)
        if side and all(len(b.cells) == len(a.cells) + 1 for a, b in pairwise(body)) and body[2:]:
            # A lower triangle, whose rows stop at the diagonal.
            CELLS.enforce(len(body) * width, "Use a smaller matrix.")
            body = [Row(at, cells + [""] * (width + 1 - len(cells))) for at, cells in body]
    for row in body:
        if not any(map(is_entry, row.cells[1:])) and len(set(filter(is_name, row.cells[1:]))) > 1:
            cause = "this row holds titles, as if the file held several matrices"
            raise ScenarioError(cause, "Keep one matrix in the file.", row.place)
    for row in body:
        if len(row.cells) - side != width:
            cause = f"this row has {len(row.cells) - side} entries where {width} are needed"
            raise ScenarioError(cause, "Give every row one entry for each column.", row.place)
    values, notes = entries([Row(row.line, row.cells[side:]) for row in body], grid)
    rows = [row.cells[0] for row in body] if side else None
    if rows and "" in rows:
        place = body[rows.index("")].place
        raise ScenarioError("this row has no label", "Give it one, or remove the row.", place)
    for labels, kind in ((rows, "row"), (columns, "column")):
        check_labels(labels or [], kind)
    return Labelled(rows, columns, values, (*grid.notes, *notes))


def entries(rows: Sequence[Row], grid: Grid) -> tuple[NDArray[np.float64], tuple[str, ...]]:
    """The numbers in rows of one width, and a note if their decimal mark was in doubt."""
    CELLS.enforce(len(rows) * len(rows[0].cells), "Use a smaller matrix.")
    bare = {cell: _MILLISECONDS.sub("", cell) for row in rows for cell in row.cells}
    numbers = [cell for cell in bare.values() if is_number(cell)]
    mark, note = numerals.decimal_mark(numbers, (), grid.separator, grid.options.decimal, "entries")
    value = {}
    for cell, digits in bare.items():
        if fraction := _FRACTION.fullmatch(cell):
            value[cell] = int(fraction[1]) / int(fraction[2])
        else:
            value[cell] = numerals.number(digits, mark) / (100 if "%" in cell else 1)
        if not math.isfinite(value[cell]) and cell.casefold() not in numerals.NO_NUMBER:
            place = next(row.place for row in rows if cell in row.cells)
            remedy = "Correct it, or leave the cell empty."
            raise ScenarioError(f"{cell[:40]!r} is not a finite number", remedy, place)
    return np.array([[value[cell] for cell in row.cells] for row in rows]), (note,) if note else ()


def check_labels(labels: Sequence[str], kind: str) -> None:
    if "" in labels:
        raise ScenarioError(f"{kind} {labels.index('') + 1} has no label", "Give it one.")
    for label, uses in Counter(labels).most_common(1):
        if uses > 1:
            raise ScenarioError(f"{uses} {kind}s have the label {label!r}", "Keep one of them.")


def united(rows: Sequence[str], columns: Sequence[str]) -> tuple[list[str], list[int]]:
    """All labels, the rows' first, and where each column's is among them, however spelt."""
    labels = list(rows)
    found: dict[str, int] = {}
    for form in (str, folded, lambda label: "".join(terms(label))):
        free = [at for at in set(range(len(rows))) - set(found.values()) if form(rows[at])]
        uses = Counter(form(rows[at]) for at in free)
        alike = {form(rows[at]): at for at in free if uses[form(rows[at])] == 1}
        for label in columns:
            if label not in found and form(label) in alike:
                found[label] = alike.pop(form(label))
    for label in columns:
        if found.setdefault(label, len(labels)) == len(labels):
            labels.append(label)
    return labels, [found[label] for label in columns]


def _has_numbered_header(head: list[str], rest: list[list[str]]) -> bool:
    """Whether numbers in the first row label the columns, as they do the rows."""
    side = [cells[0] for cells in rest]
    titles = head if rest and len(head) == len(rest[0]) - 1 else head[1:]
    if not rest or len(set(titles)) < len(titles) or set(titles) != set(side):
        return False
    if titles is head or is_word(head[0]):
        return True
    if is_number(head[0]):
        return False
    # A bare symmetric matrix with an empty diagonal has this form too.
    diagonal = [cells[at] for at, cells in enumerate(rest, 1) if cells[at:]]
    return _counts_up(titles) or any(map(is_number, diagonal))


def _counts_up(cells: list[str]) -> bool:
    numbers = sorted(int(cell) for cell in cells if is_integer(cell))
    return numbers in (list(range(len(cells))), list(range(1, len(cells) + 1)))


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
