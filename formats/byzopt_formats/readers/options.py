"""Options for the readers. An option left as None is inferred from the file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from byzopt_model.functions.losses import TableLoss
from byzopt_model.functions.losses.built_in import Squared


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read rows of cells, in any kind of file."""

    separator: str | None = None
    """A space stands for any run of spaces and tabs."""
    decimal: str | None = None
    """The decimal mark: a point or a comma."""
    header: bool | None = None
    """Whether the first row holds the column titles."""

    def explicit(self) -> dict[str, Any]:
        """The options of this base class that are set, as `Encoding.reading` stores them."""
        values = {each.name: getattr(self, each.name) for each in fields(ReadOptions)}
        return {name: value for name, value in values.items() if value is not None}


FROM_CONTENT = ReadOptions()
"""The default: infer every option from the file's content."""


@dataclass(frozen=True, kw_only=True)
class GraphOptions(ReadOptions):
    format: str | None = None
    """A key of `graphs.FORMATS`, "edges" or "matrix"."""
    columns: Sequence[str | int] | None = None
    """In an edge list: the sender and receiver columns, by title or 1-based number."""


@dataclass(frozen=True, kw_only=True)
class TableOptions(ReadOptions):
    """Columns are identified by title or 1-based number."""

    target: str | int | None = None
    """By default the last column."""
    features: Sequence[str | int] | None = None
    """By default all other columns."""
    drop: Sequence[str | int] = ()
    missing: Sequence[str] = ()
    """Missing-value markers, in addition to the built-in ones."""
    loss: TableLoss = field(default_factory=Squared)
    """Decides whether the target holds classes, counts or any numbers."""
    by: str | int | None = None
    """The column to return as `Observations.groups`, if any."""
    categorical: Mapping[str | int, Sequence[str | float]] = field(default_factory=dict)
    """Columns whose cells are levels, whatever they look like, each with its levels if known."""
    legacy: bool = False
    """Whether to read as under `rules = 1`: types are guessed, and all columns decide the mark."""


@dataclass(frozen=True, kw_only=True)
class LatencyOptions(ReadOptions):
    latency_unit: str | None = None
    """One of "s", "ms", "us" and "ns"."""
    latency_column: str | int | None = None
    """In a list of pairs: the value column, by title or 1-based number."""


@dataclass(frozen=True, kw_only=True)
class UnderlayOptions:
    latency_unit: str | None = None
    """One of "s", "ms", "us" and "ns": the unit of stated delays that have none."""
    coordinates: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """Latitude and longitude by node. They supply or override the file's."""
