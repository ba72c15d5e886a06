"""A row for each edge, from its source to its target. A matrix is passed on to its own reader."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from byzopt_formats.readers.delimited import read_delimited
from byzopt_formats.readers.graphs import adjacency_matrix, edge_checks
from byzopt_formats.readers.graphs.draft import SMALLER, Draft
from byzopt_formats.readers.graphs.edge_checks import NAME_ENDS, Ends, overlap
from byzopt_formats.readers.grid import WHITESPACE, Grid, Row, skipped, spread
from byzopt_formats.readers.labelled_matrix import is_entry, square, trimmed
from byzopt_formats.readers.labels import (
    SOURCE,
    TARGET,
    column_at,
    folded,
    title_terms,
    titled_pair,
    twin_pair,
    without_row_numbers,
)
from byzopt_formats.readers.numerals import is_integer, is_number, is_word, number
from byzopt_formats.readers.options import GraphOptions
from byzopt_model.errors import ScenarioError, counted
from byzopt_model.limits import EDGES

_FORM = "Give each edge a line `source target`, or set `format` or `separator`."
_UNDIRECTED = re.compile(r"%[ \t]*+sym\b|#[ \t]*+undirected graph\b", re.IGNORECASE)
"""How KONECT and SNAP open a list that gives each edge once."""

_ARROWS = {"->": False, "-->": False, "→": False, "--": True, "<->": True, "-": True}
"""Whether each goes both ways."""
_NOUNS = frozenset({"node", "agent", "vertex", "id", "name", "host", "site", "city", "router"})


class _Parts(NamedTuple):
    titles: list[Row]
    header: list[str]
    """Empty where there is none."""
    body: list[Row]
    notes: tuple[str, ...] = ()


def read(text: str, options: GraphOptions) -> Draft:
    EDGES.enforce(text.count("\n") - 1000, SMALLER)  # Comments and titles take some lines.
    if re.search(r"^p[ \t]++[a-z]++[ \t]++\d++[ \t]++\d", text[: 2**16], re.MULTILINE):
        raise ScenarioError("DIMACS is not a known format", _FORM)
    # Remarks after an edge go, and so do the attributes that networkx writes there.
    text = re.sub(r"(?<=\S)[ \t]++(?:#\s|\{['\"}])[^\n]*+", "", text)
    text = re.sub(r"(?<=[\w\"])(<->|-?->|→)(?=[\w\"])", r" \1 ", text)
    # In `a b: 5` and `a,b: 5`, the colon sets a weight apart.
    text = re.sub(r"(?<=[\w\"]) ?:[ \t]++[-+.\d]++[ \t]*+$", "", text, flags=re.MULTILINE)
    if re.match(r"%[ \t]*+bip\b", text):
        cause = "it is bipartite, so one number stands for two agents"
        raise ScenarioError(cause, "Number the two sides apart, and remove this line.", "line 1")
    draft = from_grid(_cells(text, options), options)
    if _UNDIRECTED.match(text):
        draft.undirected = True
        draft.notes.append("line 1 says that every edge goes both ways")
    return draft


def from_grid(grid: Grid, options: GraphOptions) -> Draft:
    grid = adjacency_matrix.with_digits(grid) if grid.rows and not options.columns else grid
    rows = [row for row in grid.rows if not row.is_comment]
    if not rows:
        raise ScenarioError("it holds no edges", _FORM)
    if options.format == "matrix":
        if options.columns:
            raise ScenarioError("a matrix has no columns of ends", "Remove `columns`.")
        return adjacency_matrix.draft(square(trimmed(grid)))
    is_guess = not (options.format or options.columns)
    sample = [row.cells for row in spread(rows)]
    widest = max(map(len, sample))
    squarish = widest > 2 and len(rows) < 2 * widest + 100
    if options.columns:
        parts, ends = _given_ends(grid, rows, options.columns)
    else:
        parts, ends = _found(grid, rows, is_guess)
    if is_guess and not ends and squarish and any(is_entry(c) for cells in sample for c in cells):
        matrix = trimmed(grid)
        if adjacency_matrix.is_matrix(matrix):
            draft = adjacency_matrix.draft(square(matrix))
            draft.notes += adjacency_matrix.doubt(grid, as_matrix=True)
            return draft
    draft = Draft()
    draft.notes += [*grid.notes, *skipped(parts.titles, "above the edges"), *parts.notes]
    draft.notes += adjacency_matrix.doubt(grid, as_matrix=False) if is_guess else []
    if not parts.body:
        raise ScenarioError("it holds no edges", _FORM)
    _add_edges(draft, grid, parts, ends, options)
    return draft


def _cells(text: str, options: GraphOptions) -> Grid:
    """Spaces separate `Oslo,NO Lund,SE`, if that makes more names recur."""
    grid = read_delimited(text, options)
    cut = [row for row in spread(grid.rows) if not row.is_comment]
    if options.separator or not any(" " in cell for row in cut for cell in row.cells[:2]):
        return grid
    spaced = read_delimited(text, replace(options, separator=WHITESPACE))
    own, other = ([row for row in each.rows if not row.is_comment] for each in (grid, spaced))
    joined = any(grid.separator in cell for row in spread(other) for cell in row.cells[:2])
    if not joined or edge_checks.overlap(other, (0, 1)) <= 2 * edge_checks.overlap(own, (0, 1)):
        return grid
    note = f"cut lines at spaces, and kept each {grid.separator!r} in a name; else set `separator`"
    return replace(spaced, notes=(note,))


def _found(grid: Grid, rows: list[Row], is_guess: bool) -> tuple[_Parts, Ends | None]:
    """The parts of the list, and the ends if their titles name them."""
    if grid.options.header is not False and (frame := without_row_numbers(rows)):
        note = "took the first column, which has no title, for row numbers"
        parts = _Parts([], frame[0].cells, frame[1:], (note,))
    else:
        parts = _split(rows, grid, is_guess)
    return parts, titled_pair(parts.header, parts.body, SOURCE, TARGET)


def _given_ends(
    grid: Grid, rows: list[Row], columns: Sequence[str | int]
) -> tuple[_Parts, Ends | None]:
    """The header is the first row, or comment, that has the titles among `columns`."""
    wanted = {folded(str(column)) for column in columns if not str(column).isdecimal()}
    for at, row in enumerate(grid.rows if wanted and grid.options.header is not False else ()):
        header = [row.cells[0].lstrip("#% "), *row.cells[1:]]
        if grid.separator == WHITESPACE and not header[0]:
            del header[0]
        if wanted <= set(map(folded, header)):
            body = [r for r in grid.rows[at + 1 :] if not r.is_comment and r.cells != row.cells]
            frame = len(wanted) == 2 and without_row_numbers([Row(row.line, header), *body])
            titles = [above for above in grid.rows[:at] if not above.is_comment]
            parts = _Parts(titles, *((frame[0].cells, frame[1:]) if frame else (header, body)))
            break
    else:
        parts = _split(rows, grid, is_guess=False)
    width = max(len(row.cells) for row in spread(rows))
    source, target = (column_at(column, parts.header, width, "columns") for column in columns)
    if source == target:
        raise ScenarioError("both ends are one column", "Name two in `columns`.")
    return parts, (source, target)


def _add_edges(
    draft: Draft, grid: Grid, parts: _Parts, ends: Ends | None, options: GraphOptions
) -> None:
    _, header, body, _ = parts
    arrows = all(row.cells[1:2] and row.cells[1] in _ARROWS for row in body)
    is_titled = ends is not None
    if ends is None:
        lead = min(next(at for at, cell in enumerate(row.cells) if cell) for row in body)
        lead += bool(header) and not header[0] and lead == 0  # A data frame's index.
        twins = _twin_ends(header, body)
        ends = twins or (lead, lead + 1 + arrows)
        if twins != (1, 2):
            edge_checks.check_widths(body, ends[1] + 1)
        if header and grid.options.header is None:
            shown = " ".join(header)[:40]
            draft.notes.append(f"took {shown!r} for a header; else set `header` to false")
        if (extra := body[0].filled - 2 - arrows) > 0:
            titles = (repr(header[at]) if at < len(header) else f"column {at + 1}" for at in ends)
            beside = f"ignored {counted(extra, 'column')}; else set `columns`"
            draft.notes.append(f"took edges from {' to '.join(titles)}, and {beside}")
    for row in body:
        if len(row.cells) <= max(ends) or not (row.cells[ends[0]] and row.cells[ends[1]]):
            raise ScenarioError("this line does not name two agents", _FORM, row.place)
    name = _names({row.cells[at] for row in body for at in ends})
    kind_at = next((at for at, title in enumerate(header) if folded(title) == "type"), None)
    draft.tells_direction = arrows or kind_at is not None
    for row in body:
        source, target = name[row.cells[ends[0]]], name[row.cells[ends[1]]]
        draft.mention(source)
        draft.mention(target)
        kind = row.cells[kind_at : kind_at + 1] if kind_at is not None else []
        two_way = _ARROWS[row.cells[1]] if arrows else "undirected" in map(folded, kind)
        draft.connect(source, target, two_way)
    if not options.columns:
        draft.check_uncut()
        edge_checks.check_overflow(body, len(header), max(ends) + 1, name)
    if not (options.columns or options.format):
        edge_checks.check_rows(body, ends, is_titled)
        if not (is_titled or arrows or twin_pair(header) == (0, 1)):
            edge_checks.check_guess(header, body, ends, grid.separator == WHITESPACE)
    draft.notes += _doubts(list(draft.ids))


def _names(cells: set[str]) -> dict[str, str]:
    """Each cell's agent. numpy and spreadsheets write the agent 1 as 1.0 or 1.0e+00."""
    whole = all(is_integer(cell) or re.search(r"\.0*+$|e\+", cell, re.I) for cell in cells)
    if whole and all(number(cell).is_integer() for cell in cells):
        return {cell: cell if is_integer(cell) else f"{number(cell):.0f}" for cell in cells}
    return {cell: " ".join(cell.split()) for cell in cells}


def _doubts(names: list[str]) -> list[str]:
    """Notes on names that may be slips, since any new name makes a new agent."""
    first: dict[str, str] = {}
    alike = [name for name in names if first.setdefault(folded(name).rstrip("."), name) != name]
    notes = [f"{first[folded(n).rstrip('.')]!r} and {n!r} are two agents" for n in alike[:3]]
    odd = [name for name in names if not is_integer(name)]
    if odd and 2 * len(odd) < len(names):
        notes.append(f"{odd[0][:40]!r} is an agent, although most are numbers")
    return notes


def _split(rows: list[Row], grid: Grid, is_guess: bool) -> _Parts:
    """Tells the titles and the header from the first edges."""
    has_header = grid.options.header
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
                return _Parts(rows[:at], row.cells, body)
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
        return _Parts(rows[:start], first.cells, body)
    start += _is_count(first, body)
    note = f"took {' '.join(first.cells)[:40]!r} for an edge; if it is a header, set `header`"
    return _Parts(rows[:start], [], rows[start:], (note,) if is_doubtful else ())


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


def _twin_ends(header: list[str], body: list[Row]) -> Ends | None:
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
    return [cell for cell in row.cells[:10] if cell and cell not in _ARROWS][:2]
