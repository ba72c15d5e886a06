"""Adjacency matrices: an entry that is neither zero nor empty is an edge from row to column."""

from dataclasses import replace

import numpy as np

from byzopt_formats.readers.graphs.builder import GraphBuilder
from byzopt_formats.readers.grid import Grid, Row
from byzopt_formats.readers.labelled_matrix import LabelledMatrix, is_entry, is_name, merge_labels
from byzopt_formats.readers.labels import are_mangled_by_r, folded
from byzopt_formats.readers.numerals import is_integer, number
from byzopt_model.errors import ScenarioError, listed

_DIGITS = {"true": "1", "false": "0"}


def booleans_to_digits(grid: Grid) -> Grid:
    """Converts a matrix of true and false to 1 and 0. Any other grid is returned unchanged."""
    last = [cell.casefold() for cell in grid.rows[-1].cells[1:] if cell]
    if len(last) < 2 or not _DIGITS.keys() >= set(last):
        return grid
    rows = [Row(line, [_DIGITS.get(c.casefold(), c) for c in cells]) for line, cells in grid.rows]
    return replace(grid, rows=rows)


def is_matrix(grid: Grid) -> bool:
    """Whether the rows form a matrix, possibly a malformed one, rather than an edge list."""
    head, *rest = (row.cells for row in grid.rows)
    if not rest or len(rest[0]) < 2:
        return False
    height = len(grid.rows)
    width = len(rest[0])
    row_labels = {folded(cells[0]) for cells in rest}
    titles = {folded(cell) for cell in head}
    is_numeric = not any(is_name(cell) for cells in rest[:50] for cell in cells[1:])
    if not is_numeric:
        return len(row_labels) == len(rest) > 2 and row_labels <= titles
    labelled = len(head) < width or not is_entry(head[0])
    mostly_shared = 2 * len(row_labels & titles) > len(row_labels)
    if width > 2 and labelled and len(row_labels) == len(rest) and mostly_shared:
        return True
    if are_mangled_by_r([cells[0] for cells in rest], head[1 - width :]) and width > 2 and labelled:
        return True
    if (
        not head[0]
        and len(rest) == width - 1 > 2
        and _has_zero_diagonal([cells[1:] for cells in rest])
    ):
        return True
    if is_name(rest[0][0]):
        return width == height + 1 and not any(map(is_name, head[1:]))
    body = rest if any(map(is_name, head)) else [head, *rest]
    if width == 2:
        return False
    if len(body) == width and all(len(cells) == width for cells in body):
        return _is_adjacency_square(body, grid.rows[0].place)
    # Edges between agents 0 and 1 alone would not need so many rows.
    ends = {cell for cells in body for cell in cells[:2]}
    if len(body) > 2 and all(not cell or number(cell) in (0, 1) for cell in ends):
        return True
    fractional = any(is_entry(cell) and not _is_integral(cell) for cell in ends)
    # With one more row than columns, the first row may be the column numbers.
    below = body[1:] if len(body) == width + 1 and len(set(body[0])) == width else body
    zero_diagonal = _has_zero_diagonal(body[:width]) or _has_zero_diagonal(below[:width])
    return fractional or (width > 3 and zero_diagonal)


def ambiguity_note(grid: Grid, as_matrix: bool) -> list[str]:
    """A note if the grid is 3 by 3 integers, which could be a matrix or three weighted edges."""
    rows = [row.cells for row in grid.rows if not row.is_comment]
    if len(rows) != 3 or not all(len(row) == 3 and all(map(is_integer, row)) for row in rows):
        return []
    chosen = "a matrix" if as_matrix else "weighted edges"
    other = "edges" if as_matrix else "matrix"
    return [f'read three rows of three integers as {chosen}; otherwise set `format` to "{other}"']


def from_matrix(matrix: LabelledMatrix, sparse: bool = False) -> GraphBuilder:
    """In a `sparse` matrix, an agent may lack its row or its column."""
    height, width = matrix.values.shape
    rows = matrix.rows or matrix.columns or list(map(str, range(height)))
    labels, positions = merge_labels(rows, matrix.columns or rows)
    if not height == width == len(labels) and not (sparse and matrix.rows and matrix.columns):
        without_column = set(range(len(rows))) - set(positions)
        unpaired = labels[len(rows) :] + [rows[index] for index in without_column]
        cause = f"the adjacency matrix is {height} by {width}"
        if unpaired:
            cause += f", with {listed(map(repr, unpaired), most=4)} on one side only"
        raise ScenarioError(cause, "Give every agent one row and one column.")
    builder = GraphBuilder()
    builder.notes += matrix.notes
    builder.states_direction = False
    for label in labels:
        builder.add_node(label)
    weights = np.nan_to_num(matrix.values)
    if (weights < 0).any():
        raise ScenarioError("the adjacency matrix has a negative entry", "Write 0 for no edge.")
    builder.check_edge_limit(int(np.count_nonzero(weights)))
    for source, row in zip(labels, weights, strict=False):
        for column in np.flatnonzero(row).tolist():
            builder.add_edge(source, labels[positions[column]], two_way=False)
    return builder


def _is_adjacency_square(body: list[list[str]], place: str) -> bool:
    """Whether an n by n grid of numbers is an adjacency matrix, not n edges with n columns."""
    if not all(_is_integral(cell) for cells in body for cell in cells[:2]):
        return True
    no_self_loops = all(not number(cells[index]) > 0 for index, cells in enumerate(body))
    binary = all(number(cell) in (0, 1) for cell in {cell for cells in body for cell in cells})
    if no_self_loops or binary or body == [list(column) for column in zip(*body, strict=True)]:
        return True
    if len(body) == 3:
        return False
    cause = "this square of numbers may be a matrix or a list of edges"
    raise ScenarioError(cause, 'Set `format` to "matrix" or "edges".', place)


def _has_zero_diagonal(body: list[list[str]]) -> bool:
    return all(index < len(cells) and number(cells[index]) == 0 for index, cells in enumerate(body))


def _is_integral(cell: str) -> bool:
    return is_integer(cell) or number(cell).is_integer()
