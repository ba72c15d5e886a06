"""Excel workbooks. openpyxl parses them, and rejects XML entities through defusedxml."""

import io
import warnings
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

from byzopt_formats.readers.grid import Grid, Row, even_sample, normalise_text
from byzopt_formats.readers.memory import SharedCells
from byzopt_formats.readers.numerals import is_number
from byzopt_model.errors import ScenarioError, counted, listed
from byzopt_model.limits import CELLS, FILE_BYTES, SHEET_ROWS, enforce_memory

_SAVE_AGAIN = "Save the sheet as .xlsx or CSV."
_CELL_BYTES = 10
"""Even an empty cell takes this. The limit on a file's size bounds the cells that have text."""


class _Sheet(NamedTuple):
    rows: list[Row]
    formulas: set[tuple[int, int]]
    written: set[int]
    """The columns with a number that is written as text."""


def read_workbook(raw: bytes) -> Grid:
    """Reads the first visible sheet with a substantial share of the numbers, to skip any cover."""
    try:
        _check_archive(raw)
        with warnings.catch_warnings(action="ignore"):
            sheets = dict(_sheets(raw))
    except ScenarioError:
        raise
    except Exception as error:  # openpyxl may raise almost anything on a corrupt file.
        cause = f"it is not a readable workbook ({type(error.__cause__ or error).__name__})"
        raise ScenarioError(cause, _SAVE_AGAIN) from None
    if not sheets:
        return Grid([])
    numbers = {title: _number_count(sheet.rows) for title, sheet in sheets.items()}
    most = max(numbers.values())
    chosen = next(title for title in sheets if 4 * numbers[title] >= most)
    others = listed(repr(title) for title in sheets if title != chosen)
    notes = (f"read the sheet {chosen!r}, and not {others}",) if others else ()
    rows, _, written = sheets[chosen]
    width = max(len(row.cells) for row in rows)
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    empty = [line for above, row in pairwise(rows) for line in range(above.line + 1, row.line)]
    return Grid(rows, notes=notes, empty=empty, numeric=frozenset(range(width)) - written)


def _check_archive(raw: bytes) -> None:
    import zipfile

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        # zipfile never unpacks more than a member's declared size.
        FILE_BYTES.enforce(sum(part.file_size for part in archive.infolist()), "Use less data.")
        if "[Content_Types].xml" not in archive.namelist():
            raise ScenarioError("it is a zip archive, but not .xlsx", f"Unpack it. {_SAVE_AGAIN}")


def _sheets(raw: bytes) -> Iterator[tuple[str, _Sheet]]:
    from openpyxl import load_workbook

    results = None
    held = 0
    for sheet in load_workbook(io.BytesIO(raw), read_only=True).worksheets:
        if sheet.sheet_state != "visible":
            continue
        content = _read_sheet(sheet, set())
        if content.formulas:
            results = results or load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            content = _read_sheet(results[sheet.title], content.formulas)
        if rows := content.rows:
            width = max(len(row.cells) for row in rows)
            CELLS.enforce(width * len(rows), "Use fewer rows or columns.")
            held += sum(len(row.cells) for row in rows)
            work = f"reading {counted(held, 'cell')} in all sheets"
            enforce_memory(held * _CELL_BYTES, work, _SAVE_AGAIN)
            yield sheet.title, content


def _read_sheet(sheet: Any, computed: set[tuple[int, int]]) -> _Sheet:
    """`computed` cells must have a result."""
    sheet.reset_dimensions()  # The declared range may be far too large or too small.
    rows = []
    formulas = set()
    written: set[int] = set()
    shared = SharedCells()
    count = 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        count += len(cells)
        SHEET_ROWS.enforce(line, _SAVE_AGAIN)
        CELLS.enforce(count, "Use fewer rows or columns.")
        texts = [
            "" if cell.value is None else normalise_text(str(cell.value)).strip() for cell in cells
        ]
        for column, cell in enumerate(cells):
            if cell.data_type == "f":
                formulas.add((line, column))
            elif isinstance(cell.value, str) and column not in written:
                if not texts[column].isdecimal() and is_number(texts[column]):
                    written.add(column)
            elif cell.value is None and cell.data_type == "n" and (line, column) in computed:
                remedy = "Open the workbook in a spreadsheet program and save it."
                raise ScenarioError("a formula has no saved result", remedy, cell.coordinate)
        if any(texts):
            rows.append(Row(line, shared(texts)))
    return _Sheet(rows, formulas, written)


def _number_count(rows: list[Row]) -> float:
    sample = even_sample(rows)
    return sum(is_number(cell) for row in sample for cell in row.cells) * len(rows) / len(sample)
