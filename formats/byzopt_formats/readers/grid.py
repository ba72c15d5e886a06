"""Rows of text cells: what delimited text and workbooks have in common."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, TypeVar

from byzopt_formats.readers.memory import SAMPLE_CELLS, Costs
from byzopt_formats.readers.numerals import MISSING, is_number
from byzopt_formats.readers.options import FROM_CONTENT, ReadOptions
from byzopt_model.errors import counted, listed

WHITESPACE = " "
SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|mean|average)( \(.*)?:?", re.I)
"""Matches the label of a final summary row, such as a total."""
_T = TypeVar("_T")


class Row(NamedTuple):
    line: int
    """The 1-based line number, or 0 in a format that has no lines."""
    cells: list[str]

    @property
    def place(self) -> str:
        return f"line {self.line}" if self.line else ""

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def is_comment(self) -> bool:
        first = self.cells[0]
        if not first.startswith(("#", "%", "//")) or first.casefold() in MISSING:
            return False
        # "#12" followed by numbers is an id, not a comment.
        return not (first[1:].isalnum() and any(map(is_number, self.cells[1:])))


@dataclass(frozen=True)
class Grid:
    rows: list[Row]
    """The non-empty rows, with each cell stripped of surrounding whitespace."""
    separator: str = ""
    notes: tuple[str, ...] = ()
    options: ReadOptions = FROM_CONTENT
    """The options fixed by the user or by the format."""
    empty: Sequence[int] = ()
    """The line numbers of rows whose cells are all empty, such as `,,`."""
    blank: Sequence[int] = ()
    """Those of blank lines, which are rows only in a table of one column."""
    numeric: frozenset[int] = frozenset()
    """The columns of a sheet that have no number written as text, and so a decimal point."""

    def within(self, costs: Costs) -> "Grid":
        """Applies the limit on memory to a grid whose size was unknown before it was parsed."""
        rows = len(self.rows)
        cells = sum(len(row.cells) for row in self.rows)
        later = (cell for row in self.rows[rows // 2 :] for cell in row.cells)
        costs.for_shape(rows, cells).enforce(rows, cells, list(islice(later, SAMPLE_CELLS)))
        return self


def normalise_text(text: str) -> str:
    """Composes accents (NFC), and removes zero-width characters and ANSI colour codes."""
    if "\x1b" in text:
        text = re.sub(r"\x1b\[[0-9;]*+m", "", text)
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\u200e\u200f]", "", text))


def even_sample(items: Sequence[_T], limit: int = 200) -> Sequence[_T]:
    """At most `limit` evenly spaced items, so that heuristics cost the same for any file size."""
    return items[:: len(items) // limit + 1]


def usual_width(rows: Sequence[Row]) -> int:
    """The most common row width, weighted towards numeric rows so that prose cannot win."""
    votes = Counter[int]()
    weights: dict[int, float] = {}
    for row in even_sample(rows):
        width = len(row.cells)
        sample = [cell for cell in row.cells[:20] if cell]
        share = sum(map(is_number, sample)) / max(len(sample), 1)
        votes[width] += 1
        weights[width] = weights.get(width, 0) + 0.01 + share**2 * min(width, 2)
    # Ignore rare widths: a single numeric row among many regular text rows is an outlier.
    common = [width for width in votes if 20 * votes[width] >= max(votes.values())]
    return max(common, key=lambda width: (weights[width], width))


def skipped_note(rows: Sequence[Row], what: str) -> list[str]:
    """A note that these rows were skipped, as a list that is empty if there are none."""
    if not rows:
        return []
    if len(rows) == 1:
        start = " ".join(filter(None, rows[0].cells))
        return [f"skipped line {rows[0].line} {what}: {start[:40]!r}"]
    lines = listed((str(row.line) for row in rows), most=4)
    return [f"skipped {counted(len(rows), 'line')} {what} (lines {lines})"]
