"""How tables were read under `rules = 1`, which folders of earlier releases still run with."""

import csv
import io
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from byzopt_formats.readers.arrays import KINDS
from byzopt_formats.readers.in_memory import archive_of
from byzopt_model.errors import ScenarioError, match
from byzopt_model.functions.losses import TableLoss
from byzopt_model.functions.predictor import Encoding
from byzopt_model.vectors import Matrix, Vector

_MISSING = frozenset({"", "?", "na", "n/a", "nan", "null"})
_MAX_MAGNITUDE = 1e75
_STRAY_POINT = re.compile(r"\.(?!\d{3}(?!\d))|\b0\.")
"""A full stop that cannot be a thousands separator."""


def without_kinds(npz: bytes) -> bytes:
    """A data frame as an earlier release saved it."""
    arrays = np.load(io.BytesIO(npz), allow_pickle=False, max_header_size=2**24)
    return archive_of({name: arrays[name] for name in arrays.files if name != KINDS})


def read_plain_csv(file: Path, encoding: Encoding, loss: TableLoss) -> tuple[Matrix, Vector]:
    """The features and the target of a private table. No error quotes a cell."""
    try:
        table = np.array(list(_complete_rows(file, encoding, loss)))
    except (OSError, ValueError, csv.Error) as error:
        raise ScenarioError(str(error)) from None
    if not len(table):
        raise ScenarioError("it has no row without a missing value")
    return table[:, :-1], loss.targets_of(table[:, -1].copy())


def _complete_rows(file: Path, encoding: Encoding, loss: TableLoss) -> Iterator[list[float]]:
    """Each row's features, then its target or the index of its class."""
    names = [*encoding.names, encoding.target]
    missing = _MISSING | {mark.strip().casefold() for mark in encoding.missing}
    missing_numbers = {_number(mark, ".") for mark in encoding.missing} - {None}
    numbered = all(map(str.isdecimal, names))
    lines = _lines(file, encoding.reading.get("separator"))
    titles: list[str] = []
    if encoding.reading.get("header", not numbered):
        _, titles = next(lines, (0, []))
    columns = [_position(name, titles) for name in names]
    for line, cells in lines:
        if max(columns) >= len(cells) or (titles and len(cells) != len(titles)):
            raise ValueError(f"line {line} has {len(cells)} cells; check problem.separator")
        used = [cells[at] for at in columns]
        row = [_number(cell, encoding.reading.get("decimal", ".")) for cell in used]
        has_missing_text = any(cell.casefold() in missing for cell in used)
        if has_missing_text or missing_numbers.intersection(row):
            continue
        if encoding.classes:
            row[-1] = _class_of(used[-1], row[-1], encoding.classes, line)
        if None in row:
            remedy = "correct it, or set problem.missing or problem.decimal"
            column = names[row.index(None)]
            raise ValueError(f"line {line}, column {column!r}: not a number; {remedy}")
        if loss.counts and (row[-1] or 0) < 0:
            raise ValueError(f"line {line}: the count is negative; correct it")
        yield [number for number in row if number is not None]


def _lines(file: Path, separator: str | None) -> Iterator[tuple[int, list[str]]]:
    lines = file.read_text("utf-8-sig", errors="replace").split("\n")
    first = next(filter(str.strip, lines), "")
    separator = separator or next((candidate for candidate in "\t;," if candidate in first), " ")
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    if len(separator) > 1:
        lines = [line.replace(separator, "\t") for line in lines]
        separator = "\t"
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for raw_cells in reader:
        cells = [cell.strip() for cell in raw_cells]
        if any(cells):
            yield reader.line_num, cells


def _position(name: str, titles: list[str]) -> int:
    if title := match(name, titles):
        return titles.index(title)
    if name.isdecimal() and int(name):
        return int(name) - 1
    remedy = "add a header line, or correct problem.features or problem.target"
    raise ValueError(f"its first line has no column {name!r}; {remedy}")


def _class_of(cell: str, number: float | None, classes: list[str], line: int) -> int:
    for at, name in enumerate(classes):
        if cell == name or (number is not None and number == _number(name, ".")):
            return at
    raise ValueError(f"line {line} has a class that problem.classes does not list; add it")


def _number(cell: str, decimal: str) -> float | None:
    if decimal == "," and _STRAY_POINT.search(cell):
        return None
    with suppress(ValueError):
        number = float(cell.replace(".", "").replace(",", ".") if decimal == "," else cell)
        if math.fabs(number) < _MAX_MAGNITUDE and "_" not in cell:
            return number
    return None
