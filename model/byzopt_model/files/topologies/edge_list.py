"""A row for each edge, from its source to its target. A matrix is passed on to its own reader."""

import re
from collections import Counter

from byzopt_model.errors import ScenarioError, counted
from byzopt_model.files.delimited import read_delimited
from byzopt_model.files.frames import without_row_numbers
from byzopt_model.files.grid import Grid, Row, skipped, spread
from byzopt_model.files.labelled import is_entry, square
from byzopt_model.files.numerals import is_integer, is_number, is_word, number
from byzopt_model.files.spelling import SOURCE, TARGET, folded, title_terms, titled_pair, twin_pair
from byzopt_model.files.topologies import adjacency
from byzopt_model.files.topologies.draft import SMALLER, Draft
from byzopt_model.files.trimming import trimmed
from byzopt_model.limits import EDGES

_FORM = "Give each edge a line `source target`; name an adjacency list .adjlist."
_ARROWS = {"->": False, "-->": False, "→": False, "--": True, "<->": True, "-": True}
"""Whether each goes both ways."""
_UNDIRECTED = re.compile(r"%[ \t]*+sym\b|#[ \t]*+undirected graph\b", re.IGNORECASE)
"""How KONECT and SNAP open a list that gives each edge once."""
_NOUNS = frozenset({"node", "agent", "vertex", "id", "name", "host", "site", "city", "router"})


def read(text: str) -> Draft:
    EDGES.enforce(text.count("\n") - 1000, SMALLER)  # Comments and titles take some lines.
    if re.search(r"^p[ \t]++[a-z]++[ \t]++\d++[ \t]++\d", text[: 2**16], re.MULTILINE):
        raise ScenarioError("DIMACS is not a known format", _FORM)
    # Remarks after an edge go, and so do the attributes that networkx writes there.
    text = re.sub(r"(?<=\S)[ \t]++(?:#\s|\{['\"}])[^\n]*+", "", text)
    text = re.sub(r"(?<=[\w\"])(<->|-?->|→)(?=[\w\"])", r" \1 ", text)
    if re.match(r"%[ \t]*+bip\b", text):
        cause = "it is bipartite, so one number stands for two agents"
        raise ScenarioError(cause, "Number the two sides apart, and remove this line.", "line 1")
    draft = from_grid(read_delimited(text))
    if _UNDIRECTED.match(text):
        draft.undirected = True
        draft.notes.append("line 1 says that every edge goes both ways")
    return draft


def from_grid(grid: Grid) -> Draft:
    grid = adjacency.with_digits(grid) if grid.rows else grid
    rows = [row for row in grid.rows if not row.is_comment]
    if not rows:
        raise ScenarioError("it holds no edges", _FORM)
    frame = without_row_numbers(rows)
    titles, header, body = ([], frame[0].cells, frame[1:]) if frame else _split(rows)
    ends = titled_pair(header, body, SOURCE, TARGET)
    sample = [row.cells for row in spread(rows)]
    widest = max(map(len, sample))
    squarish = widest > 2 and len(rows) < 2 * widest + 100
    if ends is None and squarish and any(is_entry(cell) for cells in sample for cell in cells):
        matrix = trimmed(grid)
        if adjacency.is_matrix(matrix):
            return adjacency.draft(square(matrix))
    draft = Draft()
    draft.notes += [*grid.notes, *skipped(titles, "above the edges")]
    if frame:
        draft.notes.append("took the first column, which has no title, for row numbers")
    if header and ends is None:
        draft.notes.append(f"took {' '.join(header)[:40]!r} for a header")
        if ends := _ends_after_ids(header, body):
            draft.notes.append(f"each edge goes from {header[ends[0]]!r} to {header[ends[1]]!r}")
    _add_edges(draft, header, body, ends)
    return draft


