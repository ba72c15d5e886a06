"""Matches labels and column titles, and recognises those that R and pandas generate."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from itertools import pairwise

from byzopt_formats.readers.grid import Row, even_sample
from byzopt_formats.readers.numerals import is_integer, is_word
from byzopt_model.errors import ScenarioError, listed, nearest

SOURCE = frozenset({"source", "src", "from", "origin", "orig", "tail", "start"})
TARGET = frozenset({"target", "tgt", "dst", "dest", "destination", "to", "head", "end"})
SOURCE |= {"sender", "sending"}
TARGET |= {"receiver", "receiving"}
ATTRIBUTES = frozenset(
    {"time", "date", "port", "lat", "lon", "latitude", "longitude", "lng", "x", "y", "label"}
    | {"interface", "iface"}
)
"""Title words of a column that holds an attribute of an agent, not the agent's name."""
_SIBLING_CHARACTERS = frozenset({"01", "12", "ab", "az", "ij", "uv", "ft"})


def folded(label: str) -> str:
    """The label with case, character width and spacing normalised."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def spelling_key(label: str) -> str:
    """A key shared by variant spellings of one label, such as Oslo, OSLO and "Oslo."."""
    key = folded(label).removesuffix(".")
    # Short codes may differ only in case, like the genotypes AA and Aa.
    return key if len(key) > 2 or key == "no" else label


def terms(label: str) -> list[str]:
    """The label's words, in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", label).casefold()
    return re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", letters))


def best_matches(spelling: str, labels: Sequence[str], allow_partial: bool = False) -> list[int]:
    """The indices of the labels that best match `spelling`. More than one means it is ambiguous.

    A partial match uses complete words, so that eu-west-1 never matches eu-west-10.
    """
    for normalise in (str, folded):
        key = normalise(spelling)
        matches = [index for index, label in enumerate(labels) if normalise(label) == key]
        if matches:
            return matches
    wanted = terms(spelling)
    if not allow_partial or not wanted:
        return []
    known = list(enumerate(map(terms, labels)))
    complete = [index for index, label in known if "".join(label) == "".join(wanted)]
    if complete:
        return complete
    phrase = f" {' '.join(wanted)} "
    return [index for index, label in known if phrase in f" {' '.join(label)} "]


def column_index(column: str | int, header: Sequence[str], width: int, key: str) -> int:
    """The index of the column that the user named in `key`, by title or by 1-based number."""
    matches = []
    if isinstance(column, str):
        matches = best_matches(column, header, allow_partial=not column.isdecimal())
    if len(matches) == 1:
        return matches[0]
    if matches:
        cause = f"{column!r} matches {listed(repr(header[index]) for index in matches)}"
        raise ScenarioError(cause, f"Give the full title or the column number in `{key}`.")
    if re.fullmatch("[0-9]{1,9}", str(column)) and 1 <= int(column) <= width:
        return int(column) - 1
    remedy = f"{nearest(str(column), header)} Give `{key}` a title, or a number from 1 to {width}."
    raise ScenarioError(f"there is no column {column!r}", remedy.strip())


def title_terms(title: str) -> set[str]:
    """The words of a column title. Camel case, as in FromNodeId, is split too."""
    return set(terms(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title))) | set(terms(title))


def titled_pair(
    header: Sequence[str], body: Sequence[Row], first: Collection[str], second: Collection[str]
) -> tuple[int, int] | None:
    """The two columns whose titles hold a word of `first` and of `second`.

    Among several, such as src_tier and src_region, a one-word title wins, and then the column
    with the most distinct values.
    """
    titles = [title_terms(title) for title in header]
    sample = [row.cells for row in even_sample(body, 2000) if len(row.cells) >= len(header)]

    def rank(column: int) -> tuple[bool, bool, int]:
        names_agents = titles[column].isdisjoint(ATTRIBUTES - {"label"})
        return names_agents, len(titles[column]) == 1, len({cells[column] for cells in sample})

    ends = []
    for own, other in ((first, second), (second, first)):
        candidates = [
            index
            for index, title in enumerate(titles)
            if not title.isdisjoint(own) and title.isdisjoint(other)
        ]
        if not candidates:
            return None
        ends.append(max(candidates, key=rank))
    return ends[0], ends[1]


def sibling_pair(header: Sequence[str]) -> tuple[int, int] | None:
    """The first adjacent columns with paired titles, like node1 and node2 or fbus and tbus."""
    for index, (one, other) in enumerate(pairwise(map(folded, header))):
        differing = [a + b for a, b in zip(one, other, strict=False) if a != b]
        if len(one) == len(other) and len(differing) == 1 and differing[0] in _SIBLING_CHARACTERS:
            return index, index + 1
    return None


def without_row_numbers(rows: list[Row]) -> list[Row] | None:
    """Removes a leading untitled column of row numbers. Returns None if there is no such column."""
    head, *body = rows
    width = len(body[0].cells) if body else 0
    if width < 3 or not all(len(r.cells) == width and is_integer(r.cells[0]) for r in body):
        return None
    if len({row.cells[0] for row in body}) < len(body):
        return None
    if len(head.cells) == width and not head.cells[0] and all(head.cells[1:]):
        head = Row(head.line, head.cells[1:])
    elif not _lacks_corner(head.cells, body):
        return None
    return [head, *(Row(row.line, row.cells[1:]) for row in body)]


def are_mangled_by_r(rows: Sequence[str], columns: Sequence[str]) -> bool:
    """Whether the columns are the row labels as mangled by R: V1 or X1 for 1, a.b for a-b."""
    return len(rows) == len(columns) and all(
        re.sub(r"\W", ".", row) in (column, column.removeprefix("X"), column.removeprefix("V"))
        for row, column in zip(rows, columns, strict=True)
    )


def _lacks_corner(titles: list[str], body: list[Row]) -> bool:
    """Whether a header that is one cell short is R's, which has no title over the row numbers.

    It could instead be a heading, or a header that omits the title of the weights.
    """
    if len(titles) != len(body[0].cells) - 1 or not all(map(is_word, titles)):
        return False
    if is_word(body[0].cells[1]):
        return True
    titled_ends = titled_pair(titles, [], SOURCE, TARGET) or sibling_pair(titles)
    integral = all(is_integer(cell) for row in body for cell in row.cells[1:3])
    # In a ring or a path, the first two columns both differ in every row.
    chain = len({row.cells[1] for row in body if row.cells[1] != row.cells[0]}) == len(body)
    return bool(titled_ends) and integral and not chain
