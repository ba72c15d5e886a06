"""Figures and names as a person reads them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from byzopt_model.errors import counted

_MISSING = "–"


def shown(value: object, digits: int = 10) -> str:
    if value is None:
        return _MISSING
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, float):
        return str(value)
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.0f}" if 10**digits <= abs(rounded) < 1e7 else f"{value:.{digits}g}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return _MISSING
    return f"{seconds * 1e3:.3g} ms" if 0 < seconds < 0.9995 else f"{shown(float(seconds), 3)} s"


def size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"


def clipped(name: str, most: int = 24) -> str:
    """A name that fits into a plot."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return name if len(name) <= most else f"{name[: most // 2]}…{name[-((most - 1) // 2) :]}"


def tally(rows: Sequence[Mapping[str, Any]], runs: int) -> str:
    """A sweep's verdicts in a line."""
    verdicts = Counter(row["verdict"] for row in rows)
    solved = f"{verdicts.pop('solved', 0):,} of {counted(runs, 'run')} solved"
    line = ", ".join([solved, *(f"{count:,} {verdict}" for verdict, count in verdicts.items())])
    return line if len(rows) == runs else f"{line}; {runs - len(rows):,} left for --resume"
