"""Numbers as people write them: decimal commas, grouped thousands, and marks for no value."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable

from byzopt_model.errors import ScenarioError

MISSING = frozenset(
    {"", "?", ".", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "\\n", "#n/a", "#na"}
    | {"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
)
"""What stands for no value in any column, in lower case."""

NO_NUMBER = MISSING | {"-", "--", "---", "–", "—", "..", "...", "*", "none", "nil", "missing"}
"""What does so among numbers. In a text column, "-" or "none" is a level like any other."""


def _pattern(decimal: str, groups: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{groups} '’]\d{{3}})++|\d++"
    return re.compile(
        rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*+)?|[{decimal}]\d++)(?:[eEdD][+-]\d++|[eE]\d++)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("dD", "ee", ", '’"),
    ",": str.maketrans(",dD", ".ee", ". '’"),
}
EITHER = ".,"
_SIGNS = "$€£¥%"


def is_number(cell: str) -> bool:
    return bool(_marks(cell))


def is_word(cell: str) -> bool:
    """Whether the cell holds neither a number nor a mark for a missing one."""
    return cell.casefold() not in NO_NUMBER and not is_number(cell)


def is_integer(cell: str) -> bool:
    return re.fullmatch(r"[+-]?[0-9]{1,18}", cell) is not None


def number(cell: str, decimal: str = ".") -> float:
    """The cell's value under this decimal mark, or NaN if it has none."""
    digits = _digits(cell)
    if _PATTERNS[decimal].fullmatch(digits):
        return float(digits.translate(_TO_PYTHON[decimal]))
    return math.nan


def unit_sign(cell: str) -> str:
    """The currency or per cent sign beside a number."""
    return "".join(sign for sign in _SIGNS if sign in cell)


def shown_marks(cells: Iterable[str]) -> dict[str, str]:
    """Each decimal mark that some cell needs, with such a cell. EITHER has one like 1,234."""
    shown: dict[str, str] = {}
    for cell in cells:
        marks = _marks(cell) if "," in cell or "." in cell else ""
        if len(marks) == 1 or (marks and "," in cell):
            shown.setdefault(marks, cell)
    return shown


def decimal_mark(
    numerals: Collection[str],
    elsewhere: Collection[str],
    separator: str,
    told: str | None,
    place: str,
) -> tuple[str, str]:
    """The mark of `numerals`, unless `told`, and a note if they leave it open, as 1,234 does.

    Then the marks shown `elsewhere` in the file decide, and after them its separator.
    """
    if told:
        return told, ""
    marked = [cell for cell in numerals if "," in cell or "." in cell]
    shown = shown_marks(marked)
    example = shown.pop(EITHER, marked[0] if marked else "")
    if len(shown) == 2:
        cause = f"{shown['.']!r} has a decimal point but {shown[',']!r} a decimal comma"
        raise ScenarioError(cause, "Use one of the two throughout.", place)
    if shown or not marked:
        return next(iter(shown), "."), ""
    others = [mark for mark in elsewhere if mark != EITHER]
    if len(others) == 1:
        mark = others[0]
    elif "," in example or (EITHER in elsewhere and separator == ";" and not others):
        mark = {";": ",", ",": "."}.get(separator, "")
    elif not others and _may_be_thousands(numerals):
        mark = "," if separator == ";" else ""
    elif separator != ";" or others:
        return ".", ""
    else:
        mark = "."
    if not mark:
        cause = f"the mark in {example!r} may stand for decimals or thousands"
        raise ScenarioError(cause, 'Set `decimal` to "." or ",".', place)
    if mark in example and others == [mark]:
        return mark, ""
    value = f"{number(example, mark):.15g}"
    return mark, f"{place}: read {example!r} as {value}, and the rest alike; else set `decimal`"


def _may_be_thousands(numerals: Collection[str]) -> bool:
    """Whether 1.465 stands beside 850, where three decimals would have been written 850.000."""
    bare, pointed = (
        [abs(number(c)) for c in numerals if ("." in c) == has] for has in (False, True)
    )
    return 10 * min(pointed) < max(bare, default=0) < 1000


def _digits(cell: str) -> str:
    if not cell.isascii():
        # Not NFKC throughout, which would turn 10² into 102.
        cell = "".join(
            unicodedata.normalize("NFKC", sign) if sign.isspace() or sign >= "！" else sign
            for sign in cell
        ).replace("−", "-")
    return cell.replace("-$", "-").strip(_SIGNS + " ")


def _marks(cell: str) -> str:
    """The decimal marks under which the cell is a number."""
    digits = _digits(cell)
    return "".join(mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(digits))
