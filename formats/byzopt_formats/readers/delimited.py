"""Delimited and whitespace-separated text. The separator is inferred from the content."""

import csv
import re
from array import array
from collections.abc import Iterator, Set

from byzopt_formats.readers.grid import WHITESPACE, Grid, Row, normalise_text, usual_width
from byzopt_formats.readers.labels import folded
from byzopt_formats.readers.memory import Costs, SharedCells, sample_of, word_count
from byzopt_formats.readers.numerals import is_number
from byzopt_formats.readers.options import ReadOptions
from byzopt_model.errors import ScenarioError
from byzopt_model.limits import CELLS

# In order of preference: a comma or a space also occurs inside cells.
SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
_WORD = re.compile(r'"([^"]*+)"(?!\S)|(\S++)')
_RULE = re.compile(r":-++:?|-++:|--++")
_BOLD = re.compile(r"^\*\*([^*]++)\*\*$")
_UNSPLIT = re.compile(r"[\t;|,]|^[-+.\deE]++ ++[-+.\d]++(?: |$)")


def read_delimited(
    text: str, options: ReadOptions, costs: Costs, titles: Set[str] = frozenset()
) -> Grid:
    """`titles` are folded ones that its header is known to have, if it has a header."""
    text = normalise_text(text)
    separator = options.separator
    if declared := re.match(r'"?sep=([^\n"])"?[;,\t]*+(?=\n)', text, re.IGNORECASE):
        text = text[declared.end() :]
        separator = separator or declared[1]
    separator = separator or likeliest_separator(text, titles)
    if len(separator) > 1:  # The csv module only accepts a single character.
        text = text.replace(separator, "\0")
        separator = "\0"
    _enforce_size(text, separator, costs)
    lines = text.split("\n")
    if separator != WHITESPACE and '"' in text:
        rows = _quoted_rows(lines, separator)
    else:
        numbered = enumerate(lines, 1)
        rows = (Row(number, _cells(line, separator)) for number, line in numbered)
    shared = SharedCells()
    filled: list[Row] = []
    empty = array("q")
    blank = array("q")
    for line, cells in rows:
        if any(cells):
            filled.append(Row(line, shared(cells)))
        else:
            (empty if len(cells) > 1 or lines[line - 1].strip() else blank).append(line)
    grid = Grid(filled, separator, options=options, empty=empty, blank=blank)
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
    """Removes the header's underline and any bold markup from a Markdown table."""
    content = [row for row in rows if not all(map(_RULE.fullmatch, filter(None, row.cells)))]
    if len(content) < len(rows):
        rows[:] = [Row(line, [_BOLD.sub(r"\1", cell) for cell in cells]) for line, cells in content]


def _rejoin_aligned(rows: list[Row], lines: list[str]) -> None:
    """In columns aligned by runs of spaces, rejoins names that were split at a single space."""
    width = usual_width(rows)
    for row in rows:
        if len(row.cells) > width > 1 and not (row.is_comment or row.cells[0].endswith(":")):
            cells = re.split(r"\s{2,}|\t", lines[row.line - 1].strip())
            joined = [cell.split() for cell in cells if " " in cell]
            if len(cells) == width and not any(all(map(is_number, parts)) for parts in joined):
                row.cells[:] = cells


def _enforce_size(text: str, separator: str, costs: Costs) -> None:
    rows = text.count("\n")
    if separator == WHITESPACE:
        cells = word_count(text)
        sample = sample_of(text).split()
    else:
        cells = text.count(separator) + rows
        sample = sample_of(text).replace("\n", separator).split(separator)
    CELLS.enforce(cells, "Use fewer rows or columns.")
    costs.for_shape(rows, cells).enforce(rows, cells, sample, text)


def _cells(line: str, separator: str) -> list[str]:
    if separator == WHITESPACE:
        return words(line)
    if '"' in line:
        line = re.sub(r'"[^"]*+"', lambda quoted: quoted[0][1:-1].replace(separator, "_"), line)
    return list(map(str.strip, line.split(separator)))


def _quoted_rows(lines: list[str], separator: str) -> Iterator[Row]:
    # Before a separator, "#", "#12" and "#N/A" are cells.
    comment = re.compile(rf"\s*+(?:#|%|//)(?!(?:\d*+|N/A){re.escape(separator)})")
    consumed = 0

    def safe_lines() -> Iterator[str]:
        """A quote in a comment must not open a cell, which would swallow the rows below."""
        for index, line in enumerate(lines):
            is_comment = index == consumed and '"' in line and comment.match(line)
            if is_comment and _leaves_quote_open(line, separator):
                yield line.replace('"', "") + "\n"
            else:
                yield line + "\n"

    reader = csv.reader(safe_lines(), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if reader.line_num > consumed + 1:
                # A stray quote swallows the following rows, which only strict parsing detects.
                record = ["\n".join(lines[consumed : reader.line_num])]
                list(csv.reader(record, delimiter=separator, skipinitialspace=True, strict=True))
            yield Row(consumed + 1, list(map(str.strip, cells)))
            consumed = reader.line_num
    except csv.Error:
        cause = "a quote opens here and is not closed at the end of a cell"
        raise ScenarioError(cause, "Close or remove it.", f"line {consumed + 1}") from None


def _leaves_quote_open(line: str, separator: str) -> bool:
    return len(list(csv.reader([line, "."], delimiter=separator, skipinitialspace=True))) == 1


def likeliest_separator(text: str, titles: Set[str] = frozenset()) -> str:
    """The separator that splits the most lines into equal widths, sampled at both ends.

    One that splits a line into the known `titles` is preferred.
    """
    lines = text[: 2**20].split("\n", 150)
    if len(lines) > 150:
        lines[150:] = lines[150].split("\n")[-150:] if len(text) <= 2**20 else []
    lines = [line for line in lines if line.strip()]
    lines = [line for line in lines if not line.startswith(("# ", "% ", "//"))] or lines
    scores = {separator: _score(lines, separator) for separator in SEPARATORS}
    revealing = [each for each in SEPARATORS if titles and _shows(titles, lines[:100], each)]
    best = max(revealing or scores, key=scores.__getitem__)
    return best if scores[best] else WHITESPACE


def _shows(titles: Set[str], lines: list[str], separator: str) -> bool:
    rows = (_cells(line, separator) for line in lines)
    return any(len(cells) > 1 and titles <= set(map(folded, cells)) for cells in rows)


def _score(lines: list[str], separator: str) -> float:
    split = (Row(0, _cells(line, separator)) for line in lines)
    rows = [row for row in split if len(row.cells) > 1]
    if not rows:
        return 0
    width = usual_width(rows)
    regular = [row.cells[:20] for row in rows if len(row.cells) == width]
    # Heading lines may match a separator by chance, so counting starts at the header.
    first = next((index for index, cells in enumerate(regular) if any(map(is_number, cells))), 0)
    # A row counts half if one of its cells seems to contain another separator.
    return sum(
        0.5 if any(_UNSPLIT.search(cell) and not is_number(cell) for cell in cells) else 1
        for cells in regular[max(first - 1, 0) :]
    )
