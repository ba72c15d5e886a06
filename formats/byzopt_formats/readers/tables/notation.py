"""Which decimal mark a column has, if its own cells, such as 1.200, could have either.

The columns in use decide. Any other may hold anything, such as version numbers, so it is only a
hint, and the doubt is named. For new rows, the mark that training had comes first.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

from byzopt_formats.readers import numerals
from byzopt_formats.readers.grid import Grid, Row, even_sample
from byzopt_formats.readers.numerals import EITHER

_BOTH = frozenset(EITHER)


class Notation:
    """Until it is told which columns are in use, all of them decide, as under `rules = 1`."""

    def __init__(self, grid: Grid, body: Sequence[Row]) -> None:
        self._grid = grid
        self._body = body
        self._expected: Mapping[int, str] | None = None

    def use(self, marks: Mapping[int, str]) -> None:
        self._expected = marks

    def fixed(self, index: int) -> str | None:
        """The mark that the user or the format has set."""
        if self._expected is not None and index in self._grid.numeric:
            return "."
        return self._grid.options.decimal

    def suggests_comma(self, index: int) -> bool:
        expected = self._expected or {}
        return self._grid.separator == ";" or expected.get(index) == "," or "," in self._anywhere

    def mark(self, index: int, cells: Collection[str], place: str) -> tuple[str, str]:
        """The mark of the column whose numbers are `cells`, and a note if it is in doubt."""
        separator = self._grid.separator

        def given(evidence: Collection[str]) -> tuple[str, str]:
            return numerals.decimal_mark(cells, evidence, separator, self.fixed(index), place)

        example = numerals.ambiguous_example(cells)
        if self._expected is None or self.fixed(index) or not example:
            return given(self._anywhere)
        if expected := self._expected.get(index):
            contrary = self._contrary - {expected}
            # Semicolons suggest decimal commas, and commas decimal points.
            is_unusual = expected not in example and separator == (";" if expected == "." else ",")
            if not contrary and not is_unusual:
                return expected, ""
            mark = contrary.pop() if contrary else expected
            return mark, numerals.guess_note(example, mark, place)
        used = self._in_use
        if len(used & _BOTH) == 1:
            return given(used)
        hints = set() if used >= _BOTH else self._anywhere & _BOTH
        if separator == ";":
            hints.discard(".")  # Such files are written with decimal commas.
        mark, note = given(used - _BOTH | hints)
        is_usual = mark in example and not numerals.may_be_thousands(cells)
        if not note and (self._anywhere - {"."} or not is_usual):
            note = numerals.guess_note(example, mark, place)
        return mark, note

    @cached_property
    def _evidence(self) -> list[set[str]]:
        """For each column, the marks that its cells require."""
        rows = even_sample(self._body, max(5000 // len(self._body[0].cells), 20))
        columns = zip(*(row.cells for row in rows), strict=True)
        return [set(numerals.decimal_evidence(set(cells))) for cells in columns]

    @cached_property
    def _anywhere(self) -> set[str]:
        return set().union(*self._evidence)

    @cached_property
    def _in_use(self) -> set[str]:
        written = (index for index in self._expected or () if index not in self._grid.numeric)
        return set().union(*(self._evidence[index] for index in written))

    @cached_property
    def _contrary(self) -> set[str]:
        """The marks that show the file to be written otherwise than training's."""
        expected = (self._expected or {}).items()
        written = (each for each in expected if each[0] not in self._grid.numeric)
        return set().union(*(self._evidence[index] & _BOTH - {mark} for index, mark in written))
