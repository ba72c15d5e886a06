"""Reads a table of observations as features and a target, whatever its format."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from byzopt_formats.readers.columns import read_columns
from byzopt_formats.readers.encoding import encode, encoding_of
from byzopt_formats.readers.numerals import is_integer
from byzopt_formats.readers.observations import Observations
from byzopt_formats.readers.spelling import meant
from byzopt_formats.readers.tables.column import Columns
from byzopt_formats.readers.text import naming
from byzopt_model.errors import ScenarioError, listed, nearest
from byzopt_model.vectors import Matrix, Vector
from byzopt_planner.scenario.problem import ProblemTable
from byzopt_planner.scenario.reading import FROM_CONTENT, ReadingKeys


class Dataset(NamedTuple):
    features: Matrix
    """One row per observation, in the file's own units, with text as 0 or 1 indicators."""
    target: Vector
    names: tuple[str, ...]
    target_name: str
    notes: tuple[str, ...]


def read_table(
    path: Path, *, binary: bool = False, keys: ReadingKeys = FROM_CONTENT, **chosen: Any
) -> Dataset:
    """A whole table as numbers, given keys of `[problem]`. A `binary` target is −1 and +1."""
    given: dict[str, Any] = dict(keys) | chosen | {"loss": "logistic" if binary else "squared"}
    problem = ProblemTable.model_construct(**given)
    rows = read_observations(path, problem)
    with naming(path):
        encoding = encoding_of(rows, problem)
        numbers = encode(rows, encoding, problem.loss)
    return Dataset(*numbers, tuple(encoding.names), encoding.target, tuple(rows.notes))


def read_observations(path: Path, keys: ProblemTable) -> Observations:
    """The rows without a missing value. Columns go by name or by number from 1."""
    by = keys.by if keys.split == "column" else None
    named = (keys.target, *(keys.features or ()), *keys.drop, by)
    with naming(path):
        wanted = [name for name in named if isinstance(name, str)]
        columns = read_columns(path, keys, keys.missing, wanted)
        target_at, feature_ats = _choose(columns, keys.target, keys.features, keys.drop)
        names, notes = distinct(columns.names), list(columns.notes)
        target = columns.read(target_at, as_levels=keys.loss == "softmax")
        if target.unfit:
            cause = f"column {names[target_at]!r} {target.unfit}"
            raise ScenarioError(cause, "Name another column in problem.target.")
        notes += target.notes
        features = {}
        for at in feature_ats:
            column = columns.read(at)
            problem = f"column {names[at]!r} {column.unfit}"
            if not column.unfit:
                features[names[at]] = column
                notes += column.notes
            elif keys.features is not None:
                raise ScenarioError(problem, "Take it out of problem.features, or recode it.")
            else:
                notes.append(f"{problem}, so it was left out; put it in problem.drop to say so")
        groups = None
        if by is not None:
            groups = columns.read(_position(by, columns.names, "problem.by"), as_levels=True).values
        lines, shape = np.array(columns.lines), columns.shape
        shape = shape if len(features) == np.prod(shape) else ()
        rows = Observations(features, target, names[target_at], lines, notes, names, shape, groups)
        return rows.complete()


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


def distinct(names: Sequence[str]) -> list[str]:
    uses = Counter(names)
    return [name if uses[name] == 1 else f"{name} ({at})" for at, name in enumerate(names, 1)]
