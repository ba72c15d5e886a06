"""The common representation of a table's columns, which every format produces."""

from collections.abc import Sequence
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


class ColumnReader(Protocol):
    def __call__(self, index: int, as_levels: bool = False) -> Column:
        """With `as_levels`, text is always categorical, however many distinct values it has."""


class Columns(NamedTuple):
    names: Sequence[str]
    blank: frozenset[int]
    """The indices of the columns that have neither a title nor a value."""
    lines: Sequence[int]
    """Each row's line number in the file."""
    read: ColumnReader
    """Called only for the columns in use, so that the others cannot cause an error."""
    notes: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    """The shape of one row's features if they are multidimensional, such as an image."""
    sparse: bool = False
    """Whether a column that the file lacks is all zeros."""
