"""LIBSVM's sparse rows: a label, then index:value for each feature that is not zero."""

import math
import re
from array import array
from collections.abc import Sequence

import numpy as np

from byzopt_formats.readers.memory import lines_of
from byzopt_formats.readers.numerals import MISSING, number
from byzopt_formats.readers.tables.column import Column, Columns, Role
from byzopt_model.errors import CellError, ScenarioError, counted
from byzopt_model.limits import CELLS, COORDINATES, enforce_memory

_NUMBER = r"[-+−]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
# An index has no leading 0 and a value has no separator, unlike a time of day in a CSV row.
_ROW = re.compile(rf"{_NUMBER}(?:,{_NUMBER})*+(?:\s++(?:[1-9]\d*+|0|qid):[^\s:,;|]++)++")
_REDUCE_SIZE = "Use fewer rows or features."
_FORM = "Write each LIBSVM row as in `+1 1:0.5 3:2`. For another format, set `separator`."
_ROW_BYTES = 100
_PAIR_BYTES = 36
_CELL_BYTES = 10
_COLUMN_BYTES = 400


def is_libsvm(text: str) -> bool:
    head = (line.partition("#")[0].strip() for line in text[: 2**20].split("\n", 50)[:50])
    lines = [line for line in head if ":" in line or len(line.split()) > 1]
    return 2 * sum(bool(_ROW.fullmatch(line)) for line in lines) > len(lines)


def libsvm_columns(text: str, missing: Sequence[str]) -> Columns:
    """A column for each index up to the highest, named by it, and then the `label`."""
    given = text.count(":")
    sparse_bytes = len(text) + text.count("\n") * _ROW_BYTES + given * _PAIR_BYTES
    enforce_memory(sparse_bytes, f"reading {counted(given, 'value')}", _REDUCE_SIZE)
    lines: list[int] = []
    labels: list[float] = []
    rows = array("q")
    indices = array("q")
    values = array("d")
    for line, content in enumerate(lines_of(text), 1):
        if tokens := content.partition("#")[0].split():
            place = f"line {line}"
            pairs = _pairs(tokens[1:], place)
            rows.extend([len(lines)] * len(pairs))
            indices.extend(pairs)
            values.extend(pairs.values())
            labels.append(_value(tokens[0], place))
            lines.append(line)
    lowest = min(min(indices, default=1), 1)
    highest = max(indices, default=0)
    CELLS.enforce(len(lines) * (highest - lowest + 2), _REDUCE_SIZE)
    COORDINATES.enforce(highest, _REDUCE_SIZE)
    enforce_memory(
        sparse_bytes + highest * (_COLUMN_BYTES + len(lines) * _CELL_BYTES),
        f"expanding {counted(len(lines), 'sparse row')} to {counted(highest, 'feature')}",
        _REDUCE_SIZE,
    )
    names = [*map(str, range(lowest, highest + 1)), "label"]
    table = np.zeros((len(lines), len(names)), order="F")
    table[np.asarray(rows), np.asarray(indices) - lowest] = values
    table[:, -1] = labels
    table[np.isin(table, [number(mark.strip()) for mark in missing])] = np.nan
    return Columns(
        names,
        frozenset(),
        lines,
        lambda index, role=Role.UNKNOWN, known=(): Column(table[:, index]),
        sparse=True,
    )


def _pairs(tokens: list[str], place: str) -> dict[int, float]:
    pairs: dict[int, float] = {}
    for token in tokens:
        digits, _, value = token.partition(":")
        if digits == "qid":
            continue
        if not (digits.isdecimal() and len(digits) < 100 and value):
            raise CellError("{} is not index:value", [token], _FORM, place)
        index = int(digits)
        if index in pairs:
            raise ScenarioError(f"the index {index} occurs twice", "Keep one of them.", place)
        pairs[index] = _value(value, place)
    CELLS.enforce(max(pairs, default=0), _REDUCE_SIZE, place)
    return pairs


def _value(token: str, place: str) -> float:
    if token.casefold() in MISSING:
        return math.nan
    try:
        value = float(token.replace("−", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise CellError("{} is not a finite number", [token], _FORM, place)
    return value
