"""A table's columns, in the form that every format hands over."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray


class Column(NamedTuple):
    values: NDArray[np.float64]
    """Numbers, or in a text column indices into `levels`. NaN where the value is missing."""
    levels: tuple[str, ...] = ()
    """A text column's distinct values, sorted."""
    unfit: str = ""
    """Why no model can use it, as in "holds dates"."""
    notes: tuple[str, ...] = ()


class ColumnReader(Protocol):
    def __call__(self, at: int, as_levels: bool = False) -> Column:
        """With `as_levels`, text gives levels however many there are, and is never unfit."""


class Columns(NamedTuple):
    names: Sequence[str]
    blank: frozenset[int]
    """The positions that have neither a title nor a value."""
    lines: Sequence[int]
    """Where each row stands in the file."""
    read: ColumnReader
    """Called only for the columns in use, so that the others cannot be a cause of refusal."""
    notes: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    """The shape of a row of features that is more than a list, as an image is."""
    sparse: bool = False
    """Whether a column that the file lacks is all zeros."""
