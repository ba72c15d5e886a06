"""Parses numbers with decimal commas, thousands separators and missing-value markers."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable

from byzopt_model.errors import CellError

MISSING = frozenset(
    {"", "?", ".", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "\\n", "#n/a", "#na"}
    | {"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
)
"""Missing-value markers in any column, in lower case."""

NO_NUMBER = MISSING | {"-", "--", "---", "–", "—", "..", "...", "*", "none", "nil", "missing"}
"""Missing-value markers in a numeric column. In a text column, "-" or "none" is a normal level."""


def _pattern(decimal: str, groups: str) -> re.Pattern[str]:
    integer = rf"[1-9]\d{{0,2}}(?:[{groups} '’]\d{{3}})++|\d++"
    return re.compile(
        rf"[+-]?(?:(?:{integer})(?:[{decimal}]\d*+)?|[{decimal}]\d++)(?:[eEdD][+-]\d++|[eE]\d++)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("dD", "ee", ", '’"),
    ",": str.maketrans(",dD", ".ee", ". '’"),
}
EITHER = ".,"
"""Stands for both decimal marks, where a cell is a number under either."""
_SIGNS = "$€£¥%"


def is_number(cell: str) -> bool:
    return bool(_possible_marks(cell))


def is_word(cell: str) -> bool:
    """Whether the cell holds neither a number nor a missing-value marker."""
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


def decimal_evidence(cells: Iterable[str]) -> dict[str, str]:
    """Maps each decimal mark that a cell requires to an example. EITHER maps to one like 1,234."""
    evidence: dict[str, str] = {}
    for cell in cells:
        marks = _possible_marks(cell) if "," in cell or "." in cell else ""
        if len(marks) == 1 or (marks and "," in cell):
            evidence.setdefault(marks, cell)
    return evidence


def decimal_mark(
    numerals: Collection[str],
    elsewhere: Collection[str],
    separator: str,
    explicit: str | None,
    place: str,
) -> tuple[str, str]:
    """The decimal mark of `numerals`, and a note if it had to be guessed, as for 1,234.

    An `explicit` mark wins. In ambiguous cases the marks seen `elsewhere` in the file decide, and
    then the file's separator.
    """
    if explicit:
        return explicit, ""
    marked = [cell for cell in numerals if "," in cell or "." in cell]
    evidence = decimal_evidence(marked)
    example = evidence.pop(EITHER, marked[0] if marked else "")
    if len(evidence) == 2:
        cause = "{} has a decimal point but {} a decimal comma"
        cells = [evidence["."], evidence[","]]
        raise CellError(cause, cells, "Use one of the two throughout.", place)
    if evidence or not marked:
        return next(iter(evidence), "."), ""
    others = [mark for mark in elsewhere if mark != EITHER]
    if len(others) == 1:
        mark = others[0]
    elif "," in example or (EITHER in elsewhere and separator == ";" and not others):
        mark = {";": ",", ",": "."}.get(separator, "")
    elif not others and may_be_thousands(numerals):
        mark = "," if separator == ";" else ""
    elif separator != ";" or others:
        return ".", ""
    else:
        mark = "."
    if not mark:
        cause = "the mark in {} may stand for decimals or thousands"
        raise CellError(cause, [example], 'Set `decimal` to "." or ",".', place)
    if mark in example and others == [mark]:
        return mark, ""
    return mark, guess_note(example, mark, place)


def ambiguous_example(numerals: Collection[str]) -> str:
    """One that has a mark, if none shows whether that is for decimals or thousands."""
    marked = [cell for cell in numerals if "," in cell or "." in cell]
    if not all(_possible_marks(cell) == EITHER for cell in marked):
        return ""
    return next((cell for cell in marked if "," in cell), marked[0] if marked else "")


def guess_note(example: str, mark: str, place: str) -> str:
    value = f"{number(example, mark):.15g}"
    return f"{place}: read {example!r} as {value}, and the others likewise; otherwise set `decimal`"


def may_be_thousands(numerals: Collection[str]) -> bool:
    """Whether values like 1.465 appear with ones like 850, which as a decimal would be 850.000."""
    without_point = [abs(number(cell)) for cell in numerals if "." not in cell]
    with_point = [abs(number(cell)) for cell in numerals if "." in cell]
    return 10 * min(with_point, default=math.inf) < max(without_point, default=0) < 1000


def _digits(cell: str) -> str:
    if not cell.isascii():
        # Not NFKC throughout, which would turn 10² into 102.
        cell = "".join(
            unicodedata.normalize("NFKC", sign) if sign.isspace() or sign >= "！" else sign
            for sign in cell
        ).replace("−", "-")
    return cell.replace("-$", "-").strip(_SIGNS + " ")


def _possible_marks(cell: str) -> str:
    """The decimal marks under which the cell is a number."""
    digits = _digits(cell)
    return "".join(mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(digits))
