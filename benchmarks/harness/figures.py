"""What a benchmark finds, and how it is printed."""

from collections.abc import Sequence
from typing import NamedTuple

_MET = {True: "yes", False: "**no**", None: ""}


class Skipped(Exception):
    """The benchmark lacks something that it needs."""


class Spoilt(Exception):
    """The run that was timed went wrong, so its figure would mean nothing."""


class Figure(NamedTuple):
    measure: str
    figure: str
    target: str = ""
    met: bool | None = None


def markdown(figures: Sequence[Figure]) -> str:
    if not figures:
        return ""
    rows = [("Measure", "Figure", "Target", "Met"), ("---",) * 4]
    rows += [(each.measure, each.figure, each.target, _MET[each.met]) for each in figures]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def amount(number: float, unit: str) -> str:
    """To three digits, and without an exponent where it is large."""
    return f"{number:,.0f} {unit}" if number >= 100 else f"{number:.3g} {unit}"


def size(count: float) -> str:
    for unit in ("B", "kB", "MB"):
        if count < 1000:
            return amount(count, unit)
        count /= 1000
    return amount(count, "GB")
