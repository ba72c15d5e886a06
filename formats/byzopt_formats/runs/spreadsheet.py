"""Users' text in a CSV file, where a spreadsheet must not take it for a formula."""

import re

_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?[0-9.]+(e[+-]?[0-9]+)?")

# A spreadsheet that splits at semicolons or tabs sees no quotes, so to it cells also begin here.
_SPLIT = r"(?<=[;\t\r\n])"
_INNER_FORMULA = r"""(?='*[ "]*[=+\-@])"""
_UNMARKED = re.compile(_SPLIT + _INNER_FORMULA)
_MARKED = re.compile(f"{_SPLIT}'{_INNER_FORMULA}")


def to_cell(text: str) -> str:
    """The text, with an apostrophe wherever a formula could begin."""
    mark = "'" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else ""
    return mark + _UNMARKED.sub("'", text)


def from_cell(cell: str) -> str:
    cell = _MARKED.sub("", cell)
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
