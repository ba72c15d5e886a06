"""Reads a table of observations as features and a target, whatever its format."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from byzopt_model.errors import ScenarioError, counted, listed, nearest
from byzopt_model.files.delimited import read_delimited
from byzopt_model.files.numerals import is_integer
from byzopt_model.files.spelling import meant
from byzopt_model.files.tables.cells import grid_columns
from byzopt_model.files.tables.column import Column, Columns
from byzopt_model.files.tables.libsvm import is_libsvm, libsvm_columns
from byzopt_model.files.text import decode, naming, read_bytes
from byzopt_model.files.trees import is_json
from byzopt_model.files.workbook import is_workbook, read_workbook
from byzopt_model.limits import CELLS, FEATURES

_FEWER = "Name fewer columns in problem.features."


@dataclass(frozen=True, eq=False)
class Table:
    features: NDArray[np.float64]
    """One row per observation, in the file's own units, with text as 0 or 1 indicators."""
    target: NDArray[np.float64]
    names: tuple[str, ...]
    target_name: str
    notes: tuple[str, ...] = ()
    """What was left out or assumed on the way here."""


def read_table(
    path: Path,
    target: str | int | None = None,
    features: Sequence[str | int] | None = None,
    drop: Sequence[str | int] = (),
    missing: Sequence[str] = (),
    binary: bool = False,
) -> Table:
    """Columns go by name or by number from 1. A `binary` target comes back as −1 and +1."""
    with naming(path):
        wanted = [name for name in (target, *(features or ()), *drop) if isinstance(name, str)]
        columns = _read_columns(path, missing, wanted)
        target_at, feature_ats = _choose(columns, target, features, drop)
        names, notes = _distinct(columns.names), list(columns.notes)
        used: dict[int, Column] = {}
        for at in (target_at, *feature_ats):
            column = columns.read(at)
            problem = f"column {names[at]!r} {column.unfit}"
            if not column.unfit:
                used[at] = column
                notes += column.notes
            elif at == target_at:
                raise ScenarioError(problem, "Name another column in problem.target.")
            elif features is not None:
                raise ScenarioError(problem, "Take it out of problem.features, or recode it.")
            else:
                notes.append(f"{problem}, so it was left out; put it in problem.drop to say so")
        complete = _complete_rows(used, names, columns.lines, notes)
        used = {at: each._replace(values=each.values[complete]) for at, each in used.items()}
        outcome = _target(used.pop(target_at), names[target_at], binary)
        matrix, titles = _features(used, names, notes)
        return Table(matrix, outcome, titles, names[target_at], tuple(notes))


def _read_columns(path: Path, missing: Sequence[str], wanted: Sequence[str]) -> Columns:
    raw = read_bytes(path)
    if is_workbook(raw):
        return grid_columns(read_workbook(raw), missing, wanted)
    text, notes = decode(raw)
    if is_json(text):
        raise ScenarioError("a table cannot be JSON", "Save it as CSV, xlsx or LIBSVM.")
    if is_libsvm(text):
        return libsvm_columns(text, missing)
    columns = grid_columns(read_delimited(text), missing, wanted)
    return columns._replace(notes=(*notes, *columns.notes))


def _choose(
    columns: Columns,
    target: str | int | None,
    features: Sequence[str | int] | None,
    drop: Sequence[str | int],
) -> tuple[int, list[int]]:
    """The positions of the target and of the features, in file order."""
    dropped = {_position(column, columns.names, "problem.drop") for column in drop}
    kept = sorted(set(range(len(columns.names))) - dropped - columns.blank)
    if not kept:
        raise ScenarioError("no column is left", "Name fewer in problem.drop.")
    target_at = kept[-1] if target is None else _position(target, columns.names, "problem.target")
    subject = f"the target, column {columns.names[target_at]!r},"
    if target_at in dropped:
        raise ScenarioError(f"{subject} is dropped", "Take it out of problem.drop.")
    if features is None:
        chosen = set(kept) - {target_at}
    else:
        chosen = {_position(column, columns.names, "problem.features") for column in features}
    if target_at in chosen:
        remedy = "Take it out of problem.features, or name another in problem.target."
        raise ScenarioError(f"{subject} is also a feature", remedy)
    FEATURES.enforce(len(chosen - dropped), _FEWER)
    return target_at, sorted(chosen - dropped)


