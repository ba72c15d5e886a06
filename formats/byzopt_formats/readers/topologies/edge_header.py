"""Tells the titles and the header of an edge list from its first edges."""

import re
from collections import Counter
from typing import NamedTuple

from byzopt_formats.readers.grid import WHITESPACE, Grid, Row, spread
from byzopt_formats.readers.numerals import is_integer, is_number, is_word
from byzopt_formats.readers.spelling import (
    SOURCE,
    TARGET,
    folded,
    title_terms,
    titled_pair,
    twin_pair,
)
from byzopt_formats.readers.topologies.edge_checks import NAME_ENDS, Ends, overlap
from byzopt_model.errors import ScenarioError

ARROWS = {"->": False, "-->": False, "→": False, "--": True, "<->": True, "-": True}
"""Whether each goes both ways."""
_NOUNS = frozenset({"node", "agent", "vertex", "id", "name", "host", "site", "city", "router"})


class Parts(NamedTuple):
    titles: list[Row]
    header: list[str]
    """Empty where there is none."""
    body: list[Row]
    notes: tuple[str, ...] = ()


def split(rows: list[Row], grid: Grid, is_guess: bool) -> Parts:
    has_header = grid.keys.header
    sample = spread(rows)
    width = Counter(max(row.filled, 2) for row in reversed(sample)).most_common(1)[0][0]
    numbered = 2 * sum(all(map(is_number, _pair(row))) for row in sample) > len(sample)
    for at, row in enumerate(rows if has_header is not False else ()):
        # A quick test for the many rows far down, where a header differs from the row above.
        if at >= 50 and _shape(row) == _shape(rows[at - 1]) and row.cells[0].lower() not in SOURCE:
            continue
        if not any(map(is_number, row.cells)) and titled_pair(row.cells, [], SOURCE, TARGET):
            body = [below for below in rows[at + 1 :] if below.cells != row.cells]
            later = {cell for below in spread(body, 2000) for cell in below.cells}
            fits = len(row.cells) == len(rows[-1].cells) or row.filled == width
            if fits and later.isdisjoint(filter(None, row.cells)):
                return Parts(rows[:at], row.cells, body)
    if is_guess:
        _check_counts(rows)
    start = 0
    agents = {cell for row in sample if row.filled == width for cell in _pair(row)}
    while start < len(rows) - 1 and _is_title(rows[start], rows[start + 1], width, numbered):
        if not numbered and rows[start].filled == 2 and not agents.isdisjoint(rows[start].cells):
            break  # An edge without the weight that the others have.
        start += 1
    first, body = rows[start], rows[start + 1 :]
    is_doubtful = False
    if has_header is None and body and first.cells == list(map(str, range(len(first.cells)))):
        has_header, is_doubtful = _numbers_the_columns(body, grid.separator)
    elif has_header is None and body:
        has_header = _is_header(first, body, numbered)
        names = set(_pair(first))
        is_doubtful = not numbered and all(names.isdisjoint(row.cells) for row in body)
    if has_header:
        return Parts(rows[:start], first.cells, body)
    start += _is_count(first, body)
    note = f"took {' '.join(first.cells)[:40]!r} for an edge; if it is a header, set `header`"
    return Parts(rows[:start], [], rows[start:], (note,) if is_doubtful else ())


def _shape(row: Row) -> tuple[int, bool, bool]:
    return len(row.cells), row.cells[0][-1:].isdigit(), row.cells[-1][-1:].isdigit()


def _numbers_the_columns(body: list[Row], separator: str) -> tuple[bool, bool]:
    """Whether a first row `0,1` is a data frame's header, and else whether it may be one."""
    pairs = {frozenset(row.cells[:2]) for row in body}
    degrees = Counter(name for pair in pairs for name in pair)
    if not any(map(is_number, degrees)):
        return True, False
    if "0" in degrees:
        return False, separator != WHITESPACE and {"0", "1"} not in pairs
    # As an edge, it would make 0 the only agent with one neighbour, or an island with 1.
    alone = min(degrees.values()) > 1 or degrees.keys().isdisjoint(("1", "2"))
    return separator != WHITESPACE and alone, True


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
    if names == ["0", "1"]:  # A data frame's own titles, beside others.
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
    if (twins := twin_pair(row.cells)) and twins[0] > 0:
        return not any(row.cells[twins[0]] in below.cells for below in body) or (
            alike and not shared
        )
    return (alike and not shared) or list(map(folded, names)) == ["u", "v"]


def twin_ends(header: list[str], body: list[Row]) -> Ends | None:
    """The ends under `id,node1,node2`, whose first column differs in every row."""
    twins = twin_pair(header)
    if not twins or twins[0] == 0 or len({row.cells[0] for row in body}) < len(body):
        return None
    return twins if twins[0] == 1 or overlap(body, twins) > overlap(body, (0, 1)) == 0 else None


def _check_counts(rows: list[Row]) -> None:
    """Refuses the formats of Inet and METIS, in which `n m` heads a line for each node."""
    first, *body = rows
    if len(first.cells) != 2 or not all(map(is_integer, first.cells)) or len(body) < 3:
        return
    n, m = map(int, first.cells)
    if n + m == len(body):
        fits = len(body[0].cells) > 2 and len({row.cells[0] for row in body[:n]}) == n > 2
    else:
        lines = enumerate(body if n == len(body) else (), 1)
        links = {(str(node), neighbour) for node, row in lines for neighbour in row.cells}
        fits = len(links) == 2 * m > 0 and all(a != b and (b, a) in links for a, b in links)
    if fits:
        cause = f"it announces {n} nodes and {m} edges, and the next {n} lines describe nodes"
        raise ScenarioError(cause, f"Keep only the edges. {NAME_ENDS}", first.place)


def _is_count(row: Row, body: list[Row]) -> bool:
    """Whether the row is `n m`, the numbers of agents and edges, as textbooks begin."""
    if len(row.cells) != 2 or row.cells[1] != str(len(body)):
        return False
    agents = {cell for below in body for cell in below.cells[:2]}
    return row.cells[0] == str(len(agents)) and not agents.issuperset(row.cells)


def _pair(row: Row) -> list[str]:
    return [cell for cell in row.cells[:10] if cell and cell not in ARROWS][:2]
