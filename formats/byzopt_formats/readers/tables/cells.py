"""Converts each column of a grid to numbers or categorical levels, or says why not."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import islice

import numpy as np

from byzopt_formats.readers import numerals
from byzopt_formats.readers.grid import Grid, even_sample
from byzopt_formats.readers.labels import folded, spelling_key
from byzopt_formats.readers.numerals import number
from byzopt_formats.readers.tables.column import NO_VALUES, Column, Columns, Role
from byzopt_formats.readers.tables.layout import Layout
from byzopt_formats.readers.tables.levels import (
    FEW_LEVELS,
    are_codes,
    are_dates,
    are_integers,
    encode_levels,
    exact_levels,
    why_too_many,
)
from byzopt_formats.readers.tables.notation import Notation
from byzopt_model.errors import CellError

_INFINITE = frozenset({"inf", "+inf", "-inf", "infinity", "+infinity", "-infinity", "∞", "-∞"})


class Cells:
    """The body of a table. `nominal` columns are those that the format declares categorical."""

    def __init__(
        self, grid: Grid, layout: Layout, missing: Sequence[str], nominal: Collection[int] = ()
    ) -> None:
        self.grid = grid
        self.nominal = nominal
        self.markers = {folded(marker) for marker in missing}
        as_numbers = (number(marker.strip(), grid.options.decimal or ".") for marker in missing)
        self.marked_numbers = [value for value in as_numbers if not math.isnan(value)]
        self.header, self.body, self.notes, self.gaps = layout
        self.notation = Notation(grid, self.body)
        titles = self.header or [""] * len(self.body[0].cells)
        self.titles = [" ".join(_unquoted(title).split()) for title in titles]
        self.names = [title or str(index) for index, title in enumerate(self.titles, 1)]

    def columns(self) -> Columns:
        untitled = [index for index, title in enumerate(self.titles) if not title]
        blank = frozenset(
            index for index in untitled if not any(row.cells[index] for row in self.body)
        )
        return Columns(
            self.names,
            blank,
            [row.line for row in self.body],
            self.column,
            (*self.grid.notes, *self.notes),
            titled=bool(self.header),
            separator=self.grid.separator,
            gaps=self.gaps,
            use=self.notation.use,
        )

    def column(self, index: int, role: Role = Role.UNKNOWN, known: Collection[str] = ()) -> Column:
        cells = [row.cells[index] for row in self.body]
        if index in self.nominal:
            levels = {cell: cell for cell in set(cells) - {"?"} if not self._is_marked(cell)}
            return encode_levels(cells, levels)._replace(is_text=are_codes(levels))
        if role is Role.LEVELS:
            return self._declared_levels(index, list(map(_unquoted, cells)), frozenset(known))
        column = self._plain_numbers(index, cells) or self._classify(index, cells, role)
        if role is Role.CLASSES and not column.levels:
            column = column._replace(notes=(*column.notes, *self._merged(index, cells, column)))
        if role is not Role.NUMBERS and not (column.levels or column.unusable):
            column = column._replace(notes=(*column.notes, *self._padded(index, cells)))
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

    def _declared_levels(self, index: int, cells: list[str], known: frozenset[str]) -> Column:
        place = f"column {self.names[index]!r}"
        unlisted = set(cells) - known
        marked = {c for c in unlisted if self._is_marked(c) or number(c) in self.marked_numbers}
        usual = {cell for cell in unlisted - marked if cell.casefold() in numerals.MISSING}
        column = exact_levels(cells, set(cells) - marked - usual, place)
        notes = [
            f"{place}: read {cell!r} as missing; if it is a level, list the column's levels in "
            "problem.categorical"
            for cell in sorted(usual)
            if cell.isalpha() and not known
        ]
        is_text = not are_integers(column.levels)
        return column._replace(notes=(*column.notes, *notes), is_text=is_text)

    def _merged(self, index: int, cells: list[str], classes: Column) -> list[str]:
        """A note if two spellings of a number, such as 2.1 and 2.10, became one class."""
        first: dict[float, str] = {}
        for cell, value in dict(zip(cells, classes.values.tolist(), strict=True)).items():
            if not math.isnan(value) and first.setdefault(value, cell) != cell:
                return [
                    f"column {self.names[index]!r}: read {first[value]!r} and {cell!r} as one "
                    "class; to keep them apart, name the column in problem.categorical"
                ]
        return []

    def _padded(self, index: int, cells: list[str]) -> list[str]:
        """A note if what was read as numbers looks like codes, such as 01."""
        padded = (cell for cell in even_sample(cells) if re.fullmatch(r"0[0-9]+", cell))
        return [
            f"column {self.names[index]!r}: read {cell!r} as a number; if it is a code, name the "
            "column in problem.categorical"
            for cell in islice(padded, 1)
        ]

    def _plain_numbers(self, index: int, cells: list[str]) -> Column | None:
        """Fast path for a column with unambiguous notation. Returns None for any other."""
        cells = ["nan" if cell.casefold() in numerals.MISSING else cell for cell in cells]
        joined = " ".join(cells)
        fixed = self.notation.fixed(index)
        if fixed and numerals.EITHER.replace(fixed, "") in joined:
            return None
        if "." not in joined and re.search(r",(?!\d{3}\b)", joined) and not self.markers:
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            values = np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            return None
        if "_" in joined or np.isinf(values).any():
            return None
        column = Column(values, decimal=next((mark for mark in ".," if mark in joined), ""))
        if fixed or "." not in joined or re.search(r"\.(?!\d{3}\b)|\b0\.", joined):
            return column
        # Every point is followed by three digits, so it may be a thousands separator.
        some_lack_point = joined.count(".") < np.isfinite(values).sum()
        return None if some_lack_point or self.notation.suggests_comma(index) else column

    def _classify(self, index: int, cells: list[str], role: Role) -> Column:
        cells = list(map(_unquoted, cells))
        counts = Counter(cells)
        for cell in list(counts):
            if cell.casefold() in numerals.MISSING or self._is_marked(cell):
                del counts[cell]
        numbers = [cell for cell in counts if numerals.is_number(cell)]
        words = [cell for cell in counts if numerals.is_word(cell)]
        if numbers and not words:
            return self._numbers(index, cells, numbers)
        if role is Role.CLASSES:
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
            examples = list(signs.values())[:2]
            raise CellError("{} and {} differ in unit", examples, "Use one unit.", place)
        mark, note = self.notation.mark(index, numbers, place)
        value = {cell: numerals.number(cell, mark) for cell in numbers}
        for cell in numbers:
            if math.isnan(value[cell]):
                raise self._cell_error(index, cell, f'is not a number where `decimal` is "{mark}"')
        # A missing-value marker may be written in the file's own notation.
        marked = {number(marker, mark) for marker in self.markers if "," in marker}
        value = {cell: parsed for cell, parsed in value.items() if parsed not in marked}
        values = np.array([value.get(cell, math.nan) for cell in cells])
        shows_mark = any("." in cell or "," in cell for cell in numbers)
        return Column(values, notes=(note,) if note else (), decimal=mark if shows_mark else "")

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
        return encode_levels(cells, level)._replace(notes=tuple(notes))

    def _is_marked(self, cell: str) -> bool:
        return bool(self.markers) and folded(cell) in self.markers

    def _cell_error(self, index: int, cell: str, cause: str) -> CellError:
        row = next(row for row in self.body if _unquoted(row.cells[index]) == _unquoted(cell))
        remedy = "Correct it, list it in problem.missing, or leave the column out."
        place = f"{row.place}, column {self.names[index]!r}"
        return CellError("{} " + cause, [cell], remedy, place)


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
    if 2 * word_count > rows and are_dates(words):
        return "holds dates or times"
    if numbers and (len(words) <= FEW_LEVELS or 10 * word_count < rows):
        return ""
    return why_too_many(counts)


def _is_categorical_mix(counts: Counter[str], numbers: list[str], words: list[str]) -> bool:
    """Whether a mix of numbers and words is categorical, like 2, 4, "more", and not an error."""
    if len(numbers) > FEW_LEVELS or not all(map(numerals.is_integer, numbers)):
        return False
    word_count = sum(counts[word] for word in words)
    if all(re.fullmatch(r"[<>]=?\d+|\d+(\+|-\d+)|\d* ?more", word) for word in words):
        return word_count >= 3
    return len(words) > 1 and word_count >= 3 and 4 * word_count >= counts.total()


def _unquoted(cell: str) -> str:
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] == "'" else cell
