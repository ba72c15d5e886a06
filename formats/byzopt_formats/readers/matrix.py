"""Reads latency and assignment matrices: square or wide, in long form, or as nested JSON."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from byzopt_formats.readers.arrays import Arrays
from byzopt_formats.readers.assignment import assignment
from byzopt_formats.readers.content import Text, read_content
from byzopt_formats.readers.delimited import read_delimited
from byzopt_formats.readers.grid import Grid
from byzopt_formats.readers.labelled import Labelled
from byzopt_formats.readers.latency import Latencies, latencies
from byzopt_formats.readers.nested import json_captions, json_matrix
from byzopt_formats.readers.text import naming
from byzopt_formats.readers.trees import is_json, parse_json
from byzopt_formats.readers.trimming import trimmed
from byzopt_planner.scenario.network import LatencyKeys
from byzopt_planner.scenario.reading import FROM_CONTENT, ReadingKeys


def read_latency(path: Path, keys: LatencyKeys | None = None) -> Latencies:
    keys = keys or LatencyKeys()
    with naming(path):
        return latencies(*_content(path, keys), keys, path)


def read_assignment(
    path: Path, agents: Sequence[str], keys: ReadingKeys = FROM_CONTENT, mixes: bool = True
) -> NDArray[np.float64]:
    """The k × n matrix, with its columns in the order of `agents`."""
    with naming(path):
        return assignment(_content(path, keys)[0], agents, mixes)


def _content(path: Path, keys: ReadingKeys) -> tuple[Labelled | Grid, list[str]]:
    """The matrix, and its captions: the text around it."""
    content = read_content(path, keys)
    if not isinstance(content, Text):
        return _captioned(content.grid() if isinstance(content, Arrays) else content)
    text, notes = content
    if not is_json(text):
        return _captioned(replace(read_delimited(text, keys), notes=notes))
    value = parse_json(text)
    matrix = json_matrix(value)
    if isinstance(matrix, Grid):
        return trimmed(replace(matrix, notes=notes, keys=keys)), json_captions(value)
    return matrix._replace(notes=(*notes, *matrix.notes)), json_captions(value)


def _captioned(grid: Grid) -> tuple[Grid, list[str]]:
    matrix = trimmed(grid)
    kept = {row.line for row in matrix.rows}
    return matrix, [" ".join(row.cells).strip() for row in grid.rows if row.line not in kept]
