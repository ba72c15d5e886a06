"""In-memory tables, and their lossless conversion to `.npz` files.

Neither pandas nor polars is imported here: a caller that has a data frame has imported it already.
"""

import io
import math
import sys
import zipfile
from collections import Counter
from collections.abc import Mapping
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from byzopt_formats.readers.arrays import KINDS, Arrays, Kind
from byzopt_model.errors import ScenarioError, counted
from byzopt_model.limits import CELLS


def is_frame(value: object) -> bool:
    libraries = filter(None, map(sys.modules.get, ("pandas", "polars")))
    return any(isinstance(value, library.DataFrame) for library in libraries)


def is_in_memory(value: object) -> bool:
    """Whether the value is a data frame or a pair `(X, y)`."""
    return is_frame(value) or (isinstance(value, tuple | list) and len(value) == 2)


def to_npz(value: Any) -> bytes:
    """Serialises a data frame or `(X, y)`. Equal tables give identical bytes."""
    features, target = (value, None) if is_frame(value) else value
    if is_frame(features):
        frame = frame_arrays(features)
        titles = list(frame.titles or ())
        columns = list(frame.columns)
        if features is not value:
            name = getattr(target, "name", None)
            titles.append(name if isinstance(name, str) and name else "y")
            columns.append(_target(target, len(features)))
        arrays = {"table": _records(titles, columns)}
        if frame.kinds:
            arrays[KINDS] = np.array([str(frame.kinds.get(at, "")) for at in range(len(titles))])
    else:
        rows = feature_array(features)
        arrays = {"X": rows, "y": _target(target, len(rows))}
    return archive_of(arrays)


def archive_of(arrays: Mapping[str, NDArray[Any]]) -> bytes:
    """Not `numpy.savez`, which may add a timestamp to each member."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.save(member, np.ascontiguousarray(array), allow_pickle=False)
    return buffer.getvalue()


def frame_arrays(frame: Any) -> Arrays:
    """Each column of the frame as numbers or text. A missing value is NaN or empty."""
    titles = [str(title) or "Unnamed: 0" for title in frame.columns]
    CELLS.enforce(len(titles) * len(frame), "Use fewer rows or columns.")
    if hasattr(frame, "iloc"):
        series = [frame.iloc[:, index] for index in range(len(titles))]
    else:
        series = frame.get_columns()
    columns = list(map(_series, series))
    pairs = enumerate(zip(series, columns, strict=True))
    kinds = {index: kind for index, pair in pairs if (kind := _kind(*pair))}
    return Arrays(titles, columns, kinds=kinds, is_titled=True)


def _kind(series: Any, column: NDArray[Any]) -> Kind | None:
    if str(series.dtype).startswith(("category", "dictionary", "Categorical", "Enum")):
        return Kind.CATEGORY
    if column.dtype.kind != "U":
        return None
    present = (cell for cell, text in zip(series.to_list(), column, strict=True) if text)
    types = set(map(type, present))
    if any(issubclass(each, Real | Decimal) for each in types):
        return Kind.UNTYPED  # Numbers beside text, as a spreadsheet gives them.
    is_period = str(series.dtype).startswith("period")
    is_time = any(issubclass(each, date | time | timedelta) for each in types)
    return Kind.TIME if is_period or is_time else None


def feature_array(value: Any) -> NDArray[Any]:
    """`X`, with a row for each observation."""
    array = _array(value, "X")
    if not array.ndim or not array.size or array.dtype.kind not in "biuf":
        remedy = "Give a row of numbers for each observation, or a data frame."
        raise ScenarioError("X is not an array of numbers", remedy)
    CELLS.enforce(array.size, "Use fewer rows or columns.")
    return array[:, None] if array.ndim == 1 else array


def _target(value: Any, rows: int) -> NDArray[Any]:
    array = _array(value, "y")
    if array.shape not in ((rows,), (rows, 1)):
        cause = f"X has {counted(rows, 'row')}, but y has the shape {array.shape}"
        raise ScenarioError(cause, "Give one number or label for each row.")
    return array.reshape(rows)


def _records(titles: list[str], columns: list[NDArray[Any]]) -> NDArray[Any]:
    if not columns or not len(columns[0]):
        raise ScenarioError("the data frame is empty", "Give a row for each observation.")
    title, uses = Counter(titles).most_common(1)[0]
    if uses > 1:
        raise ScenarioError(f"{uses} columns are named {title!r}", "Give each its own name.")
    fields = [(title, column.dtype) for title, column in zip(titles, columns, strict=True)]
    return np.asarray(np.rec.fromarrays(columns, dtype=fields))


def _array(value: Any, name: str) -> NDArray[Any]:
    if hasattr(value, "to_list"):
        return _series(value)
    if hasattr(value, "toarray"):  # A sparse matrix may be small until it is made dense.
        CELLS.enforce(math.prod(value.shape), "Use fewer rows or columns.")
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except (ValueError, TypeError, RuntimeError) as error:
        cause = f"{name} is not an array ({error})"
        raise ScenarioError(cause, "Give rows of equal length.") from None
    return _cells(array.ravel().tolist()).reshape(array.shape) if array.dtype == object else array


def _series(series: Any) -> NDArray[Any]:
    array = np.asarray(series.to_numpy())
    if array.dtype.kind in "biuf" and array.ndim == 1:
        return array
    missing = series.isna() if hasattr(series, "isna") else series.is_null()
    cells = zip(series.to_list(), missing.to_list(), strict=True)
    return _cells([None if is_missing else cell for cell, is_missing in cells])


def _cells(cells: list[Any]) -> NDArray[Any]:
    cells = [None if isinstance(cell, float) and math.isnan(cell) else cell for cell in cells]
    if all(cell is None or isinstance(cell, Real | Decimal | np.bool_) for cell in cells):
        return np.array([math.nan if cell is None else float(cell) for cell in cells])
    return np.array(["" if cell is None else str(cell) for cell in cells], dtype=str)
