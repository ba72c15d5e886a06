"""Reads a table's rows in the format that its content shows, and selects a model's columns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from byzopt_formats.readers.arrays import Arrays
from byzopt_formats.readers.content import Text, read_content
from byzopt_formats.readers.delimited import read_delimited
from byzopt_formats.readers.json_xml import is_json
from byzopt_formats.readers.labels import folded, meant
from byzopt_formats.readers.numerals import is_integer
from byzopt_formats.readers.options import FROM_CONTENT, ReadOptions, TableOptions
from byzopt_formats.readers.tables.arff import arff_columns, is_arff
from byzopt_formats.readers.tables.cells import Cells, typed_columns
from byzopt_formats.readers.tables.column import Column, Columns
from byzopt_formats.readers.tables.layout import find_layout
from byzopt_formats.readers.tables.libsvm import is_libsvm, libsvm_columns
from byzopt_formats.readers.text import naming
from byzopt_model.errors import ScenarioError, counted, listed, nearest
from byzopt_model.vectors import Vector


@dataclass(frozen=True, eq=False)
class Observations:
    features: dict[str, Column]
    target: Column
    target_name: str
    lines: NDArray[np.int64]
    """Where each row stands in the file."""
    notes: list[str]
    """What was left out or assumed so far. Later steps add to it, and subsets share it."""
    titles: list[str] = field(default_factory=list)
    """Of all the file's columns."""
    shape: tuple[int, ...] = ()
    """Of a row's features, if they are more than a list of numbers, as an image is."""
    groups: Vector | None = None
    """The column that decides each row's part."""

    def take(self, rows: NDArray[np.bool_]) -> "Observations":
        def taken(column: Column) -> Column:
            return column._replace(values=column.values[rows])

        return replace(
            self,
            features={name: taken(column) for name, column in self.features.items()},
            target=taken(self.target),
            lines=self.lines[rows],
            groups=None if self.groups is None else self.groups[rows],
        )

    def with_empty_rows(self, lines: list[int]) -> "Observations":
        """With a row that lacks every value on each of these lines."""
        places = self.lines.searchsorted(lines)

        def spread(column: Column) -> Column:
            return column._replace(values=np.insert(column.values, places, np.nan))

        features = {name: spread(column) for name, column in self.features.items()}
        all_lines = np.insert(self.lines, places, lines)
        return replace(self, features=features, target=spread(self.target), lines=all_lines)

    def complete(self) -> "Observations":
        """The rows without a missing value."""
        columns = {self.target_name: self.target, **self.features}
        if self.groups is not None:
            columns["problem.by"] = Column(self.groups)
        complete, gaps = np.ones(len(self.lines), dtype=np.bool_), Counter[str]()
        for name, column in columns.items():
            absent = np.isnan(column.values)
            complete &= ~absent
            gaps[name] = int(absent.sum())
        if complete.all():
            return self
        where = listed((f"{many:,} in {name!r}" for name, many in (+gaps).most_common()), most=4)
        if not complete.any():
            remedy = "Put the emptiest columns in problem.drop."
            raise ScenarioError(f"every row has a missing value ({where})", remedy)
        self.notes.append(
            f"left out {int((~complete).sum()):,} of {counted(len(complete), 'row')} for a missing "
            f"value ({where}), the first on line {self.lines[complete.argmin()]}"
        )
        return self.take(complete)


def read_observations(path: Path, options: TableOptions) -> Observations:
    """The rows without a missing value. Columns go by name or by number from 1."""
    named = (options.target, *(options.features or ()), *options.drop, options.by)
    with naming(path):
        wanted = [name for name in named if isinstance(name, str)]
        columns = read_columns(path, options, options.missing, wanted)
        target_at, feature_ats = _choose(columns, options.target, options.features, options.drop)
        names, notes = distinct(columns.names), list(columns.notes)
        target = columns.read(target_at, as_levels=options.loss == "softmax")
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
            elif options.features is not None:
                raise ScenarioError(problem, "Take it out of problem.features, or recode it.")
            else:
                notes.append(f"{problem}, so it was left out; put it in problem.drop to say so")
        groups = None
        if options.by is not None:
            groups_at = _position(options.by, columns.names, "problem.by")
            groups = columns.read(groups_at, as_levels=True).values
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


def read_columns(
    path: Path,
    options: ReadOptions = FROM_CONTENT,
    missing: Sequence[str] = (),
    wanted: Sequence[str] = (),
) -> Columns:
    """`wanted` are titles that the user gave. Call this, and `read`, inside `naming(path)`."""
    content = read_content(path, options)
    if isinstance(content, Arrays):
        return typed_columns(content, missing)
    if isinstance(content, Text):
        text, notes = content
        if is_json(text):
            raise ScenarioError("a table cannot be JSON", "Save it as CSV, xlsx or Parquet.")
        if is_arff(text):
            return arff_columns(text, missing)._replace(notes=notes)
        if options.separator is None and is_libsvm(text):
            return libsvm_columns(text, missing)
        content = replace(read_delimited(text, options), notes=notes)
    layout = find_layout(content, set(map(folded, missing)), set(map(folded, wanted)))
    return Cells(content, layout, missing).columns()