def _position(column: str | int, names: Sequence[str], key: str) -> int:
    if isinstance(column, int) and 1 <= column <= len(names):
        return column - 1
    spelling = str(column).strip()
    found = meant(spelling, names) if column != 0 else []
    if len(found) == 1:
        return found[0]
    if found:
        numbers = listed(str(at + 1) for at in found)
        cause = f"{spelling!r} fits columns {numbers}"
        raise ScenarioError(cause, f"Give the column's number in {key}.")
    if not is_integer(spelling):
        hint = nearest(spelling, names)
        if all(map(is_integer, names)):
            hint = f"The file has no header, so its columns are 1 to {len(names)}."
        raise ScenarioError(f"there is no column {spelling!r}", f"{hint} Correct {key}.")
    if not 1 <= int(spelling) <= len(names):
        remedy = f"Give a number from 1 to {len(names)} in {key}."
        raise ScenarioError(f"there is no column {spelling}", remedy)
    return int(spelling) - 1


def _distinct(names: Sequence[str]) -> list[str]:
    uses = Counter(names)
    return [name if uses[name] == 1 else f"{name} ({at})" for at, name in enumerate(names, 1)]


def _complete_rows(
    used: dict[int, Column], names: list[str], lines: Sequence[int], notes: list[str]
) -> NDArray[np.bool_]:
    complete = np.ones(len(lines), dtype=np.bool_)
    gaps = Counter[str]()
    for at, column in used.items():
        absent = np.isnan(column.values)
        complete &= ~absent
        gaps[names[at]] = int(absent.sum())
    where = listed((f"{many:,} in {name!r}" for name, many in (+gaps).most_common()), most=4)
    if not complete.any():
        remedy = "Put the emptiest columns in problem.drop."
        raise ScenarioError(f"every row has a missing value ({where})", remedy)
    if not complete.all():
        notes.append(
            f"left out {int((~complete).sum()):,} of {counted(len(lines), 'row')} for a missing "
            f"value ({where}), the first on line {lines[int(complete.argmin())]}"
        )
    return complete


def _target(column: Column, name: str, binary: bool) -> NDArray[np.float64]:
    if not binary:
        if column.levels:
            remedy = 'Name another in problem.target, or set problem.loss = "logistic".'
            raise ScenarioError(f"the target, column {name!r}, holds text", remedy)
        return column.values
    distinct = sorted(set(column.values.tolist()))
    if len(distinct) != 2:
        shown = (repr(column.levels[int(v)]) if column.levels else f"{v:g}" for v in distinct)
        cause = f"a logistic target has two values, but {name!r} has {listed(shown, most=5)}"
        raise ScenarioError(cause, "Name another in problem.target, or change problem.loss.")
    return np.where(column.values == distinct[1], 1.0, -1.0)


def _features(
    used: dict[int, Column], names: list[str], notes: list[str]
) -> tuple[NDArray[np.float64], tuple[str, ...]]:
    planned: list[tuple[str, Column, int | None]] = []
    for at, column in used.items():
        if not column.levels:
            planned.append((names[at], column, None))
            continue
        # Only levels in the rows that remain count, or an indicator would be all zeros.
        _, *later = np.flatnonzero(np.bincount(column.values.astype(np.int64))).tolist()
        planned += [(f"{names[at]}={column.levels[code]}", column, code) for code in later]
        if not later:
            notes.append(f"column {names[at]!r} has one level only, so it was left out")
    if not planned:
        cause = "; ".join(["no column is left as a feature", *notes[-2:]])
        raise ScenarioError(cause, "Check the separator, problem.features and problem.drop.")
    FEATURES.enforce(len(planned), _FEWER)
    CELLS.enforce(len(planned) * len(planned[0][1].values), _FEWER)
    stacked = [each.values if code is None else each.values == code for _, each, code in planned]
    return np.stack(stacked, axis=1, dtype=np.float64), tuple(name for name, _, _ in planned)
