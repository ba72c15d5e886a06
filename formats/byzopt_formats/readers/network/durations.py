"""Parses a delay such as `10 ms`."""

import math
import re

from byzopt_formats.readers.labels import folded
from byzopt_formats.readers.time_units import MILLISECONDS_IN
from byzopt_model.errors import ScenarioError

MAX_MS = 10**9
"""Over 11 days. Anything longer is a timestamp, or is in another unit."""

UNITS = {
    **MILLISECONDS_IN,
    **{"nanosecond": 1e-6, "nsec": 1e-6, "microsecond": 1e-3, "millisecond": 1.0, "second": 1e3},
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 6e4),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3.6e6),
}
"""Milliseconds in each unit that may follow a number. They include all of Shadow's."""
TITLE_UNITS = frozenset(unit for unit in UNITS if unit in MILLISECONDS_IN or len(unit) > 3)
"""The units that a title may state. There, `min` is a minimum and `m` is metres."""

USE_POINT = "Use a decimal point throughout, and no separator of thousands."

_WITH_UNIT = re.compile(r"(.*[\d.])\s*+([^\W\d_]++)")


def split_unit(text: str) -> tuple[str, str]:
    """The numeral, and the unit after it if there is one."""
    match = _WITH_UNIT.fullmatch(text)
    return (match[1], match[2]) if match else (text, "")


def milliseconds_in(unit: str, place: str) -> float:
    if (factor := UNITS.get(unit) or UNITS.get(folded(unit))) is None:
        raise ScenarioError(f"{unit[:40]!r} is not a unit of time", "Use s, ms, us or ns.", place)
    return factor


def check_delay(ms: float, text: str, place: str) -> None:
    """`ms` is the value of `text`, or NaN if it has none."""
    if 0 <= ms <= MAX_MS:
        return
    if math.isnan(ms):
        fault = "is not a finite number"
    elif ms < 0:
        fault = "is negative"
    else:
        fault = f"is longer than {MAX_MS:,} ms"
    remedy = "Correct it to a delay such as 12.5 ms, or remove it."
    raise ScenarioError(f"the delay {text[:40]!r} {fault}", remedy, place)
