"""Labels and column titles: which one a user means, and which ones R and pandas add."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from itertools import pairwise

from byzopt_formats.readers.grid import Row, spread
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
"""Words in the title of a column that says something about an agent, and names none."""
_TWINS = frozenset({"01", "12", "ab", "az", "ij", "uv", "ft"})


def folded(label: str) -> str:
    """The label without regard to letter case, character width or spacing."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def likeness(label: str) -> str:
    """What two spellings of one label in a file share, such as Oslo, OSLO and "Oslo."."""
    key = folded(label).removesuffix(".")
    # Case may be all that tells short codes apart, as with the genotypes AA and Aa.
    return key if len(key) > 2 or key == "no" else label


def terms(label: str) -> list[str]:
    """The label's words, in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", label).casefold()
    return re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", letters))


def meant(spelling: str, labels: Sequence[str], in_part: bool = False) -> list[int]:
    """The positions of the labels that fit `spelling` most closely. Several mean doubt.

    A part is made of whole words, so that eu-west-1 never stands for eu-west-10.
    """
    for form in (str, folded):
        if found := [at for at, label in enumerate(labels) if form(label) == form(spelling)]:
            return found
    wanted = terms(spelling)
    if not in_part or not wanted:
        return []
    known = list(enumerate(map(terms, labels)))
    whole = [at for at, label in known if "".join(label) == "".join(wanted)]
    return whole or [at for at, label in known if f" {' '.join(wanted)} " in f" {' '.join(label)} "]


def column_at(column: str | int, header: Sequence[str], width: int, key: str) -> int:
    """The position of the column that the user named in `key`, by title or by number from 1."""
    found = meant(column, header, in_part=not column.isdecimal()) if isinstance(column, str) else []
    if len(found) == 1:
        return found[0]
    if found:
        cause = f"{column!r} fits {listed(repr(header[at]) for at in found)}"
        raise ScenarioError(cause, f"Give the whole title or the number in `{key}`.")
    if re.fullmatch("[0-9]{1,9}", str(column)) and 1 <= int(column) <= width:
        return int(column) - 1
    remedy = f"{nearest(str(column), header)} Give `{key}` a title, or a number from 1 to {width}."
    raise ScenarioError(f"there is no column {column!r}", remedy.strip())


def title_terms(title: str) -> set[str]:
    """The words of a column's title, also where it is written as FromNodeId."""
    return set(terms(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title))) | set(terms(title))


def titled_pair(
    header: Sequence[str], body: Sequence[Row], first: Collection[str], second: Collection[str]
) -> tuple[int, int] | None:
    """The two columns whose titles hold a word of `first` and of `second`.

    Of several, such as src_tier and src_region, a bare title wins, then the most varied column.
    """
    titles = [title_terms(title) for title in header]
    sample = [row.cells for row in spread(body, 2000) if len(row.cells) >= len(header)]

    def rank(column: int) -> tuple[bool, bool, int]:
        names_agents = titles[column].isdisjoint(ATTRIBUTES - {"label"})
        return names_agents, len(titles[column]) == 1, len({cells[column] for cells in sample})

    ends = []
    for own, other in ((first, second), (second, first)):
        fitting = [
            at
            for at, title in enumerate(titles)
            if not title.isdisjoint(own) and title.isdisjoint(other)
        ]
        if not fitting:
            return None
        ends.append(max(fitting, key=rank))
    return ends[0], ends[1]


def twin_pair(header: Sequence[str]) -> tuple[int, int] | None:
    """The first two neighbouring columns titled alike, as node1 and node2 or fbus and tbus are."""
    for at, (one, other) in enumerate(pairwise(map(folded, header))):
        differing = [a + b for a, b in zip(one, other, strict=False) if a != b]
        if len(one) == len(other) and len(differing) == 1 and differing[0] in _TWINS:
            return at, at + 1
    return None


def without_row_numbers(rows: list[Row]) -> list[Row] | None:
    """A header and rows of pairs without the untitled row numbers before them, if they have any."""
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


def are_respelt(rows: Sequence[str], columns: Sequence[str]) -> bool:
    """Whether the columns have the rows' labels as R spells them: V1 or X1 for 1, a.b for a-b."""
    return len(rows) == len(columns) and all(
        re.sub(r"\W", ".", row) in (column, column.removeprefix("X"), column.removeprefix("V"))
        for row, column in zip(rows, columns, strict=True)
    )


def _lacks_corner(titles: list[str], body: list[Row]) -> bool:
    """Tells a header one short, as R writes it, from a title or one that omits the weights."""
    if len(titles) != len(body[0].cells) - 1 or not all(map(is_word, titles)):
        return False
    if is_word(body[0].cells[1]):
        return True
    known = titled_pair(titles, [], SOURCE, TARGET) or twin_pair(titles)
    whole = all(is_integer(cell) for row in body for cell in row.cells[1:3])
    # In a ring or a path, the first two columns both differ in every row.
    chain = len({row.cells[1] for row in body if row.cells[1] != row.cells[0]}) == len(body)
    return bool(known) and whole and not chain
