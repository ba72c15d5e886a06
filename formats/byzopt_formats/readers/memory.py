"""Keeps the memory for reading a file low, and estimates its peak before the file is parsed.

Every cost is in bytes, and is a measured peak of resident memory, rounded up.
"""

import sys
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from byzopt_model.errors import counted
from byzopt_model.limits import enforce_memory

SAMPLE_CELLS = 2**17
"""Equal cells are shared among this many distinct ones, so a sample needs no more."""

_CHUNK = 2**20
_STRING_BYTES = 8
"""What the allocator adds to a string, on average."""
_MATRIX_COLUMNS = 100
"""Wider rows are taken for a matrix, and not for edges with their attributes."""

# A table as it is encoded, standardised, split and audited.
_FIT_CELL_BYTES = 68
_FIT_ROW_BYTES = 40
_FIT_COLUMN_BYTES = 1_000


class Cost(NamedTuple):
    """The cost of rows of cells and of all that is made from them, apart from the cells' text."""

    row: int
    cell: int
    distinct_cell: int = 0
    column: int = 0
    remedy: str = "Use a smaller file."
    is_fitted: bool = False
    """Whether a model will be fitted to all the cells, which may cost more than reading them."""

    def of(self, rows: int, cells: int, sample: Sequence[str]) -> float:
        """`sample` holds consecutive cells, which show how many are shared."""
        distinct = sum(
            sys.getsizeof(cell) + _STRING_BYTES + self.distinct_cell for cell in set(sample)
        )
        per_cell = self.cell + distinct / max(len(sample), 1)
        return rows * self.row + cells * per_cell + cells / max(rows, 1) * self.column

    def enforce(self, rows: int, cells: int, sample: Sequence[str], text: str = "") -> None:
        """The `text` that the cells come from is in memory twice: whole, and as lines."""
        if self.is_fitted and rows:
            enforce_fit(rows, cells // rows - 1)
        estimate = self.of(rows, cells, sample) + 2 * sys.getsizeof(text)
        work = f"reading {counted(cells, 'cell')} in {counted(rows, 'row')}"
        enforce_memory(estimate, work, self.remedy)


class Costs(NamedTuple):
    """The costs of a file that may hold a list or a matrix."""

    narrow: Cost
    wide: Cost

    def for_shape(self, rows: int, cells: int) -> Cost:
        return self.wide if cells > _MATRIX_COLUMNS * rows else self.narrow


USE_EDGE_LIST = "Use a smaller graph, or an edge list of two columns."

_TABLE = Cost(260, 18, 0, 1100, "Use fewer rows or columns, or save it as .npy or Parquet.")
TABLE = Costs(_TABLE, _TABLE)
FITTED_TABLE = Costs(*(cost._replace(is_fitted=True) for cost in TABLE))
GRAPH = Costs(Cost(290, 10, remedy=USE_EDGE_LIST), Cost(500, 45, 130, remedy=USE_EDGE_LIST))
MATRIX = Costs(
    Cost(750, 20, 130, remedy="Use fewer pairs, or a square matrix."),
    Cost(500, 55, 130, remedy="Use a smaller matrix."),
)


def enforce_fit(rows: int, features: int, outputs: int = 1) -> None:
    """Applies the limit on memory to all that is made from a table once it is read."""
    estimate = rows * (_FIT_ROW_BYTES + (features + outputs) * _FIT_CELL_BYTES)
    estimate += features * _FIT_COLUMN_BYTES
    work = f"fitting {counted(rows, 'row')} of {counted(features, 'feature')}"
    if outputs > 1:
        work += f" to {outputs:,} classes"
    enforce_memory(estimate, work, "Use fewer rows, or name fewer columns in problem.features.")


class SharedCells:
    """Stores equal cells once. A string takes over 50 bytes, and a reference to it takes 8."""

    def __init__(self) -> None:
        self._recent: dict[str, str] = {}

    def __call__(self, cells: list[str]) -> list[str]:
        if len(self._recent) > SAMPLE_CELLS:
            self._recent.clear()
        # A copy has no spare capacity, which would outweigh the cells of a short row.
        return list(map(self._recent.setdefault, cells, cells)).copy()


def sample_of(text: str) -> str:
    """A piece from the middle, so that headings do not count."""
    start = max(len(text) - _CHUNK, 0) // 2
    return text[start : start + _CHUNK]


def word_count(text: str) -> int:
    return sum(len(text[start : start + _CHUNK].split()) for start in range(0, len(text), _CHUNK))


def lines_of(text: str) -> Iterator[str]:
    """Like splitting the text at line feeds, without holding all lines at once."""
    start = 0
    while (end := text.find("\n", start + _CHUNK)) >= 0:
        yield from text[start:end].split("\n")
        start = end + 1
    yield from text[start:].split("\n")
