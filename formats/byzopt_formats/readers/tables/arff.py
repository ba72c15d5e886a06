"""Weka's ARFF. scipy's reader fails on strings, accents, sparse rows and some quoted values."""

import re
from collections.abc import Sequence

from byzopt_formats.readers.grid import Grid, Row, normalise_text
from byzopt_formats.readers.memory import TABLE, SharedCells, lines_of, sample_of
from byzopt_formats.readers.options import ReadOptions
from byzopt_formats.readers.tables.cells import Cells
from byzopt_formats.readers.tables.column import Columns
from byzopt_formats.readers.tables.layout import Layout
from byzopt_model.errors import ScenarioError
from byzopt_model.limits import CELLS

_TOKEN = re.compile(r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+"|%.*+|[{}]|[^\s,{}%]++""")
_MOST_OMITTED = 20
"""For each cell that is written. Beyond this, the written ones hardly add to the memory."""


def is_arff(text: str) -> bool:
    return re.match(r"(?:\s++|%[^\n]*+)*+@(relation|attribute)\b", text, re.I) is not None


def arff_columns(text: str, missing: Sequence[str]) -> Columns:
    titles: list[str] = []
    levels: dict[int, list[str]] = {}
    body: list[Row] = []
    shared = SharedCells()
    for line, content in enumerate(lines_of(normalise_text(text)), 1):
        tokens = [token for token in _TOKEN.findall(content) if token[0] != "%"]
        cells = list(map(_unquoted, tokens))
        if tokens[2:] and tokens[0].casefold() == "@attribute":
            if tokens[2] == "{":
                levels[len(titles)] = cells[3:-1]
            titles.append(cells[1])
        elif tokens and tokens[0].casefold() not in ("@relation", "@data"):
            CELLS.enforce((len(body) + 1) * len(titles), "Use fewer rows or columns.")
            is_sparse = tokens[0] == "{"
            if not body:
                _enforce_memory(text, line, len(titles))
            row = Row(line, shared(_dense(cells, len(titles), levels) if is_sparse else cells))
            if len(row.cells) != len(titles):
                cause = f"this row does not fit the {len(titles)} attributes"
                raise ScenarioError(cause, "Give each a value, or ?, and no weight.", row.place)
            body.append(row)
    if not body:
        raise ScenarioError("it holds no rows of data", "Add rows below @data.")
    grid = Grid(body, options=ReadOptions(decimal="."))
    return Cells(grid, Layout(titles, body, []), missing, nominal=levels).columns()


def _enforce_memory(text: str, first_line: int, width: int) -> None:
    rows = text.count("\n") - first_line + 1
    piece = sample_of(text)
    sample = _TOKEN.findall(piece)
    # Sparse rows omit most of their cells.
    omitted = min(piece.count("\n") * width - len(sample), _MOST_OMITTED * len(sample))
    TABLE.narrow.enforce(rows, rows * width, sample + ["0"] * omitted, text)


def _dense(cells: list[str], width: int, levels: dict[int, list[str]]) -> list[str]:
    """Expands a sparse row `{index value, ...}`, which omits zeros and first levels.

    Returns an empty list if the row is malformed.
    """
    given = dict(zip(cells[1:-1:2], cells[2:-1:2], strict=False))
    row = [given.pop(str(index), (levels.get(index) or ["0"])[0]) for index in range(width)]
    is_malformed = given or len(cells) % 2 or cells[-1] != "}"
    return [] if is_malformed else row


def _unquoted(token: str) -> str:
    is_quoted = len(token) > 1 and token[0] == token[-1] and token[0] in "'\""
    return re.sub(r"\\(.)", r"\1", token[1:-1]).strip() if is_quoted else token
