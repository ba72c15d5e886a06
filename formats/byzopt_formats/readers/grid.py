"""Rows of text cells: what delimited text and workbooks have in common."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from byzopt_formats.readers.numerals import MISSING, is_number
from byzopt_formats.readers.options import FROM_CONTENT, ReadOptions
from byzopt_model.errors import counted, listed

WHITESPACE = " "
SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|mean|average)( \(.*)?:?", re.I)
"""The label of a closing row that sums up the others."""
_T = TypeVar("_T")


class Row(NamedTuple):
    line: int
    """From 1, or 0 in a format that has no lines."""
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
        # "#12" before numbers is an id.
        return not (first[1:].isalnum() and any(map(is_number, self.cells[1:])))


@dataclass(frozen=True)
class Grid:
    rows: list[Row]
    """Those that hold anything, with no space around a cell."""
    separator: str = ""
    notes: tuple[str, ...] = ()
    options: ReadOptions = FROM_CONTENT
    """What the user, or the format, has settled."""


def tidy(text: str) -> str:
    """Text without what the eye cannot tell apart: split accents, invisible marks, colours."""
    if "\x1b" in text:
        text = re.sub(r"\x1b\[[0-9;]*+m", "", text)
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\u200e\u200f]", "", text))


def spread(items: Sequence[_T], most: int = 200) -> Sequence[_T]:
    """An even sample, so that judging a file's shape costs the same at any length."""
    return items[:: len(items) // most + 1]


def usual_width(rows: Sequence[Row]) -> int:
    """The width of the rows that hold the numbers, which prose around them cannot outvote."""
    votes = Counter[int]()
    weights: dict[int, float] = {}
    for row in spread(rows):
        width, judged = len(row.cells), [cell for cell in row.cells[:20] if cell]
        share = sum(map(is_number, judged)) / max(len(judged), 1)
        votes[width] += 1
        weights[width] = weights.get(width, 0) + 0.01 + share**2 * min(width, 2)
    # A lone row of numbers among many alike rows of text is the odd one out.
    common = [width for width in votes if 20 * votes[width] >= max(votes.values())]
    return max(common, key=lambda width: (weights[width], width))


def skipped(rows: Sequence[Row], what: str) -> list[str]:
    """The note, if any, that these rows were passed over."""
    if not rows:
        return []
    if len(rows) == 1:
        start = " ".join(filter(None, rows[0].cells))
        return [f"skipped line {rows[0].line} {what}: {start[:40]!r}"]
    lines = listed((str(row.line) for row in rows), most=4)
    return [f"skipped {counted(len(rows), 'line')} {what} (lines {lines})"]
