"""A table's columns, in the form that every format hands over."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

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


class Columns(NamedTuple):
    names: Sequence[str]
    blank: frozenset[int]
    """The positions that have neither a title nor a value."""
    lines: Sequence[int]
    """Where each row stands in the file."""
    read: Callable[[int], Column]
    """Called only for the columns in use, so that the others cannot be a cause of refusal."""
    notes: tuple[str, ...] = ()
