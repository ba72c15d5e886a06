"""Reads latency and assignment matrices: square or wide, in long form, or as nested JSON."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from byzopt_model.files.assignment import assignment
from byzopt_model.files.delimited import read_delimited
from byzopt_model.files.grid import Grid
from byzopt_model.files.labelled import Labelled
from byzopt_model.files.latency import Latencies, latencies
from byzopt_model.files.nested import json_captions, json_matrix
from byzopt_model.files.text import decode, naming, read_bytes
from byzopt_model.files.trees import is_json, parse_json
from byzopt_model.files.trimming import trimmed
from byzopt_model.files.workbook import is_workbook, read_workbook

__all__ = ["Latencies", "read_assignment", "read_latency"]


def read_latency(path: Path) -> Latencies:
    with naming(path):
        return latencies(*_content(path), path)


def read_assignment(path: Path, agents: Sequence[str]) -> NDArray[np.float64]:
    """The k × n matrix, with its columns in the order of `agents`."""
    with naming(path):
        return assignment(_content(path)[0], agents)


def _content(path: Path) -> tuple[Labelled | Grid, list[str]]:
    """The matrix, and its captions: the text around it."""
    raw = read_bytes(path)
    if is_workbook(raw):
        return _captioned(read_workbook(raw))
    text, notes = decode(raw)
    if not is_json(text):
        return _captioned(replace(read_delimited(text), notes=notes))
    value = parse_json(text)
    content = json_matrix(value)
    if isinstance(content, Grid):
        return trimmed(replace(content, notes=notes)), json_captions(value)
    return content._replace(notes=(*notes, *content.notes)), json_captions(value)


def _captioned(grid: Grid) -> tuple[Grid, list[str]]:
    matrix = trimmed(grid)
    kept = {row.line for row in matrix.rows}
    return matrix, [" ".join(row.cells).strip() for row in grid.rows if row.line not in kept]
