"""Files whose columns have types: numpy's .npy and .npz, and Parquet. Nothing is unpickled."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from enum import StrEnum
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt_formats.readers.grid import Grid, Row, normalise_text
from byzopt_formats.readers.memory import SAMPLE_CELLS, Costs, SharedCells
from byzopt_formats.readers.options import ReadOptions
from byzopt_model.errors import ScenarioError, counted, listed
from byzopt_model.limits import CELLS, FILE_BYTES, enforce_memory

PICKLE = "a Python pickle, which is never opened since that may run code"
_REDUCE_SIZE = "Use fewer rows or columns."
_NUMPY = re.compile(rb"\x93NUMPY|PK\x03\x04.{26}[^\0]{1,200}?\.npy", re.DOTALL)
_COLUMN_BYTES = 400
_PARQUET_NUMBER_BYTES = 25
_PARQUET_OBJECT_BYTES = 100


KINDS = "kinds"
"""In the `.npz` of a data frame, the array that holds each column's `Kind`, or else ""."""


class Kind(StrEnum):
    """A column's type, where its array does not show it."""

    CATEGORY = "category"
    TIME = "time"
    NUMBER = "number"
    UNTYPED = "untyped"


class Arrays(NamedTuple):
    titles: Sequence[str] | None
    columns: Sequence[NDArray[Any]]
    """All of one length."""
    shape: tuple[int, ...] = ()
    """The shape of one row's features if they are multidimensional, such as an image."""
    kinds: Mapping[int, Kind] = {}
    is_titled: bool = False
    """Whether the titles are the source's own."""
    index_levels: int = 0
    """How many of the first columns are a data frame's index."""

    def untyped(self) -> "Arrays":
        kinds = dict.fromkeys(range(len(self.columns)), Kind.UNTYPED)
        return self._replace(kinds=kinds, index_levels=0)

    def grid(self, costs: Costs) -> Grid:
        height = len(self.columns[0]) if self.columns else 0
        cells = height * len(self.columns)
        step = max(SAMPLE_CELLS // max(len(self.columns), 1), 1)
        sample = [cell for row in self._rows(height // 2, step) for cell in row]
        costs.for_shape(height, cells).enforce(height, cells, sample)
        shared = SharedCells()
        body = (shared(row) for start in range(0, height, step) for row in self._rows(start, step))
        rows = chain([list(self.titles)] if self.titles else [], body)
        options = ReadOptions(decimal=".", header=bool(self.titles))
        numbered = [Row(line, cells) for line, cells in enumerate(rows, 1) if any(cells)]
        return Grid(numbered, options=options)

    def _rows(self, start: int, count: int) -> Iterator[list[str]]:
        texts = (column_texts(column[start : start + count]) for column in self.columns)
        return map(list, zip(*texts, strict=True))


def column_texts(column: NDArray[Any]) -> list[str]:
    """The cells as text, as they would appear in a CSV file."""
    values = column.astype(str) if column.dtype.kind in "Mm" else column
    cells = (v.decode(errors="replace") if isinstance(v, bytes) else v for v in values.tolist())
    return [
        "" if cell is None or cell != cell else normalise_text(str(cell)).strip() for cell in cells
    ]


def from_array(array: NDArray[Any]) -> Arrays:
    """A structured array's fields, or the columns of any other, with each row flattened."""
    CELLS.enforce(array.size, _REDUCE_SIZE)
    titles = array.dtype.names
    if titles and all(array[title].ndim == 1 for title in titles):
        return Arrays(titles, [array[title] for title in titles], is_titled=True)
    if array.ndim < 2 or not array.size:
        cause = f"its numpy array has the shape {array.shape}"
        raise ScenarioError(cause, "Save a non-empty array of rows by columns.")
    shape = array.shape[1:] if array.ndim > 2 else ()
    width = array.size // len(array)
    enforce_memory(width * _COLUMN_BYTES, f"reading {counted(width, 'column')}", _REDUCE_SIZE)
    arrays = Arrays(None, list(array.reshape(len(array), -1).T), shape)
    # One type for all columns says nothing of any, unless it is a number.
    return arrays if array.dtype.kind in "biuf" else arrays.untyped()


def read_arrays(raw: bytes) -> Arrays | None:
    """Returns None if the file is in any other format."""
    is_parquet = raw.startswith(b"PAR1\x15")
    if not is_parquet and not _NUMPY.match(raw):
        return None
    try:
        return _parquet(raw) if is_parquet else _numpy(raw)
    except ScenarioError:
        raise
    except Exception as error:  # Either library may raise almost anything on a corrupt file.
        if "allow_pickle" in str(error):
            raise ScenarioError(f"its array is {PICKLE}", "Save numbers, or CSV.") from None
        kind = "Parquet" if is_parquet else "numpy"
        cause = f"it is not a readable {kind} file ({str(error)[:80]!r})"
        raise ScenarioError(cause, "Save it again.") from None


def _numpy(raw: bytes) -> Arrays:
    loaded = np.load(io.BytesIO(raw), allow_pickle=False, max_header_size=2**24)
    if isinstance(loaded, np.ndarray):
        return from_array(loaded)
    FILE_BYTES.enforce(sum(part.file_size for part in loaded.zip.infolist()), _REDUCE_SIZE)
    names = {name.casefold(): name for name in loaded.files}
    if len(names) == 1:
        return from_array(loaded[loaded.files[0]])
    if names.keys() == {"table", KINDS}:
        kinds = {index: Kind(kind) for index, kind in enumerate(loaded[KINDS].tolist()) if kind}
        return from_array(loaded[names["table"]])._replace(kinds=kinds)
    if names.keys() != {"x", "y"}:
        cause = f"this .npz holds the arrays {listed(map(repr, loaded.files))}"
        raise ScenarioError(cause, "Save one array, or for a table X and y.")
    rows = loaded[names["x"]]
    target = loaded[names["y"]].ravel()
    features = from_array(rows[:, None] if rows.ndim == 1 else rows)
    if len(target) != len(rows):
        cause = f"X has {len(rows):,} rows, but y has {len(target):,} values"
        raise ScenarioError(cause, "Give one value for each row.")
    titles = [*map(str, range(1, len(features.columns) + 1)), "y"]
    return Arrays(titles, [*features.columns, target], features.shape, features.kinds)


def _parquet(raw: bytes) -> Arrays:
    try:
        from pyarrow import BufferReader, parquet
    except ImportError:
        remedy = "Install it with: pip install 'byzopt[parquet]'"
        raise ScenarioError("reading Parquet needs pyarrow", remedy) from None
    file = parquet.ParquetFile(BufferReader(raw))
    cells = file.metadata.num_rows * file.metadata.num_columns
    CELLS.enforce(cells, _REDUCE_SIZE)
    row_bytes = sum(
        _PARQUET_OBJECT_BYTES if "BYTE_ARRAY" in column.physical_type else _PARQUET_NUMBER_BYTES
        for column in file.schema
    )
    estimate = len(raw) + file.metadata.num_rows * row_bytes
    enforce_memory(estimate, f"reading {counted(cells, 'cell')}", _REDUCE_SIZE)
    table = file.read(use_threads=False)
    # Move the pandas index to the front: it is stored last, and would be mistaken for the target.
    metadata = table.schema.pandas_metadata or {}
    index_columns = metadata.get("index_columns", [])
    names = table.column_names
    order = sorted(range(len(names)), key=lambda index: names[index] not in index_columns)
    titles = [re.sub(r"^__index_level_\d+__$", "", names[index]) for index in order]
    chunked = (table.column(index).combine_chunks() for index in order)
    columns = [column.to_numpy(zero_copy_only=False) for column in chunked]
    described = {each.get("field_name"): each for each in metadata.get("columns", [])}
    fields = enumerate(table.schema.field(index) for index in order)
    kinds = {at: _arrow_kind(field.type, described.get(field.name, {})) for at, field in fields}
    return Arrays(
        titles,
        columns,
        kinds={at: kind for at, kind in kinds.items() if kind},
        is_titled=True,
        index_levels=sum(name in index_columns for name in names),
    )


def _arrow_kind(arrow_type: Any, described: Mapping[str, Any]) -> Kind | None:
    """Only what pandas has `described` shows a period, or a category that is not text."""
    from pyarrow import types

    if types.is_dictionary(arrow_type) or described.get("pandas_type") == "categorical":
        return Kind.CATEGORY
    if types.is_temporal(arrow_type) or str(described.get("numpy_type")).startswith("period"):
        return Kind.TIME
    return Kind.NUMBER if types.is_decimal(arrow_type) or types.is_boolean(arrow_type) else None
