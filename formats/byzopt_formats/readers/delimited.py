"""Delimited and whitespace-separated text, with the separator found from the content."""

import csv
import re
from collections.abc import Iterator

from byzopt_formats.readers.grid import WHITESPACE, Grid, Row, tidy, usual_width
from byzopt_formats.readers.numerals import is_number
from byzopt_formats.readers.options import ReadOptions
from byzopt_model.errors import ScenarioError
from byzopt_model.limits import CELLS

# In order of preference: a comma or a space also occurs inside cells.
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
_WORD = re.compile(r'"([^"]*+)"(?!\S)|(\S++)')
_RULE = re.compile(r":-++:?|-++:|--++")
_BOLD = re.compile(r"^\*\*([^*]++)\*\*$")
_UNSPLIT = re.compile(r"[\t;|,]|^[-+.\deE]++ ++[-+.\d]++(?: |$)")


def read_delimited(text: str, options: ReadOptions) -> Grid:
    text, separator = tidy(text), options.separator
    if declared := re.match(r'"?sep=([^\n"])"?[;,\t]*+(?=\n)', text, re.IGNORECASE):
        text, separator = text[declared.end() :], separator or declared[1]
    separator = separator or _likeliest_separator(text)
    if len(separator) > 1:  # The csv module takes one character.
        text, separator = text.replace(separator, "\0"), "\0"
    CELLS.enforce(_cell_count(text, separator), "Use fewer rows or columns.")
    lines = text.split("\n")
    if separator != WHITESPACE and '"' in text:
        rows = _quoted_rows(lines, separator)
    else:
        rows = (Row(at, _cells(line, separator)) for at, line in enumerate(lines, 1) if line)
    grid = Grid([row for row in rows if any(row.cells)], separator, options=options)
    if separator == "|":
        _strip_markdown(grid.rows)
    if separator == WHITESPACE and grid.rows:
        _rejoin_aligned(grid.rows, lines)
    return grid


def words(line: str) -> list[str]:
    """The line split at whitespace, except inside double quotes."""
    if '"' not in line:
        return line.split()
    return [quoted.strip() or bare for quoted, bare in _WORD.findall(line)]


def _strip_markdown(rows: list[Row]) -> None:
    """Takes the rule under the header, and bold type, out of a Markdown table."""
    kept = [row for row in rows if not all(map(_RULE.fullmatch, filter(None, row.cells)))]
    if len(kept) < len(rows):
        rows[:] = [Row(at, [_BOLD.sub(r"\1", cell) for cell in cells]) for at, cells in kept]


def _rejoin_aligned(rows: list[Row], lines: list[str]) -> None:
    """Where wider gaps set the columns apart, a single space is part of a name."""
    width = usual_width(rows)
    for row in rows:
        if len(row.cells) > width > 1 and not (row.is_comment or row.cells[0].endswith(":")):
            cells = re.split(r"\s{2,}|\t", lines[row.line - 1].strip())
            joined = [cell.split() for cell in cells if " " in cell]
            if len(cells) == width and not any(all(map(is_number, parts)) for parts in joined):
                row.cells[:] = cells


def _cell_count(text: str, separator: str) -> int:
    if separator != WHITESPACE:
        return text.count(separator) + text.count("\n")
    return sum(len(text[at : at + 2**20].split()) for at in range(0, len(text), 2**20))


def _cells(line: str, separator: str) -> list[str]:
    if separator == WHITESPACE:
        return words(line)
    if '"' in line:
        line = re.sub(r'"[^"]*+"', lambda quoted: quoted[0][1:-1].replace(separator, "_"), line)
    return list(map(str.strip, line.split(separator)))


def _quoted_rows(lines: list[str], separator: str) -> Iterator[Row]:
    # Before a separator, "#", "#12" and "#N/A" are cells.
    comment = re.compile(rf"\s*+(?:#|%|//)(?!(?:\d*+|N/A){re.escape(separator)})")
    done = 0

    def fed() -> Iterator[str]:
        """A quote in a comment must not open a cell, which would swallow the rows below."""
        for at, line in enumerate(lines):
            is_comment = at == done and '"' in line and comment.match(line)
            yield (line.replace('"', "") if is_comment and _opens(line, separator) else line) + "\n"

    reader = csv.reader(fed(), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if reader.line_num > done + 1:
                # A stray quote swallows the rows after it, which only a strict reading shows.
                record = ["\n".join(lines[done : reader.line_num])]
                list(csv.reader(record, delimiter=separator, skipinitialspace=True, strict=True))
            yield Row(done + 1, list(map(str.strip, cells)))
            done = reader.line_num
    except csv.Error:
        cause = "a quote opens here and is not closed at the end of a cell"
        raise ScenarioError(cause, "Close or remove it.", f"line {done + 1}") from None


def _opens(line: str, separator: str) -> bool:
    return len(list(csv.reader([line, "."], delimiter=separator, skipinitialspace=True))) == 1


def _likeliest_separator(text: str) -> str:
    """The one that cuts the most lines, at both ends of the text, to the same width."""
    lines = text[: 2**20].split("\n", 150)
    if len(lines) > 150:
        lines[150:] = lines[150].split("\n")[-150:] if len(text) <= 2**20 else []
    lines = [line for line in lines if line.strip()]
    lines = [line for line in lines if not line.startswith(("# ", "% ", "//"))] or lines
    scores = {separator: _score(lines, separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else WHITESPACE


def _score(lines: list[str], separator: str) -> float:
    cut = (Row(0, _cells(line, separator)) for line in lines)
    rows = [row for row in cut if len(row.cells) > 1]
    if not rows:
        return 0
    width = usual_width(rows)
    alike = [row.cells[:20] for row in rows if len(row.cells) == width]
    # Titles fit a separator by chance, so counting starts at the header.
    first = next((at for at, cells in enumerate(alike) if any(map(is_number, cells))), 0)
    return sum(
        0.5 if any(_UNSPLIT.search(cell) and not is_number(cell) for cell in cells) else 1
        for cells in alike[max(first - 1, 0) :]
    )
