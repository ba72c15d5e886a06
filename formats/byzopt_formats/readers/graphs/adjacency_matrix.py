"""An adjacency matrix: an entry that is neither zero nor empty is an edge from row to column."""

from dataclasses import replace

import numpy as np

from byzopt_formats.readers.graphs.draft import Draft
from byzopt_formats.readers.grid import Grid, Row
from byzopt_formats.readers.labelled_matrix import Labelled, is_entry, is_name, united
from byzopt_formats.readers.labels import are_respelt, folded
from byzopt_formats.readers.numerals import is_integer, number
from byzopt_model.errors import ScenarioError, listed

_DIGITS = {"true": "1", "false": "0"}


def with_digits(grid: Grid) -> Grid:
    """A matrix of true and false as one of 1 and 0. Any other grid as it is."""
    last = [cell.casefold() for cell in grid.rows[-1].cells[1:] if cell]
    if len(last) < 2 or not _DIGITS.keys() >= set(last):
        return grid
    rows = [Row(at, [_DIGITS.get(c.casefold(), c) for c in cells]) for at, cells in grid.rows]
    return replace(grid, rows=rows)


def is_matrix(grid: Grid) -> bool:
    """Whether the rows are those of a matrix, perhaps a faulty one, and not a list of edges."""
    head, *rest = (row.cells for row in grid.rows)
    if not rest or len(rest[0]) < 2:
        return False
    height, width = len(grid.rows), len(rest[0])
    side, titles = ({folded(cell) for cell in cells} for cells in ([c[0] for c in rest], head))
    numbers = not any(is_name(cell) for cells in rest[:50] for cell in cells[1:])
    if not numbers:
        return len(side) == len(rest) > 2 and side <= titles
    labelled = len(head) < width or not is_entry(head[0])
    if width > 2 and labelled and len(side) == len(rest) and 2 * len(side & titles) > len(side):
        return True
    if are_respelt([cells[0] for cells in rest], head[1 - width :]) and width > 2 and labelled:
        return True
    if not head[0] and len(rest) == width - 1 > 2 and _is_hollow([cells[1:] for cells in rest]):
        return True
    if is_name(rest[0][0]):
        return width == height + 1 and not any(map(is_name, head[1:]))
    body = rest if any(map(is_name, head)) else [head, *rest]
    if width == 2:
        return False
    if len(body) == width and all(len(cells) == width for cells in body):
        return _fits_a_graph(body, grid.rows[0].place)
    # Edges between agents 0 and 1 alone would not need so many rows.
    ends = {cell for cells in body for cell in cells[:2]}
    if len(body) > 2 and all(not cell or number(cell) in (0, 1) for cell in ends):
        return True
    fractional = any(is_entry(cell) and not _is_whole(cell) for cell in ends)
    # A row more than there are columns may be their numbers.
    below = body[1:] if len(body) == width + 1 and len(set(body[0])) == width else body
    return fractional or (width > 3 and (_is_hollow(body[:width]) or _is_hollow(below[:width])))


def doubt(grid: Grid, as_matrix: bool) -> list[str]:
    """The note for three rows of three integers, which are a matrix and three weighted edges."""
    rows = [row.cells for row in grid.rows if not row.is_comment]
    if len(rows) != 3 or not all(len(row) == 3 and all(map(is_integer, row)) for row in rows):
        return []
    read, other = ("a matrix", "edges") if as_matrix else ("weighted edges", "matrix")
    return [f'read three rows of three integers as {read}; else set `format` to "{other}"']


def draft(matrix: Labelled, sparse: bool = False) -> Draft:
    """In a `sparse` matrix, an agent may lack its row or its column."""
    height, width = matrix.values.shape
    rows = matrix.rows or matrix.columns or list(map(str, range(height)))
    labels, positions = united(rows, matrix.columns or rows)
    if not height == width == len(labels) and not (sparse and matrix.rows and matrix.columns):
        odd = labels[len(rows) :] + [rows[at] for at in set(range(len(rows))) - set(positions)]
        cause = f"the adjacency matrix is {height} by {width}"
        cause += f", with {listed(map(repr, odd), most=4)} on one side only" if odd else ""
        raise ScenarioError(cause, "Give every agent one row and one column.")
    graph = Draft()
    graph.notes += matrix.notes
    graph.tells_direction = False
    for label in labels:
        graph.declare(label)
    weights = np.nan_to_num(matrix.values)
    if (weights < 0).any():
        raise ScenarioError("the adjacency matrix has a negative entry", "Write 0 for no edge.")
    graph.expect_edges(int(np.count_nonzero(weights)))
    for row, column in np.argwhere(weights).tolist():
        graph.connect(labels[row], labels[positions[column]], two_way=False)
    return graph


def _fits_a_graph(body: list[list[str]], place: str) -> bool:
    """Tells a square of numbers from as many edges as they have columns."""
    if not all(_is_whole(cell) for cells in body for cell in cells[:2]):
        return True
    hollow = all(not number(cells[at]) > 0 for at, cells in enumerate(body))
    binary = all(number(cell) in (0, 1) for cell in {cell for cells in body for cell in cells})
    if hollow or binary or body == [list(column) for column in zip(*body, strict=True)]:
        return True
    if len(body) == 3:
        return False
    cause = "this square of numbers may be a matrix or a list of edges"
    raise ScenarioError(cause, 'Set `format` to "matrix" or "edges".', place)


def _is_hollow(body: list[list[str]]) -> bool:
    return all(at < len(cells) and number(cells[at]) == 0 for at, cells in enumerate(body))


def _is_whole(cell: str) -> bool:
    return is_integer(cell) or number(cell).is_integer()
