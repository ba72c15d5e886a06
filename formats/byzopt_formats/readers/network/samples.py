"""Measured delays: one number on each line, under an optional title."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt_formats.readers.arrays import Arrays, column_texts
from byzopt_formats.readers.content import Text, read_content
from byzopt_formats.readers.grid import Row, normalise_text, skipped_note
from byzopt_formats.readers.labels import title_terms
from byzopt_formats.readers.memory import SAMPLE_CELLS, TABLE, Cost, lines_of, sample_of
from byzopt_formats.readers.network.durations import (
    TITLE_UNITS,
    USE_POINT,
    check_delay,
    milliseconds_in,
    split_unit,
)
from byzopt_formats.readers.numerals import (
    EITHER,
    MISSING,
    decimal_evidence,
    is_number,
    is_word,
    number,
    unit_sign,
)
from byzopt_formats.readers.options import FROM_CONTENT
from byzopt_formats.readers.text import errors_in_file
from byzopt_formats.readers.time_units import MILLISECONDS_IN, stated_unit
from byzopt_model.errors import ScenarioError

_FORM = "Give one delay in ms on each line."
_ONE_COLUMN = f"Keep only the column of delays. {_FORM}"
_COST = Cost(row=100, cell=0, distinct_cell=250, remedy="Use fewer samples.")
_ROUND_TRIP = frozenset({"rtt", "rtts", "trip", "ping"})
_MEASURES = _ROUND_TRIP | {"delay", "delays", "latency", "latencies", "jitter"}


class Samples(NamedTuple):
    ms: NDArray[np.float64]
    """At least one. Each is from 0 to 10^9."""
    notes: tuple[str, ...]


def read_samples(path: Path) -> Samples:
    with errors_in_file(path):
        content = read_content(path, FROM_CONTENT)
        if isinstance(content, Text):
            return _samples(_text_lines(content.text), list(content.notes))
        if isinstance(content, Arrays):
            return _samples(_array_lines(content), [])
        lines = ((row.line, "\t".join(row.cells).strip()) for row in content.within(TABLE).rows)
        return _samples(lines, list(content.notes))


def _array_lines(arrays: Arrays) -> Iterator[tuple[int, str]]:
    """Not from its grid, which leaves out a row that is NaN."""
    if len(arrays.columns) != 1:
        raise ScenarioError(f"it has {len(arrays.columns):,} columns", _ONE_COLUMN)
    (column,) = arrays.columns
    _COST.enforce(len(column), len(column), column_texts(column[:SAMPLE_CELLS]))
    titles = filter(_is_title, arrays.titles or ())
    return enumerate([*titles, *(text or "NaN" for text in column_texts(column))], 1)


def _text_lines(text: str) -> Iterator[tuple[int, str]]:
    count = text.count("\n") + 1
    _COST.enforce(count, count, sample_of(text).split("\n"), text)
    for line, content in enumerate(lines_of(normalise_text(text)), 1):
        # A spreadsheet writes the separators of empty columns, and may name the separator.
        cell = content.strip().rstrip(",;\t ")
        if cell and not (line == 1 and cell.startswith("sep=")):
            yield line, cell


def _samples(lines: Iterable[tuple[int, str]], notes: list[str]) -> Samples:
    captions = []
    headings: list[Row] = []
    cells: list[str] = []
    first_line: dict[str, int] = {}
    for line, content in lines:
        cell = content if content[:1].isdigit() and "#" not in content else _cell(content)
        if cell is None:
            if not cells:
                captions.append(content)
        elif not cells and (_is_title(cell) or (headings and not cell)):
            headings.append(Row(line, [cell]))
        else:
            cells.append(cell)
            first_line.setdefault(cell, line)
    *above, title = headings or [Row(0, [""])]
    if not cells:
        raise ScenarioError("it holds no delays", _FORM, title.place)
    # Otherwise the second line is likelier to be a failed measurement, such as `timeout`.
    if above and title_terms(title.cells[0]).isdisjoint(_MEASURES | TITLE_UNITS):
        check_delay(math.nan, headings[1].cells[0], headings[1].place)
    above = [row for row in above if row.filled]
    notes += skipped_note(above, "above the title")
    captions += (row.cells[0] for row in above)
    factor = _factor(title.cells[0], title.place, captions, notes)
    decimal = _decimal_mark(first_line, cells, notes)
    ms = {cell: _delay(cell, decimal, factor, f"line {line}") for cell, line in first_line.items()}
    return Samples(np.fromiter(map(ms.__getitem__, cells), np.float64, len(cells)), tuple(notes))


def _cell(content: str) -> str | None:
    """The line without its quotes or a trailing comment. None if it is only a comment."""
    if content.startswith(("#", "%", "//")) and content.casefold() not in MISSING:
        return None
    cell = re.split(r"\s#", content, maxsplit=1)[0].strip()
    quoted = re.fullmatch(r'"([^"]*+)"', cell)
    return quoted[1].strip() if quoted else cell


def _is_title(cell: str) -> bool:
    """A malformed first sample, such as `12x`, `<1` or `inf`, must not pass for a title."""
    is_sample = re.match(r"\W*+(?:\d|inf(?:inity)?$|$)", cell, re.IGNORECASE)
    return is_word(cell) and not is_sample


def _factor(title: str, place: str, captions: Sequence[str], notes: list[str]) -> float:
    """Milliseconds in the unit that the title or a comment states."""
    if re.search(r"[,;\t|]", re.sub(r"\([^()]*+\)", "", title)):
        raise ScenarioError(f"{title[:40]!r} has several columns", _ONE_COLUMN, place)
    words = title_terms(title)
    unit = stated_unit(title, [title, *captions])
    unit = unit or min(words & TITLE_UNITS - MILLISECONDS_IN.keys(), default="")
    if not unit and (bracketed := re.search(r"[(\[]([^\s()\[\]-]++)[)\]]$", title)):
        unit = bracketed[1]
    factor = milliseconds_in(unit or "ms", place)
    if title and not unit and words.isdisjoint(_MEASURES):
        notes.append(f"took {title[:40]!r} on {place} as a title, and the values as ms")
    if factor != 1:
        notes.append(f"multiplied the values by {factor:g} to convert {unit} to ms")
    if not words.isdisjoint(_ROUND_TRIP):
        notes.append(f"{title[:40]!r} suggests round trips, but each is used as a one-way delay")
    return factor


def _decimal_mark(first_line: dict[str, int], cells: Sequence[str], notes: list[str]) -> str:
    """A point, unless a value can only have a decimal comma."""
    if not any("," in cell for cell in first_line):
        return "."
    numerals = {split_unit(cell)[0]: line for cell, line in reversed(first_line.items())}
    evidence = decimal_evidence(sorted(numerals, key=numerals.__getitem__))
    if not evidence:
        return "."
    example = list(evidence.values())[-1]
    place = f"line {numerals[example]}"
    if "." in evidence and "," in evidence:
        cause = f"{evidence['.']!r} has a decimal point but {evidence[',']!r} a decimal comma"
        raise ScenarioError(cause, USE_POINT, place)
    if evidence.keys() == {EITHER}:
        cause = f"the comma in {example!r} may stand for decimals or thousands"
        raise ScenarioError(cause, USE_POINT, place)
    if "," not in evidence:
        return "."
    numbered = enumerate(cells, 1 if cells[0].startswith("1") else 0)
    if len(cells) > 2 and all(cell.startswith(f"{index},") for index, cell in numbered):
        cause = f"{example!r} may be a row number and a delay, or have a decimal comma"
        raise ScenarioError(cause, f"Remove any row numbers. {USE_POINT}", place)
    example = evidence[","]
    notes.append(f"read {example!r} as {number(example, ','):.15g}, and the others likewise")
    return ","


def _delay(cell: str, decimal: str, factor: float, place: str) -> float:
    # The usual form needs none of the slower parsing below.
    if decimal == "." and cell.replace(".", "", 1).isdecimal():
        ms = float(cell) * factor
    else:
        numeral, unit = split_unit(cell)
        # `10 200` is likelier to be two columns than to have a space between its thousands.
        if re.search(r"\d[ \t;|]++[-+.\d]", cell) or ("," in cell and not is_number(numeral)):
            raise ScenarioError(f"{cell[:40]!r} has several columns", _ONE_COLUMN, place)
        unit = unit_sign(cell) or unit
        if unit and is_number(numeral):
            factor = milliseconds_in(unit, place)
        ms = number(numeral, decimal) * factor
    check_delay(ms, cell, place)
    return ms
