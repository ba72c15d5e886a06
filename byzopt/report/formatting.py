"""Formats numbers and names for display."""

import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from byzopt_model.errors import counted, printable

_MISSING = "–"

SCORES = {"test_accuracy": "Test accuracy", "test_r2": "Test R²", "test_loss": "Test loss"}
"""The titles of the score columns of `history.csv`."""


def format_value(value: object, digits: int = 10) -> str:
    if value is None:
        return _MISSING
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, float):
        return str(value)
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.0f}" if 10**digits <= abs(rounded) < 1e7 else f"{value:.{digits}g}"


def number(value: float | None, digits: int = 10) -> str:
    """For a value that is always computed, so that None can only mean an overflow or NaN."""
    return "not finite" if value is None else f"{value:.{digits}g}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return _MISSING
    if 0 < seconds < 0.9995:
        return f"{seconds * 1e3:.3g} ms"
    return f"{format_value(float(seconds), 3)} s"


def verdict_after(verdict: str, rounds: int) -> str:
    return f"{verdict.capitalize()} after {counted(rounds, 'round')}"


def size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"


def truncate(name: str, limit: int = 24) -> str:
    """Shorten a name to fit a plot, with an ellipsis in the middle."""
    name = printable(name)
    return name if len(name) <= limit else f"{name[: limit // 2]}…{name[-((limit - 1) // 2) :]}"


def wrapped(name: str, width: int, lines: int = 3) -> str:
    """Break a name into about that many lines, and not around an equals sign."""
    unbroken = truncate(name, width * lines).replace(" = ", "\0=\0")
    return textwrap.fill(unbroken, width, break_on_hyphens=False).replace("\0", " ")


def verdict_summary(
    rows: Sequence[Mapping[str, Any]], runs: int, rest: str = "left for --resume"
) -> str:
    """A sweep's verdicts in a line."""
    verdicts = Counter(row["verdict"] for row in rows)
    success = "finished" if "finished" in verdicts and "solved" not in verdicts else "solved"
    first = f"{verdicts.pop(success, 0):,} of {counted(runs, 'run')} {success}"
    line = ", ".join([first, *(f"{count:,} {verdict}" for verdict, count in verdicts.items())])
    return line if len(rows) == runs else f"{line}; {runs - len(rows):,} {rest}"
