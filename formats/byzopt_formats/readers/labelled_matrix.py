"""Extracts a matrix, with any row and column labels, from the text that surrounds it in a grid."""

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
from byzopt_formats.readers.grid import SUMMARY, Grid, Row, even_sample, skipped_note, usual_width
from byzopt_formats.readers.labels import (
    SOURCE,
    TARGET,
    are_mangled_by_r,
    folded,
    terms,
    titled_pair,
)
from byzopt_formats.readers.numerals import is_integer, is_number, is_word
from byzopt_model.errors import ScenarioError, counted
from byzopt_model.limits import CELLS

_FRACTION = re.compile(r"(\d{1,15}) ?/ ?([1-9]\d{0,14})")
_MILLISECONDS = re.compile(r"(?<=\d) ?ms$")
_DIGITS = re.compile(r"^[\W_]*+\d|\d[.,]\d|[=:]\d")


class LabelledMatrix(NamedTuple):
    rows: list[str] | None
    columns: list[str] | None
    values: NDArray[np.float64]
    """NaN where the file has no value."""
    notes: tuple[str, ...] = ()
    ratio: tuple[str, str] | None = None
    """An entry that is written as a fraction or a percentage, and its place."""


def is_entry(cell: str) -> bool:
    return is_number(_MILLISECONDS.sub("", cell)) or _FRACTION.fullmatch(cell) is not None


def is_name(cell: str) -> bool:
    return is_word(cell) and not is_entry(cell)


def is_other_notation(cell: str) -> bool:
    """Whether the cell seems to hold numbers that are no entry, as in 12±3, <1 or 250us."""
    return _DIGITS.search(cell) is not None and is_name(cell)


def notation_error(cell: str, place: str, otherwise: str = "") -> ScenarioError:
    remedy = "Write one plain number in each cell, such as 12.5, and any unit in the title."
    cause = f"{cell[:40]!r} is not a plain number, and its notation is not supported"
    return ScenarioError(cause, f"{remedy} {otherwise}".strip(), place)


def name_columns(rows: Sequence[Row]) -> list[int]:
    """The columns that hold mostly names."""
    sample = [row.cells for row in even_sample(rows)]
    counts = [0] * max(map(len, sample), default=0)
    for cells in sample:
        for index, cell in enumerate(cells):
            counts[index] += is_name(cell)
    return [index for index, count in enumerate(counts) if 2 * count > len(sample)]


def has_name_header(grid: Grid) -> bool:
    cells = grid.rows[0].cells
    titles = [cell for cell in cells[1:] or cells if cell]
    return 2 * sum(is_name(cell) for cell in titles) > len(titles)


def square_matrix(grid: Grid) -> LabelledMatrix:
    """A matrix whose rows and columns index the same set. Labels on one side apply to both."""
    head, *rest = (row.cells for row in grid.rows)
    width = max(map(len, [head, *rest]))
    named_rows = 2 * sum(is_name(cells[0]) for cells in rest) > len(rest)
    has_extra_column = width == len(rest) + 2
    if grid.options.header is False:
        has_header = False
        has_row_labels = named_rows or has_extra_column
    elif grid.options.header or has_name_header(grid):
        has_header = True
        has_row_labels = named_rows or width == len(rest) + 1 or not head[0]
    elif _has_numbered_header(head, rest):
        has_header = True
        has_row_labels = True
    else:
        first_column = [cells[0] for cells in [head, *rest]]
        has_header = not named_rows and width == len(rest) and _is_index_range(head)
        has_row_labels = named_rows or (has_extra_column and _is_index_range(first_column))
    matrix = split_labels(grid, has_header, has_row_labels)
    height, width = matrix.values.shape
    if matrix.rows and matrix.columns:
        if are_mangled_by_r(matrix.rows, matrix.columns):
            return matrix._replace(columns=matrix.rows)
        if height == width and _is_index_range(matrix.rows) and all(map(is_name, matrix.columns)):
            # A data frame's row numbers, which may have been shuffled with their rows.
            order = np.argsort(list(map(int, matrix.rows)))
            return matrix._replace(rows=matrix.columns, values=matrix.values[order])
        return matrix
    if height != width:
        cause = f"the matrix has {counted(height, 'row')} but {counted(width, 'column')}"
        raise ScenarioError(cause, "Make it square, or label its rows and columns.")
    labels = matrix.rows or matrix.columns or list(map(str, range(height)))
    return matrix._replace(rows=labels, columns=labels)


