"""Tells the titles and the header of an edge list from its first edges."""

import re
from collections import Counter

from byzopt_model.files.grid import Row, spread
from byzopt_model.files.numerals import is_number, is_word
from byzopt_model.files.spelling import SOURCE, TARGET, folded, title_terms, titled_pair, twin_pair

ARROWS = {"->": False, "-->": False, "→": False, "--": True, "<->": True, "-": True}
"""Whether each goes both ways."""
_NOUNS = frozenset({"node", "agent", "vertex", "id", "name", "host", "site", "city", "router"})


def split(rows: list[Row]) -> tuple[list[Row], list[str], list[Row]]:
    """The titles, the header if there is one, and the rows of edges."""
    sample = spread(rows)
    width = Counter(max(row.filled, 2) for row in reversed(sample)).most_common(1)[0][0]
    numbered = 2 * sum(all(map(is_number, _pair(row))) for row in sample) > len(sample)
    for at, row in enumerate(rows[:50]):
        if not any(map(is_number, row.cells)) and titled_pair(row.cells, [], SOURCE, TARGET):
            later = {cell for below in spread(rows[at + 1 :], 2000) for cell in below.cells}
            fits = len(row.cells) == len(rows[-1].cells) or row.filled == width
            if fits and later.isdisjoint(filter(None, row.cells)):
                return rows[:at], row.cells, rows[at + 1 :]
    start = 0
    agents = {cell for row in sample if row.filled == width for cell in _pair(row)}
    while start < len(rows) - 1 and _is_title(rows[start], rows[start + 1], width, numbered):
        if not numbered and rows[start].filled == 2 and not agents.isdisjoint(rows[start].cells):
            break  # An edge without the weight that the others have.
        start += 1
    first, body = rows[start], rows[start + 1 :]
    if body and _is_header(first, body, numbered):
        return rows[:start], first.cells, body
    start += _is_count(first, body)
    return rows[:start], [], rows[start:]


def _is_title(row: Row, following: Row, width: int, numbered: bool) -> bool:
    if len(_pair(row)) < 2:
        return True
    if numbered:
        below = all(map(is_number, _pair(following)))
        heads = below and row.filled + (not row.cells[0]) >= width == following.filled
        return not ((heads and len(row.cells) == len(following.cells)) or is_number(_pair(row)[0]))
    return row.filled != width and not any(map(is_number, row.cells[2:3]))


def _is_header(row: Row, body: list[Row], numbered: bool) -> bool:
    names = _pair(row)
    if names == ["0", "1"]:  # A data frame's own titles.
        return not any(is_number(cell) for below in body for cell in below.cells[:2])
    if any(map(is_number, names)) or any(name in below.cells for below in body for name in names):
        return False
    columns = zip(row.cells, *(below.cells for below in body[:20]), strict=False)
    if numbered or any(is_word(title) and all(map(is_number, rest)) for title, *rest in columns):
        return True
    stems = {folded(re.sub(r"[\W_]*+[12abij]$", "", name[-40:], flags=re.I)) for name in names}
    nouns = all(title_terms(re.sub(r"\d", "", name)) & _NOUNS for name in names)
    shared = any(folded(cell).startswith(tuple(stems)) for cell in body[0].cells)
    alike = nouns or (len(stems) == 1 and len(min(stems)) > 2)
    if names in (["V1", "V2"], ["X1", "X2"]):  # R's own titles.
        return not any(re.fullmatch(r"[VX]\d+", cell) for cell in body[0].cells)
    return (alike and not shared) or list(map(folded, names)) == ["u", "v"]


def ends_after_ids(header: list[str], body: list[Row]) -> tuple[int, int] | None:
    """The ends under `id,node1,node2`, whose first column differs in every row."""
    twins = twin_pair(header)
    distinct = len({row.cells[0] for row in body}) == len(body)
    return twins if twins and twins[0] == 1 and distinct else None


def _is_count(row: Row, body: list[Row]) -> bool:
    """Whether the row is `n m`, the numbers of agents and edges, as textbooks begin."""
    if len(row.cells) != 2 or row.cells[1] != str(len(body)):
        return False
    agents = {cell for below in body for cell in below.cells[:2]}
    return row.cells[0] == str(len(agents)) and not agents.issuperset(row.cells)


def _pair(row: Row) -> list[str]:
    return [cell for cell in row.cells[:10] if cell and cell not in ARROWS][:2]
