"""Some rows of a table, with the columns that a model uses."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from byzopt_formats.readers.tables.column import Column
from byzopt_model.errors import ScenarioError, counted, listed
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