def split_labels(grid: Grid, has_header: bool, has_row_labels: bool) -> LabelledMatrix:
    """Separates the labels in the first row and first column, if any, from the entries."""
    body = grid.rows[1:] if has_header else grid.rows
    first = 1 if has_row_labels else 0
    width = max((len(row.cells) for row in body), default=0) - first
    if width < 1:
        raise ScenarioError("the matrix has no entries", "Add rows of numbers.")
    columns = None
    if has_header:
        titles = grid.rows[0].cells
        has_corner = has_row_labels and (len(titles) > width or not titles[0])
        columns = titles[1:] if has_corner else titles
        width = len(columns)
        widening = all(len(b.cells) == len(a.cells) + 1 for a, b in pairwise(body))
        if has_row_labels and widening and len(body) > 2:
            # A lower triangle, whose rows stop at the diagonal.
            CELLS.enforce(len(body) * width, "Use a smaller matrix.")
            body = [Row(line, cells + [""] * (width + 1 - len(cells))) for line, cells in body]
    for row in body:
        if any(map(is_entry, row.cells[1:])):
            continue
        if len({cell for cell in row.cells[1:] if is_name(cell) and not _DIGITS.match(cell)}) > 1:
            cause = "this row holds titles, as if the file held several matrices"
            raise ScenarioError(cause, "Keep one matrix in the file.", row.place)
    for row in body:
        if len(row.cells) - first != width:
            cause = f"this row has {len(row.cells) - first} entries where {width} are needed"
            raise ScenarioError(cause, "Give every row one entry for each column.", row.place)
    entries = parse_entries([Row(row.line, row.cells[first:]) for row in body], grid)
    rows = [row.cells[0] for row in body] if has_row_labels else None
    if rows and "" in rows:
        place = body[rows.index("")].place
        raise ScenarioError("this row has no label", "Give it one, or remove the row.", place)
    for labels, kind in ((rows, "row"), (columns, "column")):
        check_labels(labels or [], kind)
    return entries._replace(rows=rows, columns=columns, notes=(*grid.notes, *entries.notes))


def parse_entries(rows: Sequence[Row], grid: Grid) -> LabelledMatrix:
    """Parses rows of equal width, without labels. A note says if the decimal mark was ambiguous."""
    CELLS.enforce(len(rows) * len(rows[0].cells), "Use a smaller matrix.")
    without_unit = {cell: _MILLISECONDS.sub("", cell) for row in rows for cell in row.cells}
    numbers = [cell for cell in without_unit.values() if is_number(cell)]
    mark, note = numerals.decimal_mark(numbers, (), grid.separator, grid.options.decimal, "entries")

    def place(cell: str) -> str:
        return next(row.place for row in rows if cell in row.cells)

    value = {}
    for cell, digits in without_unit.items():
        if fraction := _FRACTION.fullmatch(cell):
            value[cell] = int(fraction[1]) / int(fraction[2])
        else:
            value[cell] = numerals.number(digits, mark) / (100 if "%" in cell else 1)
        if not math.isfinite(value[cell]) and cell.casefold() not in numerals.NO_NUMBER:
            if is_other_notation(cell):
                raise notation_error(cell, place(cell))
            remedy = "Correct it, or leave the cell empty."
            raise ScenarioError(f"{cell[:40]!r} is not a finite number", remedy, place(cell))
    entries = (value[cell] for row in rows for cell in row.cells)
    matrix = np.fromiter(entries, np.float64).reshape(len(rows), -1)
    ratios = ((cell, place(cell)) for cell in value if "%" in cell or _FRACTION.fullmatch(cell))
    return LabelledMatrix(None, None, matrix, (note,) if note else (), next(ratios, None))


def check_labels(labels: Sequence[str], kind: str) -> None:
    if "" in labels:
        raise ScenarioError(f"{kind} {labels.index('') + 1} has no label", "Give it one.")
    for label, uses in Counter(labels).most_common(1):
        if uses > 1:
            raise ScenarioError(f"{uses} {kind}s have the label {label!r}", "Keep one of them.")


def merge_labels(rows: Sequence[str], columns: Sequence[str]) -> tuple[list[str], list[int]]:
    """The union of the labels, rows first, and the index of each column label in it.

    Labels are matched exactly, then ignoring case and spacing, then also punctuation and accents.
    """
    labels = list(rows)
    matched: dict[str, int] = {}
    for normalise in (str, folded, lambda label: "".join(terms(label))):
        unmatched = [
            index
            for index in set(range(len(rows))) - set(matched.values())
            if normalise(rows[index])
        ]
        uses = Counter(normalise(rows[index]) for index in unmatched)
        by_key = {
            normalise(rows[index]): index
            for index in unmatched
            if uses[normalise(rows[index])] == 1
        }
        for label in columns:
            if label not in matched and normalise(label) in by_key:
                matched[label] = by_key.pop(normalise(label))
    for label in columns:
        if matched.setdefault(label, len(labels)) == len(labels):
            labels.append(label)
    return labels, [matched[label] for label in columns]