def _split(rows: list[Row]) -> tuple[list[Row], list[str], list[Row]]:
    """The titles, the header if there is one, and the rows of edges."""
    sample = spread(rows)
    width = Counter(max(_filled(row), 2) for row in reversed(sample)).most_common(1)[0][0]
    numbered = 2 * sum(all(map(is_number, _pair(row))) for row in sample) > len(sample)
    for at, row in enumerate(rows[:50]):
        if not any(map(is_number, row.cells)) and titled_pair(row.cells, [], SOURCE, TARGET):
            later = {cell for below in spread(rows[at + 1 :], 2000) for cell in below.cells}
            fits = len(row.cells) == len(rows[-1].cells) or _filled(row) == width
            if fits and later.isdisjoint(filter(None, row.cells)):
                return rows[:at], row.cells, rows[at + 1 :]
    start = 0
    agents = {cell for row in sample if _filled(row) == width for cell in _pair(row)}
    while start < len(rows) - 1 and _is_title(rows[start], rows[start + 1], width, numbered):
        if not numbered and _filled(rows[start]) == 2 and not agents.isdisjoint(rows[start].cells):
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
        heads = below and _filled(row) + (not row.cells[0]) >= width == _filled(following)
        return not ((heads and len(row.cells) == len(following.cells)) or is_number(_pair(row)[0]))
    return _filled(row) != width and not any(map(is_number, row.cells[2:3]))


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


def _ends_after_ids(header: list[str], body: list[Row]) -> tuple[int, int] | None:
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


def _add_edges(
    draft: Draft, header: list[str], body: list[Row], ends: tuple[int, int] | None
) -> None:
    if not body:
        raise ScenarioError("it holds no edges", _FORM)
    lead = min(next(at for at, cell in enumerate(row.cells) if cell) for row in body)
    lead += bool(header) and not header[0] and lead == 0  # A data frame's index.
    arrows = all(row.cells[1:2] and row.cells[1] in _ARROWS for row in body)
    source_at, target_at = ends or (lead, lead + 1 + arrows)
    kind_at = next((at for at, title in enumerate(header) if folded(title) == "type"), None)
    if ends is None:
        _check_widths(body, target_at + 1)
    if ends is None and (extra := _filled(body[0]) - 2 - arrows) > 0:
        draft.notes.append(f"ignored {counted(extra, 'column')} beside each edge's two ends")
    draft.tells_direction = arrows or kind_at is not None
    for row in body:
        if len(row.cells) <= max(source_at, target_at) or not (
            row.cells[source_at] and row.cells[target_at]
        ):
            raise ScenarioError("this line does not name two agents", _FORM, row.place)
    name = _names({row.cells[at] for row in body for at in (source_at, target_at)})
    for row in body:
        source, target = name[row.cells[source_at]], name[row.cells[target_at]]
        draft.mention(source)
        draft.mention(target)
        kind = row.cells[kind_at : kind_at + 1] if kind_at is not None else []
        two_way = _ARROWS[row.cells[1]] if arrows else "undirected" in map(folded, kind)
        draft.connect(source, target, two_way)
    draft.check_uncut()
    draft.notes += _doubts(list(draft.ids))


def _check_widths(body: list[Row], needed: int) -> None:
    """Rows of uneven width are names with spaces or lists of neighbours, but for a weight."""
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    model = next(row for row in body if len(row.cells) == usual)
    for row in body:
        if len(row.cells) != usual and len(row.cells) >= needed:
            wider = row if len(row.cells) > usual else model
            extra = [cell for cell in wider.cells[needed:] if cell]
            if len(extra) > 1 or not all(map(is_number, extra)):
                cause = f"this line has {len(row.cells)} cells, but most have {usual}"
                raise ScenarioError(cause, f"Quote names with spaces. {_FORM}", row.place)


def _names(cells: set[str]) -> dict[str, str]:
    """Each cell's agent. numpy and spreadsheets write the agent 1 as 1.0 or 1.0e+00."""
    whole = all(is_integer(cell) or re.search(r"\.0*+$|e\+", cell, re.I) for cell in cells)
    if whole and all(number(cell).is_integer() for cell in cells):
        return {cell: cell if is_integer(cell) else f"{number(cell):.0f}" for cell in cells}
    return {cell: cell for cell in cells}


def _doubts(names: list[str]) -> list[str]:
    """Notes on names that may be slips, since any new name makes a new agent."""
    first: dict[str, str] = {}
    alike = [name for name in names if first.setdefault(folded(name).rstrip("."), name) != name]
    notes = [f"{first[folded(n).rstrip('.')]!r} and {n!r} are two agents" for n in alike[:3]]
    odd = [name for name in names if not is_integer(name)]
    if odd and 2 * len(odd) < len(names):
        notes.append(f"{odd[0][:40]!r} is an agent, although most are numbers")
    return notes


def _pair(row: Row) -> list[str]:
    return [cell for cell in row.cells[:10] if cell and cell not in _ARROWS][:2]


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))
