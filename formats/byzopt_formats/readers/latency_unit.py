"""What turns a latency file's values into round trips in ms, as its own words tell."""

import re
import unicodedata
from collections.abc import Sequence

from byzopt_formats.readers.spelling import terms, title_terms

MILLISECONDS_IN = {
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1.0),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1e3),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microseconds"), 1e-3),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-6),
}
_MEASURE = r"rtts?|latenc(?:y|ies)|pings?|delays?|trips?|values|units?"
# Prose has many an "us" and "(s)", so there a unit must follow a measure and end its clause.
_STATED = re.compile(
    rf"(?:^\W*+|\bunits?\W++|(?<![a-z])(?:{_MEASURE})(?:\(|[^;.]{{0,40}}?(?:\s[(\[]|_|\bin\s)))"
    rf"((?:(?-i:us)|ns|s)(?=[)\]]|\s*+(?:[.,;(]|$))|(?!(?:us|ns|s)\b)(?:{'|'.join(MILLISECONDS_IN)})\b)",
    re.IGNORECASE,
)


# Short as these are, they also mean a country, a region or a possessive, as in `US latency`.
_NO_UNIT = re.compile(
    r"^\W*+(?:us|ns|s)(?=[\W_]++\w)|['’]s\b|\bu\.s\b|(?<![a-z])(?:to|from)[\W_]us(?![a-z])"
    r"|(?<![a-z])us[\W_]?(?:east|west|central|south|north|gov)",
    re.IGNORECASE,
)


def stated_unit(title: str, captions: Sequence[str]) -> str:
    """The title of the values' column outranks captions: a corner, a heading or a JSON member."""
    title = title if title.isupper() else re.sub(r"(?<![A-Z])US(?![A-Z])", "", title)
    words = title_terms(_NO_UNIT.sub(" ", title))
    # Of the units in a title such as rtt_mS, the longest is meant.
    if titled := max((unit for unit in MILLISECONDS_IN if unit in words), key=len, default=""):
        return titled
    captions = [unicodedata.normalize("NFKC", caption[:500]) for caption in captions]
    stated = [unit.casefold() for caption in captions for unit in _STATED.findall(caption)]
    return "ms" if any(MILLISECONDS_IN[unit] == 1 for unit in stated) else next(iter(stated), "")


def is_one_way(title: str, captions: Sequence[str]) -> bool:
    if "oneway" in "".join(terms(title)):
        return True
    prose = " ".join(terms(" ".join([title, *(caption[:500] for caption in captions)])))
    # A remark on round trips often says how to get the one-way delay from them.
    return bool(re.search(r"\bone ?way\b", prose)) and not re.search(r"rtt|trip|hal[fv]", prose)
