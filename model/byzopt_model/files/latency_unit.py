"""What turns a latency file's values into round trips in ms, as its own words tell."""

import re
import unicodedata
from collections.abc import Sequence

from byzopt_model.files.spelling import terms, title_terms

_MILLISECONDS_IN = {
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1.0),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1e3),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microseconds"), 1e-3),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-6),
}
_MEASURE = r"rtts?|latenc(?:y|ies)|pings?|delays?|trips?|values|units?"
# Prose has many an "us" and "(s)", so there a unit must follow a measure and end its clause.
_STATED = re.compile(
    rf"(?:^\W*+|\bunits?\W++|(?<![a-z])(?:{_MEASURE})(?:\(|[^;.]{{0,40}}?(?:\s[(\[]|_|\bin\s)))"
    rf"((?:(?-i:us)|ns|s)(?=[)\]]|\s*+(?:[.,;(]|$))|(?!(?:us|ns|s)\b)(?:{'|'.join(_MILLISECONDS_IN)})\b)",
    re.IGNORECASE,
)


def scale(title: str, captions: Sequence[str]) -> float:
    """The title of the values' column outranks captions: a corner, a heading or a JSON member."""
    captions = [unicodedata.normalize("NFKC", caption[:500]) for caption in captions]
    words = title_terms(title)
    # Of the units in a title such as rtt_mS, the longest is meant.
    titled = max((unit for unit in _MILLISECONDS_IN if unit in words), key=len, default="")
    stated = [unit.casefold() for caption in captions for unit in _STATED.findall(caption)]
    factors = [_MILLISECONDS_IN[unit] for unit in ([titled] if titled else stated)]
    factor = factors[0] if factors and 1 not in factors else 1
    return 2 * factor if _is_one_way(title, captions) else factor


def _is_one_way(title: str, captions: Sequence[str]) -> bool:
    if "oneway" in "".join(terms(title)):
        return True
    prose = " ".join(terms(" ".join([title, *captions])))
    # A remark on round trips often says how to get the one-way delay from them.
    return bool(re.search(r"\bone ?way\b", prose)) and not re.search(r"rtt|trip|hal[fv]", prose)
