"""The columns of a table that a model uses, and its complete rows."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from byzopt_formats.readers.arrays import Arrays
from byzopt_formats.readers.content import read_content
from byzopt_formats.readers.memory import FITTED_TABLE, TABLE, enforce_fit
from byzopt_formats.readers.numerals import is_number
from byzopt_formats.readers.options import TableOptions
from byzopt_formats.readers.tables.column import Column, Columns, Role
from byzopt_formats.readers.tables.formats import columns_of
from byzopt_formats.readers.tables.levels import listed_feature, match_levels, number_label
from byzopt_formats.readers.tables.selection import Selection, select_columns, unique_names
from byzopt_formats.readers.text import errors_in_file
from byzopt_model.errors import CellError, ScenarioError, counted, listed
from byzopt_model.functions.predictor import Feature, Source
from byzopt_model.vectors import Vector


@dataclass(frozen=True, eq=False)
class Observations:
    features: dict[str, Column]
    target: Column
    target_name: str
    lines: NDArray[np.int64]
    """Each row's line number in the file."""
    notes: list[str]
    """What has been left out or assumed so far. Later steps append to it, and subsets share it."""
    titles: list[str] = field(default_factory=list)
    """The titles of all the file's columns."""
    shape: tuple[int, ...] = ()
    """The shape of one row's features if they are multidimensional, such as an image."""
    groups: Vector | None = None
    """The column that decides each row's part."""
    source: Source = field(default_factory=Source)
    listed_levels: frozenset[str] = frozenset()
    """The columns whose levels the user has listed, so that all count, even if no row has them."""
    left_out: int = 0
    """How many of the file's rows are not here, for a missing value or for not being data."""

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
        """Inserts a row of missing values at each of these line numbers."""
        positions = self.lines.searchsorted(lines)

        def padded(column: Column) -> Column:
            return column._replace(values=np.insert(column.values, positions, np.nan))

        features = {name: padded(column) for name, column in self.features.items()}
        all_lines = np.insert(self.lines, positions, lines)
        return replace(self, features=features, target=padded(self.target), lines=all_lines)

    def complete(self) -> "Observations":
        """The rows without a missing value."""
        columns = {self.target_name: self.target, **self.features}
        if self.groups is not None:
            columns["problem.by"] = Column(self.groups)
        complete = np.ones(len(self.lines), dtype=np.bool_)
        gaps = Counter[str]()
        for name, column in columns.items():
            absent = np.isnan(column.values)
            complete &= ~absent
            gaps[name] = int(absent.sum())
        if complete.all():
            return self
        where = listed((f"{count:,} in {name!r}" for name, count in (+gaps).most_common()), most=4)
        if not complete.any():
            remedy = "Put the emptiest columns in problem.drop."
            raise ScenarioError(f"every row has a missing value ({where})", remedy)
        self.notes.append(
            f"left out {int((~complete).sum()):,} of {counted(len(complete), 'row')} for a missing "
            f"value ({where}), the first on line {self.lines[complete.argmin()]}"
        )
        return replace(self.take(complete), left_out=self.left_out + int((~complete).sum()))


def read_observations(path: Path, options: TableOptions) -> Observations:
    """The rows without a missing value. Columns are selected by title or 1-based number."""
    named = (options.target, *(options.features or ()), *options.drop, options.by)
    with errors_in_file(path):
        wanted = [name for name in named if isinstance(name, str)]
        costs = FITTED_TABLE if options.features is None and not options.drop else TABLE
        content = read_content(path, options)
        if options.legacy and isinstance(content, Arrays):
            content = content.untyped()
        columns = columns_of(content, options, options.missing, wanted, costs)
        del content
        return _observations(columns, select_columns(columns, options), options).complete()


def _observations(columns: Columns, chosen: Selection, options: TableOptions) -> Observations:
    enforce_fit(len(columns.lines), len(chosen.features))
    names = unique_names(columns.names)
    lines = np.array(columns.lines)
    notes = [*columns.notes, *chosen.notes]
    if not options.legacy:
        numeric = {chosen.target, *chosen.features}.difference(chosen.categorical)
        columns.use(dict.fromkeys(numeric, ""))

    def read(index: int, role: Role) -> Column:
        if index not in chosen.categorical:
            return columns.read(index, role)
        if levels := chosen.categorical[index]:
            return read_listed(columns, index, listed_feature(names[index], levels), "categorical")
        return columns.read(index, Role.LEVELS)

    target = read(chosen.target, Role.CLASSES if options.loss.classifies else Role.NUMBERS)
    if target.unusable:
        cause = f"column {names[chosen.target]!r} {target.unusable}"
        raise ScenarioError(cause, "Name another column in problem.target.")
    notes += target.notes
    features = {}
    for index in chosen.features:
        column = read(index, Role.UNKNOWN)
        problem = f"column {names[index]!r} {column.unusable}"
        if not column.unusable:
            features[names[index]] = column
            notes += column.notes
        elif options.features is not None:
            remedy = (
                "Remove it from problem.features, recode it, or name it in problem.categorical."
            )
            raise ScenarioError(problem, remedy)
        else:
            notes.append(f"{problem}, so it was left out; put it in problem.drop to confirm")
    # Each level but the first becomes a column of indicators.
    width = sum(max(len(column.levels) - 1, 1) for column in features.values())
    enforce_fit(len(lines), width, _class_count(target) if options.loss.multiclass else 1)
    read_as = {names[chosen.target]: target, **features}
    return Observations(
        features,
        target,
        names[chosen.target],
        lines,
        notes,
        titles=names,
        shape=columns.shape if len(features) == np.prod(columns.shape) else (),
        groups=None if chosen.by is None else read(chosen.by, Role.CLASSES).values,
        source=Source(
            titled=columns.titled,
            separator=columns.separator,
            decimals={name: each.decimal for name, each in read_as.items() if each.decimal},
            shape=columns.shape,
            reordered=chosen.reordered,
        ),
        listed_levels=frozenset(names[at] for at, levels in chosen.categorical.items() if levels),
        left_out=len(columns.gaps.skipped),
    )


def read_feature(columns: Columns, index: int, feature: Feature) -> Column:
    """A column that is known to hold numbers, or else these levels and perhaps others."""
    if not feature.levels:
        return columns.read(index, Role.NUMBERS)
    are_numbers = not feature.is_text and all(map(is_number, feature.levels))
    column = columns.read(index, Role.CLASSES if are_numbers else Role.LEVELS, feature.levels)
    # How its cells are spelt matters only as far as they match the known levels.
    return column._replace(notes=())


def read_listed(columns: Columns, index: int, feature: Feature, key: str) -> Column:
    """A column that has no other levels than those that the scenario lists under `key`."""
    found = read_feature(columns, index, feature)
    place = f"column {feature.name!r}"
    codes, unlisted = match_levels(found, feature)
    if unlisted:
        row = int((np.isnan(codes) & ~np.isnan(found.values)).argmax())
        value = float(found.values[row])
        cell = found.levels[int(value)] if found.levels else number_label(value)
        cause = f"{{}} is not among the levels in problem.{key}"
        remedy = "Add it there, correct it, or list it in problem.missing."
        raise CellError(cause, [cell], remedy, f"line {columns.lines[row]}, {place}")
    return Column(codes, tuple(feature.levels), found.unusable, is_text=feature.is_text)


def _class_count(target: Column) -> int:
    """Fractions do not count: they are not classes, and get an error of their own."""
    return len(np.unique(target.values[target.values % 1 == 0]))
