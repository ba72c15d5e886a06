"""Matrices in JSON: objects of objects, lists of lists, and lists of records."""

from typing import Any

from byzopt_formats.readers.grid import Grid, Row, normalise_text
from byzopt_formats.readers.labelled_matrix import (
    LabelledMatrix,
    check_labels,
    is_entry,
    parse_entries,
)
from byzopt_formats.readers.memory import GRAPH, MATRIX
from byzopt_formats.readers.options import ReadOptions
from byzopt_model.errors import ScenarioError, listed
from byzopt_model.limits import CELLS

_FORMS = 'Write {"a": {"b": 12.5}}, a list of rows, or a list of records.'


class ShapeError(ScenarioError):
    """The JSON is no matrix at all, so a caller that also reads other shapes should name those."""


def json_matrix(value: Any) -> LabelledMatrix | Grid:
    """A matrix if the structure separates labels from entries, and otherwise a grid of cells."""
    if _is_list_of(value, list):
        return _grid(value)
    if _is_list_of(value, dict):
        return _records(value)
    if not isinstance(value, dict) or not value:
        raise ShapeError("this JSON is not in a known format", _FORMS)
    members = list(value.values())
    if _is_list_of(members, dict):
        leaves = [leaf for member in members for leaf in member.values()]
        if all(_is_entry(leaf) for leaf in leaves) and leaves:
            return _objects(value)
        if _is_list_of(leaves, dict) and any(key in value for key in members[-1]):
            return _records(
                [{**leaf, "from": a, "to": b} for a in value for b, leaf in value[a].items()]
            )
    if _is_list_of(members, list) and all(_is_entry(cell) for row in members for cell in row):
        return _lists(members, list(value), None)
    return _unwrapped(value)


def json_captions(value: Any, depth: int = 3) -> list[str]:
    """The members that may describe the matrix, such as `unit: s`, and keys such as `rtt_us`."""
    if not isinstance(value, dict) or not depth:
        return []
    captions = []
    for key, member in value.items():
        if isinstance(member, str):
            captions.append(f"{key}: {member}")
        elif not _is_entry(member):
            captions += [f"key {key}", *json_captions(member, depth - 1)]
    return captions


def _unwrapped(value: dict[str, Any]) -> LabelledMatrix | Grid:
    """Extracts the single matrix from an object with metadata, using any lists of labels."""
    inner = {
        key: member
        for key, member in value.items()
        if _is_list_of(list(member.values()) if isinstance(member, dict) else member, (dict, list))
    }
    if len(inner) != 1:
        names = listed((repr(key[:40]) for key in inner or value), most=4)
        # In {"a": {"b": [1, 2]}, "b": …}, the members are rows whose cells are not numbers.
        if inner and not any(isinstance(m, dict) and m.keys() & inner for m in inner.values()):
            raise ShapeError(f"it holds {len(inner)} matrices, {names}", "Keep one of them.")
        cause = f"this JSON is not in a known format: under {names}, a pair has no single number"
        raise ShapeError(cause, _FORMS)
    (matrix,) = inner.values()
    labels = {key: _row(each).cells for key, each in value.items() if _is_list_of(each, str)}
    if not (labels and _is_list_of(matrix, list)):
        return json_matrix(matrix)
    rows = next((labels.pop(key) for key in ("index", "rows", "parts") if key in labels), None)
    if len(labels) > 1:
        raise ScenarioError("several lists may label the matrix", 'Name them "rows" and "columns".')
    return _lists(matrix, rows, next(iter(labels.values()), None))


def _objects(value: dict[str, dict[str, Any]]) -> LabelledMatrix:
    columns = list(dict.fromkeys(key for member in value.values() for key in member))
    CELLS.enforce(len(value) * len(columns), "Use a smaller matrix.")
    MATRIX.wide.enforce(len(value), len(value) * len(columns), sample=())
    rows = [[member.get(key) for key in columns] for member in value.values()]
    return _lists(rows, list(value), columns)


def _lists(
    matrix: list[list[Any]], rows: list[str] | None, columns: list[str] | None
) -> LabelledMatrix:
    width = len(columns or matrix[0])
    if not width or any(len(row) != width for row in matrix) or len(rows or matrix) != len(matrix):
        remedy = "Give all rows the same length, and one label for each row or column."
        raise ShapeError("its rows and labels differ in length", remedy)
    rows = _row(rows).cells if rows else None
    columns = _row(columns).cells if columns else None
    check_labels(rows or [], "row")
    check_labels(columns or [], "column")
    body = [_row(row) for row in matrix]
    try:
        return parse_entries(body, Grid([]))._replace(rows=rows, columns=columns)
    except ScenarioError as error:
        cells = [cell for row in body[:200] for cell in row.cells if cell]
        if 2 * sum(map(is_entry, cells)) > len(cells):
            raise
        raise ShapeError(error.cause, error.remedy) from None


def _records(records: list[dict[str, Any]]) -> Grid:
    keys = list(dict.fromkeys(key for record in records for key in record))
    CELLS.enforce(len(records) * len(keys), "Use fewer records.")
    GRAPH.narrow.enforce(len(records), len(records) * len(keys), sample=())
    return _grid([keys, *([record.get(key) for key in keys] for record in records)], header=True)


def _grid(rows: list[list[Any]], header: bool | None = None) -> Grid:
    return Grid(
        [row for row in map(_row, rows) if any(row.cells)], options=ReadOptions(header=header)
    )


def _row(cells: list[Any]) -> Row:
    return Row(0, ["" if cell is None else normalise_text(str(cell)).strip() for cell in cells])


def _is_entry(leaf: Any) -> bool:
    return not isinstance(leaf, dict | list)


def _is_list_of(value: Any, kind: type | tuple[type, ...]) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, kind) for v in value)
