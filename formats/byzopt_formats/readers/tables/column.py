"""The common representation of a table's columns, which every format produces."""

from collections.abc import Callable, Collection, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

NO_VALUES = "has no values"
"""The value of `Column.unusable` if every cell is missing."""


class Column(NamedTuple):
    values: NDArray[np.float64]
    """Numbers, or in a text column indices into `levels`. NaN where the value is missing."""
    levels: tuple[str, ...] = ()
    """A text column's distinct values, sorted."""
    unusable: str = ""
    """Why no model can use the column, such as "holds dates". Empty if it is usable."""
    notes: tuple[str, ...] = ()
    is_text: bool = False
    """Whether the levels are known to be text, even where they look like numbers."""
    decimal: str = ""
    """The decimal mark, if the numbers were read from text that shows one."""


class Role(Enum):
    """What is known of a column before it is read."""

    UNKNOWN = auto()
    NUMBERS = auto()
    """Even text that has a type is parsed."""
    CLASSES = auto()
    """Numbers, or else levels, however many there are."""
    LEVELS = auto()
    """Each distinct cell is a level, whatever it looks like."""


class ColumnReader(Protocol):
    def __call__(
        self, index: int, role: Role = Role.UNKNOWN, known: Collection[str] = ()
    ) -> Column:
        """The `known` levels are never taken for missing values."""


class Gaps(NamedTuple):
    """The line numbers of rows that are not among a table's data."""

    skipped: Sequence[int] = ()
    """Rows with content, such as one with too few cells."""
    empty: Sequence[int] = ()


class Columns(NamedTuple):
    names: Sequence[str]
    ignored: frozenset[int]
    """The columns that are not used by default: a frame's index, or without title and value."""
    lines: Sequence[int]
    """Each row's line number in the file."""
    read: ColumnReader
    """Called only for the columns in use, so that the others cannot cause an error."""
    notes: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    """The shape of one row's features if they are multidimensional, such as an image."""
    sparse: bool = False
    """Whether a column that the file lacks is all zeros."""
    titled: bool = False
    """Whether the names come from the source. Otherwise they number the columns."""
    separator: str = ""
    gaps: Gaps = Gaps()
    use: Callable[[Mapping[int, str]], None] = lambda marks: None
    """Tells the reader which columns are in use, each with the decimal mark to expect, if any."""