def _has_numbered_header(head: list[str], rest: list[list[str]]) -> bool:
    """Whether the first row holds the same numeric labels as the first column."""
    row_labels = [cells[0] for cells in rest]
    titles = head if rest and len(head) == len(rest[0]) - 1 else head[1:]
    if not rest or len(set(titles)) < len(titles) or set(titles) != set(row_labels):
        return False
    if titles is head or is_word(head[0]):
        return True
    if is_number(head[0]):
        return False
    # An unlabelled symmetric matrix with an empty diagonal has this form too.
    diagonal = [cells[index] for index, cells in enumerate(rest, 1) if cells[index:]]
    return _is_index_range(titles) or any(map(is_number, diagonal))


def _is_index_range(cells: list[str]) -> bool:
    """Whether the cells are a permutation of 0 to n − 1, or of 1 to n."""
    numbers = sorted(int(cell) for cell in cells if is_integer(cell))
    return numbers in (list(range(len(cells))), list(range(1, len(cells) + 1)))


def trim_to_matrix(grid: Grid) -> Grid:
    """The grid without comments, headings, footnotes and empty columns at its sides."""
    rows = [row for row in grid.rows if not row.is_comment]
    numeric = [row for row in rows if any(map(is_entry, row.cells))]
    if not numeric:
        # The widest rows first, since a heading may hold a date.
        for row in sorted(even_sample(rows), key=lambda row: -len(row.cells)):
            for cell in filter(is_other_notation, reversed(row.cells)):
                raise notation_error(cell, row.place)
        raise ScenarioError("it holds no numbers", "Give a matrix, or one row for each pair.")
    width = usual_width(numeric)
    first = next(
        index
        for index, row in enumerate(rows)
        if _starts_matrix(row, rows[index + 1 : index + 2], width)
    )
    first = _header_above_words(rows, first)
    end = len(rows)
    while end > first + 1 and _is_footnote(rows[end - 1], width):
        end -= 1
    notes = skipped_note(rows[:first], "above the matrix")
    notes += skipped_note(rows[end:], "below the matrix")
    rows = rows[first:end]
    filled = {index for row in rows for index, cell in enumerate(row.cells) if cell}
    left = min(filled)
    right = max(filled) + 1
    rows = [Row(row.line, row.cells[left:right] or [""]) for row in rows]
    return _labels_first(replace(grid, rows=rows, notes=(*grid.notes, *notes)))


def _labels_first(grid: Grid) -> Grid:
    """Moves the row labels to the first column, and drops columns of remarks beside the matrix."""
    head, *body = grid.rows
    width = len(head.cells)
    if len(body) < 2 or not has_name_header(grid) or any(len(r.cells) != width for r in body):
        return grid
    named = name_columns(body)
    if len(named) >= width - 1:
        return grid
    for index in named:
        labels = {row.cells[index] for row in body}
        is_square = 2 * len(labels.intersection(head.cells)) > len(body)
        if len(labels) == len(body) and (is_square or named == [width - 1]):
            order = [index, *sorted(set(range(width)) - set(named))]
            rows = [Row(line, [cells[column] for column in order]) for line, cells in grid.rows]
            notes = [f"left out the column {head.cells[each]!r}" for each in named if each != index]
            return replace(grid, rows=rows, notes=(*grid.notes, *notes))
    return grid


def _starts_matrix(row: Row, following: list[Row], width: int) -> bool:
    """Whether the row is the first numeric row, or the header directly above it."""
    if _is_numeric_row(row, width) or not following:
        return True
    if row.filled < max(2, following[0].filled - 1):
        return False
    below = following[0].cells
    return any(map(is_entry, below)) or not is_word(below[-1])


def _header_above_words(rows: list[Row], first: int) -> int:
    """Moves `first` up to the header if the first pairs have values such as "timeout"."""
    top = first
    width = len(rows[first].cells)
    labels = {cell for row in rows[first + 1 :] for cell in row.cells[:2] if is_word(cell)}
    is_pair = rows[first].cells[0] in labels
    while top and len(rows[top - 1].cells) == width and rows[top - 1].filled >= max(width - 1, 3):
        if titled_pair(rows[top].cells, [], SOURCE, TARGET):
            break
        top -= 1
        if is_pair and rows[top].cells[0] not in labels:
            return top
    return top if titled_pair(rows[top].cells, [], SOURCE, TARGET) else first


def _is_numeric_row(row: Row, width: int) -> bool:
    numbers = sum(map(is_entry, row.cells))
    if numbers == row.filled:
        return numbers > 1 or len(row.cells) == width
    padded = row.filled == 2 < width and row.cells[0].endswith(":")
    return numbers > 0 and len(row.cells) == width and not padded


def _is_footnote(row: Row, width: int) -> bool:
    if SUMMARY.fullmatch(row.cells[0]):
        return True
    return len(row.cells) != width and not any(map(is_entry, row.cells))
