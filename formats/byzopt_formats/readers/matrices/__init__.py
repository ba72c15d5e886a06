"""Reads latency and assignment matrices: square or wide, in long form, or as nested JSON."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from byzopt_formats.readers.arrays import Arrays
from byzopt_formats.readers.content import read_content
from byzopt_formats.readers.delimited import read_delimited
from byzopt_formats.readers.grid import Grid
from byzopt_formats.readers.json_matrix import json_captions, json_matrix
from byzopt_formats.readers.json_xml import is_json, parse_json
from byzopt_formats.readers.labelled_matrix import (
    LabelledMatrix,
    is_entry,
    is_other_notation,
    notation_error,
    trim_to_matrix,
)
from byzopt_formats.readers.matrices.assignment import assignment_matrix
from byzopt_formats.readers.matrices.latency import Latencies, latencies
from byzopt_formats.readers.memory import MATRIX
from byzopt_formats.readers.options import FROM_CONTENT, LatencyOptions, ReadOptions
from byzopt_formats.readers.text import errors_in_file


def read_latency(path: Path, options: LatencyOptions | None = None) -> Latencies:
    options = options or LatencyOptions()
    with errors_in_file(path):
        return latencies(*_content(path, options), options, path)


def read_assignment(
    path: Path, agents: Sequence[str], options: ReadOptions = FROM_CONTENT, mixes: bool = True
) -> NDArray[np.float64]:
    """The k × n matrix, with its columns in the order of `agents`."""
    with errors_in_file(path):
        return assignment_matrix(_content(path, options)[0], agents, mixes)


def _content(path: Path, options: ReadOptions) -> tuple[LabelledMatrix | Grid, list[str]]:
    """The matrix and its captions, which are the lines of text around it."""
    content = read_content(path, options)
    if isinstance(content, Arrays):
        return _captioned(content.grid(MATRIX))
    if isinstance(content, Grid):
        return _captioned(content.within(MATRIX))
    text, notes = content
    if not is_json(text):
        return _captioned(replace(read_delimited(text, options, MATRIX), notes=notes))
    value = parse_json(text, MATRIX)
    matrix = json_matrix(value)
    if isinstance(matrix, Grid):
        return trim_to_matrix(replace(matrix, notes=notes, options=options)), json_captions(value)
    return matrix._replace(notes=(*notes, *matrix.notes)), json_captions(value)


def _captioned(grid: Grid) -> tuple[Grid, list[str]]:
    matrix = trim_to_matrix(grid)
    _check_top(grid, matrix)
    matrix_lines = {row.line for row in matrix.rows}
    return matrix, [
        " ".join(row.cells).strip() for row in grid.rows if row.line not in matrix_lines
    ]


def _check_top(grid: Grid, matrix: Grid) -> None:
    """Rejects rows of values that were taken for headings or titles, because of their notation."""
    rows = [row for row in grid.rows if not row.is_comment]
    top = [row for row in rows[:200] if row.line <= matrix.rows[0].line]
    last = next(row.cells for row in rows if row.line == matrix.rows[-1].line)
    labels = {row.cells[0] for row in rows}
    for row in top:
        if len(row.cells) != len(last) or any(map(is_entry, row.cells)):
            continue
        for cell, below in zip(row.cells, last, strict=True):
            if is_entry(below) and is_other_notation(cell) and cell not in labels:
                names_place = sum(row.cells[0] in other.cells for other in rows) > 1
                if row.cells[0] and names_place:
                    raise notation_error(cell, row.place)
