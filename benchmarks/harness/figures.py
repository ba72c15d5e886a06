"""A benchmark's results, and their formatting."""

from collections.abc import Sequence
from typing import NamedTuple

_MET = {True: "yes", False: "**no**", None: ""}


class Skipped(Exception):
    """A prerequisite of the benchmark is missing."""


class InvalidRun(Exception):
    """A timed run failed or gave a wrong result, so its measurement is meaningless."""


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


def format_quantity(number: float, unit: str) -> str:
    """Three significant digits, or from 100 upwards the nearest integer."""
    return f"{number:,.0f} {unit}" if number >= 100 else f"{number:.3g} {unit}"


def format_bytes(count: float) -> str:
    for unit in ("B", "kB", "MB"):
        if count < 1000:
            return format_quantity(count, unit)
        count /= 1000
    return format_quantity(count, "GB")
