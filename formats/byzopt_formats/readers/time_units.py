"""Finds the unit of time that a column's title or a caption states."""

import re
import unicodedata
from collections.abc import Sequence

from byzopt_formats.readers.labels import title_terms

MILLISECONDS_IN = {
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1.0),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1e3),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microseconds"), 1e-3),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-6),
}
_MEASURE = r"rtts?|latenc(?:y|ies)|pings?|delays?|trips?|values|units?"
# "us" and "(s)" are common in prose, so there a unit must follow a measure and end its clause.
_STATED = re.compile(
    rf"(?:^\W*+|\bunits?\W++|(?<![a-z])(?:{_MEASURE})(?:\(|[^;.]{{0,40}}?(?:\s[(\[]|_|\bin\s)))"
    rf"((?:(?-i:us)|ns|s)(?=[)\]]|\s*+(?:[.,;(]|$))|(?!(?:us|ns|s)\b)"
    rf"(?:{'|'.join(MILLISECONDS_IN)})\b)",
    re.IGNORECASE,
)


# These short units may also be a country, a region or a possessive, as in `US latency`.
_NO_UNIT = re.compile(
    r"^\W*+(?:us|ns|s)(?=[\W_]++\w)|['’]s\b|\bu\.s\b|(?<![a-z])(?:to|from)[\W_]us(?![a-z])"
    r"|(?<![a-z])us[\W_]?(?:east|west|central|south|north|gov)",
    re.IGNORECASE,
)


def stated_unit(title: str, captions: Sequence[str]) -> str:
    """The value column's title overrides captions: a corner cell, a heading or a JSON member."""
    if not title.isupper():
        title = re.sub(r"(?<![A-Z])US(?![A-Z])", "", title)
    words = title_terms(_NO_UNIT.sub(" ", title))
    # If a title such as rtt_mS yields several units, take the longest.
    if titled := max((unit for unit in MILLISECONDS_IN if unit in words), key=len, default=""):
        return titled
    captions = [unicodedata.normalize("NFKC", caption[:500]) for caption in captions]
    stated = [unit.casefold() for caption in captions for unit in _STATED.findall(caption)]
    if any(MILLISECONDS_IN[unit] == 1 for unit in stated):
        return "ms"
    return stated[0] if stated else ""
