"""Turns each column of a grid or an array into numbers or levels, or says why it is neither."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from byzopt_formats.readers import numerals
from byzopt_formats.readers.arrays import Arrays, texts
from byzopt_formats.readers.grid import Grid, Row, spread
from byzopt_formats.readers.labels import folded, likeness
from byzopt_formats.readers.numerals import number
from byzopt_formats.readers.tables.column import Column, Columns
from byzopt_formats.readers.tables.layout import Layout
from byzopt_model.errors import ScenarioError, counted
from byzopt_model.limits import LEVELS

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}(\D.*)?|\d\d?:\d\d(\D.*)?|(19|20)\d\d[-/](0\d|1[012])"
    rf"|\d\d?\.?[- ]{_MONTH}[- ]\d\d.*|{_MONTH} \d\d?,? \d{{4}}.*",
    re.IGNORECASE,
)
_INFINITE = frozenset({"inf", "+inf", "-inf", "infinity", "+infinity", "-infinity", "∞", "-∞"})
_FEW = 10
"""Up to this many distinct values may be the levels of a category, however few the rows."""


class Cells:
    """The body of a table. The format has declared that the `nominal` columns hold levels."""

    def __init__(
        self, grid: Grid, layout: Layout, missing: Sequence[str], nominal: Collection[int] = ()
    ) -> None:
        self.grid, self.nominal, self.decimal = grid, nominal, grid.options.decimal
        self.marks = {folded(mark) for mark in missing}
        self.marked_numbers = [numerals.number(m.strip(), self.decimal or ".") for m in missing]
        self.header, self.body, self.notes = layout
        titles = self.header or [""] * len(self.body[0].cells)
        self.titles = [" ".join(_unquoted(title).split()) for title in titles]
        self.names = [title or str(at) for at, title in enumerate(self.titles, 1)]

    def columns(self) -> Columns:
        untitled = [at for at, title in enumerate(self.titles) if not title]
        blank = frozenset(at for at in untitled if not any(row.cells[at] for row in self.body))
        lines = [row.line for row in self.body]
        return Columns(self.names, blank, lines, self.column, (*self.grid.notes, *self.notes))

    def column(self, at: int, as_levels: bool = False) -> Column:
        cells = [row.cells[at] for row in self.body]
        if at in self.nominal:
            declared = _coded(cells, {c: c for c in set(cells) - {"?"} if not self._is_marked(c)})
            return declared if declared.levels else declared._replace(unfit="has no values")
        values = self._plain_numbers(cells)
        column = self._examined(at, cells, as_levels) if values is None else Column(values)
        if not column.levels:
            column.values[np.isin(column.values, self.marked_numbers)] = np.nan
        if np.isinf(column.values).any():
            raise self._stray(at, cells[int(np.isinf(column.values).argmax())], "is not finite")
        if np.isnan(column.values).all() and not column.unfit:
            return column._replace(unfit="has no values")
        untitled = self.header and at == 0 and self.titles[0] in ("", "Unnamed: 0")
        # The row numbers of data frames that were joined repeat.
        if untitled and (len(set(cells)) == len(cells) or all(map(numerals.is_integer, cells))):
            return column._replace(unfit="has no title and only labels the rows")
        return column

    @cached_property
    def _shown_marks(self) -> dict[str, str]:
        rows = spread(self.body, max(5000 // len(self.names), 20))
        return numerals.shown_marks({cell for row in rows for cell in row.cells})

    def _plain_numbers(self, cells: list[str]) -> NDArray[np.float64] | None:
        """The fast way, for a column whose notation is beyond doubt."""
        cells = ["nan" if cell.casefold() in numerals.MISSING else cell for cell in cells]
        joined = " ".join(cells)
        if self.decimal and numerals.EITHER.replace(self.decimal, "") in joined:
            return None
        if "." not in joined and re.search(r",(?!\d{3}\b)", joined) and not self.marks:
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            values = np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            return None
        if "_" in joined or np.isinf(values).any():
            return None
        if self.decimal or "." not in joined or re.search(r"\.(?!\d{3}\b)|\b0\.", joined):
            return values
        mixed = joined.count(".") < np.isfinite(values).sum()
        return None if mixed or self.grid.separator == ";" or "," in self._shown_marks else values

    def _examined(self, at: int, cells: list[str], as_levels: bool) -> Column:
        cells = list(map(_unquoted, cells))
        counts = Counter(cells)
        for cell in list(counts):
            if cell.casefold() in numerals.MISSING or self._is_marked(cell):
                del counts[cell]
        numbers = [cell for cell in counts if numerals.is_number(cell)]
        words = [cell for cell in counts if numerals.is_word(cell)]
        if numbers and not words:
            return self._numbers(at, cells, numbers)
        if as_levels:
            return self._levels(at, cells, counts, mixed=bool(numbers))
        if unfit := _unfit(counts, numbers, words):
            return Column(np.full(len(cells), np.nan), unfit=unfit)
        if numbers and not _are_codes(counts, numbers, words):
            cause = "is not finite" if words[0].casefold() in _INFINITE else "is not a number"
            raise self._stray(at, words[0], f"{cause}, unlike others in its column")
        return self._levels(at, cells, counts, mixed=bool(numbers))

    def _numbers(self, at: int, cells: list[str], numbers: list[str]) -> Column:
        place = f"column {self.names[at]!r}"
        signs = {numerals.unit_sign(cell): cell for cell in numbers if cell.strip("0.,")}
        if len(signs) > 1:
            one, other, *_ = signs.values()
            raise ScenarioError(f"{one!r} and {other!r} differ in unit", "Use one unit.", place)
        shown, separator = self._shown_marks, self.grid.separator
        mark, note = numerals.decimal_mark(numbers, shown, separator, self.decimal, place)
        value = {cell: numerals.number(cell, mark) for cell in numbers}
        for cell in (cell for cell in numbers if math.isnan(value[cell])):
            raise self._stray(at, cell, f"is not a number where `decimal` is {mark!r}")
        # A mark for missing values may be given in the file's own notation.
        marked = {numerals.number(spelling, mark) for spelling in self.marks if "," in spelling}
        value = {cell: number for cell, number in value.items() if number not in marked}
        values = np.array([value.get(cell, math.nan) for cell in cells])
        return Column(values, notes=(note,) if note else ())

    def _levels(self, at: int, cells: list[str], counts: Counter[str], mixed: bool) -> Column:
        place = f"column {self.names[at]!r}"
        notes = [f"{place} mixes words with a few numbers, so each is a level"] if mixed else []
        usual: dict[str, str] = {}
        telling = _telling_case(counts)
        key = (lambda cell: " ".join(cell.split())) if telling else likeness
        level = {c: usual.setdefault(key(c), " ".join(c.split())) for c, _ in counts.most_common()}
        notes += [f"{place}: read {c!r} as {name!r}" for c, name in level.items() if c != name][:3]
        if telling:
            notes.append(f"{place}: {telling} differ only in case, and are separate levels")
        return _coded(cells, level)._replace(notes=tuple(notes))

    def _is_marked(self, cell: str) -> bool:
        return bool(self.marks) and folded(cell) in self.marks

    def _stray(self, at: int, cell: str, cause: str) -> ScenarioError:
        row = next(row for row in self.body if _unquoted(row.cells[at]) == _unquoted(cell))
        remedy = "Correct it, list it in problem.missing, or put the column in problem.drop."
        place = f"{row.place}, column {self.names[at]!r}"
        return ScenarioError(f"{cell[:40]!r} {cause}", remedy, place)


def _coded(cells: list[str], level: dict[str, str]) -> Column:
    """A cell without a `level` is missing. Levels that are all numbers go in numeric order."""
    levels = sorted(set(level.values()))
    if all(map(numerals.is_number, levels)):
        levels.sort(key=numerals.number)
    position = {name: float(at) for at, name in enumerate(levels)}
    code = {cell: position[name] for cell, name in level.items()}
    return Column(np.array([code.get(cell, math.nan) for cell in cells]), tuple(levels))


def _telling_case(counts: Counter[str]) -> str:
    """Two spellings, if any, which show that case tells this column's levels apart.

    Neither is rare, as a slip would be, and they are not one word as in Male, male and MALE.
    """
    spellings: dict[str, list[str]] = {}
    for cell, _ in counts.most_common():
        spellings.setdefault(likeness(cell), []).append(cell)
    for key, (usual, *others) in spellings.items():
        for other in others:
            is_word = {usual, other} <= {key, key.upper(), key.title(), key.capitalize()}
            is_code = len(spellings) == 1 or 2 * len(set(key)) <= len(key)
            differ = usual != other and usual.lower() == other.lower()
            common = counts[other] > 1 and 4 * counts[other] >= counts[usual]
            if differ and common and (is_code or not is_word):
                return f"{usual!r} and {other!r}"
    return ""


def _unfit(counts: Counter[str], numbers: list[str], words: list[str]) -> str:
    rows, in_words = counts.total(), sum(counts[word] for word in words)
    sample = spread(words)
    if 2 * in_words > rows and 2 * sum(bool(_DATE.fullmatch(w)) for w in sample) > len(sample):
        return "holds dates or times"
    if numbers and (len(words) <= _FEW or 10 * in_words < rows):
        return ""
    if len(counts) > LEVELS.most:
        return f"has {len(counts):,} distinct texts, past the limit of {LEVELS.most} {LEVELS.unit}"
    if len(counts) > max(_FEW, rows / 2) or len(counts) == rows > 4:
        return f"holds ids or free text ({len(counts)} distinct values in {counted(rows, 'row')})"
    return ""


def _are_codes(counts: Counter[str], numbers: list[str], words: list[str]) -> bool:
    """Whether numbers among words are levels, as in 2, 4, "more", and no word is a stray."""
    if len(numbers) > _FEW or not all(map(numerals.is_integer, numbers)):
        return False
    in_words = sum(counts[word] for word in words)
    if all(re.fullmatch(r"[<>]=?\d+|\d+(\+|-\d+)|\d* ?more", word) for word in words):
        return in_words >= 3
    return len(words) > 1 and in_words >= 3 and 4 * in_words >= counts.total()


def _unquoted(cell: str) -> str:
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] == "'" else cell


def typed_columns(arrays: Arrays, missing: Sequence[str]) -> Columns:
    """Text, and whatever needs a note or a refusal, is treated as in a CSV file."""
    if not arrays.columns or not len(arrays.columns[0]):
        raise ScenarioError("it holds no rows", "Give a table with one row per observation.")
    titles = arrays.titles or [str(at) for at in range(1, len(arrays.columns) + 1)]
    names = [" ".join(title.split()) or str(at) for at, title in enumerate(titles, 1)]

    def read(at: int, as_levels: bool = False) -> Column:
        array = arrays.columns[at]
        if at == 0 and titles[0] in ("", "Unnamed: 0"):
            return Column(np.full(len(array), np.nan), unfit="only labels the rows")
        if array.dtype.kind in "biuf":
            values = array.astype(np.float64)
            values[np.isin(values, [number(mark.strip()) for mark in missing])] = np.nan
            if not np.isinf(values).any() and not np.isnan(values).all():
                return Column(values)
        rows = [Row(line, [cell]) for line, cell in enumerate(texts(array), 1)]
        return Cells(Grid(rows, ","), Layout([names[at]], rows, []), missing).column(0, as_levels)

    lines = range(1, len(arrays.columns[0]) + 1)
    return Columns(names, frozenset(), lines, read, shape=arrays.shape)
