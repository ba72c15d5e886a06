"""Converts each column of a grid or array to numbers or categorical levels, or says why not."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from byzopt_formats.readers import numerals
from byzopt_formats.readers.arrays import Arrays, column_texts
from byzopt_formats.readers.grid import Grid, Row, even_sample
from byzopt_formats.readers.labels import folded, spelling_key
from byzopt_formats.readers.memory import Cost
from byzopt_formats.readers.numerals import number
from byzopt_formats.readers.tables.column import NO_VALUES, Column, Columns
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
_FEW_LEVELS = 10
"""A column with at most this many distinct values may be categorical, however few rows it has."""
_TEXT_COLUMN = Cost(row=260, cell=60, remedy="Use fewer rows, or save text columns as numbers.")


class Cells:
    """The body of a table. `nominal` columns are those that the format declares categorical."""

    def __init__(
        self, grid: Grid, layout: Layout, missing: Sequence[str], nominal: Collection[int] = ()
    ) -> None:
        self.grid = grid
        self.nominal = nominal
        self.decimal = grid.options.decimal
        self.markers = {folded(marker) for marker in missing}
        self.marked_numbers = [number(marker.strip(), self.decimal or ".") for marker in missing]
        self.header, self.body, self.notes = layout
        titles = self.header or [""] * len(self.body[0].cells)
        self.titles = [" ".join(_unquoted(title).split()) for title in titles]
        self.names = [title or str(index) for index, title in enumerate(self.titles, 1)]

    def columns(self) -> Columns:
        untitled = [index for index, title in enumerate(self.titles) if not title]
        blank = frozenset(
            index for index in untitled if not any(row.cells[index] for row in self.body)
        )
        lines = [row.line for row in self.body]
        return Columns(self.names, blank, lines, self.column, (*self.grid.notes, *self.notes))

    def column(self, index: int, as_levels: bool = False) -> Column:
        cells = [row.cells[index] for row in self.body]
        if index in self.nominal:
            levels = {cell: cell for cell in set(cells) - {"?"} if not self._is_marked(cell)}
            declared = _encode_levels(cells, levels)
            return declared if declared.levels else declared._replace(unusable=NO_VALUES)
        values = self._plain_numbers(cells)
        column = self._classify(index, cells, as_levels) if values is None else Column(values)
        if not column.levels:
            column.values[np.isin(column.values, self.marked_numbers)] = np.nan
        if np.isinf(column.values).any():
            raise self._cell_error(
                index, cells[int(np.isinf(column.values).argmax())], "is not finite"
            )
        if np.isnan(column.values).all() and not column.unusable:
            return column._replace(unusable=NO_VALUES)
        untitled = self.header and index == 0 and self.titles[0] in ("", "Unnamed: 0")
        # Row numbers may repeat if data frames were concatenated.
        if untitled and (len(set(cells)) == len(cells) or all(map(numerals.is_integer, cells))):
            return column._replace(unusable="has no title and only labels the rows")
        return column

    @cached_property
    def _decimal_evidence(self) -> dict[str, str]:
        rows = even_sample(self.body, max(5000 // len(self.names), 20))
        return numerals.decimal_evidence({cell for row in rows for cell in row.cells})

    def _plain_numbers(self, cells: list[str]) -> NDArray[np.float64] | None:
        """Fast path for a column with unambiguous notation. Returns None for any other."""
        cells = ["nan" if cell.casefold() in numerals.MISSING else cell for cell in cells]
        joined = " ".join(cells)
        if self.decimal and numerals.EITHER.replace(self.decimal, "") in joined:
            return None
        if "." not in joined and re.search(r",(?!\d{3}\b)", joined) and not self.markers:
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            values = np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            return None
        if "_" in joined or np.isinf(values).any():
            return None
        if self.decimal or "." not in joined or re.search(r"\.(?!\d{3}\b)|\b0\.", joined):
            return values
        # Every point is followed by three digits, so it may be a thousands separator.
        some_lack_point = joined.count(".") < np.isfinite(values).sum()
        if some_lack_point or self.grid.separator == ";" or "," in self._decimal_evidence:
            return None
        return values

    def _classify(self, index: int, cells: list[str], as_levels: bool) -> Column:
        cells = list(map(_unquoted, cells))
        counts = Counter(cells)
        for cell in list(counts):
            if cell.casefold() in numerals.MISSING or self._is_marked(cell):
                del counts[cell]
        numbers = [cell for cell in counts if numerals.is_number(cell)]
        words = [cell for cell in counts if numerals.is_word(cell)]
        if numbers and not words:
            return self._numbers(index, cells, numbers)
        if as_levels:
            return self._levels(index, cells, counts, mixed=bool(numbers))
        if unusable := _why_unusable(counts, numbers, words):
            return Column(np.full(len(cells), np.nan), unusable=unusable)
        if numbers and not _is_categorical_mix(counts, numbers, words):
            cause = "is not finite" if words[0].casefold() in _INFINITE else "is not a number"
            raise self._cell_error(index, words[0], f"{cause}, unlike others in its column")
        return self._levels(index, cells, counts, mixed=bool(numbers))

    def _numbers(self, index: int, cells: list[str], numbers: list[str]) -> Column:
        place = f"column {self.names[index]!r}"
        signs = {numerals.unit_sign(cell): cell for cell in numbers if cell.strip("0.,")}
        if len(signs) > 1:
            one, other, *_ = signs.values()
            raise ScenarioError(f"{one!r} and {other!r} differ in unit", "Use one unit.", place)
        evidence = self._decimal_evidence
        separator = self.grid.separator
        mark, note = numerals.decimal_mark(numbers, evidence, separator, self.decimal, place)
        value = {cell: numerals.number(cell, mark) for cell in numbers}
        for cell in numbers:
            if math.isnan(value[cell]):
                raise self._cell_error(index, cell, f"is not a number where `decimal` is {mark!r}")
        # A missing-value marker may be written in the file's own notation.
        marked = {number(marker, mark) for marker in self.markers if "," in marker}
        value = {cell: parsed for cell, parsed in value.items() if parsed not in marked}
        values = np.array([value.get(cell, math.nan) for cell in cells])
        return Column(values, notes=(note,) if note else ())

    def _levels(self, index: int, cells: list[str], counts: Counter[str], mixed: bool) -> Column:
        place = f"column {self.names[index]!r}"
        notes = [f"{place} mixes words with a few numbers, so each is a level"] if mixed else []
        case_example = _case_sensitive_example(counts)
        # Variant spellings are merged into the most common one.
        canonical: dict[str, str] = {}
        level = {}
        for cell, _ in counts.most_common():
            name = " ".join(cell.split())
            level[cell] = canonical.setdefault(name if case_example else spelling_key(cell), name)
        merged = [(cell, name) for cell, name in level.items() if cell != name]
        notes += [f"{place}: read {cell!r} as {name!r}" for cell, name in merged[:3]]
        if case_example:
            notes.append(f"{place}: {case_example} differ only in case, and are separate levels")
        return _encode_levels(cells, level)._replace(notes=tuple(notes))

    def _is_marked(self, cell: str) -> bool:
        return bool(self.markers) and folded(cell) in self.markers

    def _cell_error(self, index: int, cell: str, cause: str) -> ScenarioError:
        row = next(row for row in self.body if _unquoted(row.cells[index]) == _unquoted(cell))
        remedy = "Correct it, list it in problem.missing, or put the column in problem.drop."
        place = f"{row.place}, column {self.names[index]!r}"
        return ScenarioError(f"{cell[:40]!r} {cause}", remedy, place)


def _encode_levels(cells: list[str], level: dict[str, str]) -> Column:
    """Encodes cells as level indices, or NaN if not in `level`. Numeric levels sort by value."""
    levels = sorted(set(level.values()))
    if all(map(numerals.is_number, levels)):
        levels.sort(key=numerals.number)
    position = {name: float(index) for index, name in enumerate(levels)}
    code = {cell: position[name] for cell, name in level.items()}
    return Column(np.array([code.get(cell, math.nan) for cell in cells]), tuple(levels))


def _case_sensitive_example(counts: Counter[str]) -> str:
    """Two spellings, if any, which show that this column's levels are case-sensitive.

    Neither may be rare, as a typo would be, nor a mere capitalisation like Male, male and MALE.
    """
    spellings: dict[str, list[str]] = {}
    for cell, _ in counts.most_common():
        spellings.setdefault(spelling_key(cell), []).append(cell)
    for key, (usual, *others) in spellings.items():
        for other in others:
            is_word = {usual, other} <= {key, key.upper(), key.title(), key.capitalize()}
            is_code = len(spellings) == 1 or 2 * len(set(key)) <= len(key)
            differ = usual != other and usual.lower() == other.lower()
            common = counts[other] > 1 and 4 * counts[other] >= counts[usual]
            if differ and common and (is_code or not is_word):
                return f"{usual!r} and {other!r}"
    return ""


def _why_unusable(counts: Counter[str], numbers: list[str], words: list[str]) -> str:
    rows = counts.total()
    word_count = sum(counts[word] for word in words)
    sample = even_sample(words)
    if 2 * word_count > rows and 2 * sum(bool(_DATE.fullmatch(w)) for w in sample) > len(sample):
        return "holds dates or times"
    if numbers and (len(words) <= _FEW_LEVELS or 10 * word_count < rows):
        return ""
    if len(counts) > LEVELS.most:
        return f"has {len(counts):,} distinct texts, past the limit of {LEVELS.most} {LEVELS.unit}"
    if len(counts) > max(_FEW_LEVELS, rows / 2) or len(counts) == rows > 4:
        return f"holds ids or free text ({len(counts)} distinct values in {counted(rows, 'row')})"
    return ""


def _is_categorical_mix(counts: Counter[str], numbers: list[str], words: list[str]) -> bool:
    """Whether a mix of numbers and words is categorical, like 2, 4, "more", and not an error."""
    if len(numbers) > _FEW_LEVELS or not all(map(numerals.is_integer, numbers)):
        return False
    word_count = sum(counts[word] for word in words)
    if all(re.fullmatch(r"[<>]=?\d+|\d+(\+|-\d+)|\d* ?more", word) for word in words):
        return word_count >= 3
    return len(words) > 1 and word_count >= 3 and 4 * word_count >= counts.total()


def _unquoted(cell: str) -> str:
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] == "'" else cell


def typed_columns(arrays: Arrays, missing: Sequence[str]) -> Columns:
    """Numeric arrays are used as they are. Text and special cases are handled as in a CSV file."""
    if not arrays.columns or not len(arrays.columns[0]):
        raise ScenarioError("it holds no rows", "Give a table with one row per observation.")
    titles = arrays.titles or [str(index) for index in range(1, len(arrays.columns) + 1)]
    names = [" ".join(title.split()) or str(index) for index, title in enumerate(titles, 1)]

    def read(index: int, as_levels: bool = False) -> Column:
        array = arrays.columns[index]
        if index == 0 and titles[0] in ("", "Unnamed: 0"):
            return Column(np.full(len(array), np.nan), unusable="only labels the rows")
        if array.dtype.kind in "biuf":
            values = array.astype(np.float64)
            values[np.isin(values, [number(mark.strip()) for mark in missing])] = np.nan
            if not np.isinf(values).any() and not np.isnan(values).all():
                return Column(values)
        _TEXT_COLUMN.enforce(len(array), len(array), sample=())
        rows = [Row(line, [cell]) for line, cell in enumerate(column_texts(array), 1)]
        return Cells(Grid(rows, ","), Layout([names[index]], rows, []), missing).column(
            0, as_levels
        )

    lines = range(1, len(arrays.columns[0]) + 1)
    return Columns(names, frozenset(), lines, read, shape=arrays.shape)
