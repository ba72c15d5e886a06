"""A row for each edge, from its source to its target. A matrix is passed on to its own reader."""

import re
from collections import Counter
from collections.abc import Container

from byzopt_model.errors import ScenarioError, counted
from byzopt_model.files.delimited import read_delimited
from byzopt_model.files.frames import without_row_numbers
from byzopt_model.files.grid import Grid, Row, skipped, spread
from byzopt_model.files.labelled import is_entry, square
from byzopt_model.files.numerals import is_integer, is_number, is_word, number
from byzopt_model.files.spelling import SOURCE, TARGET, folded, titled_pair
from byzopt_model.files.topologies import adjacency
from byzopt_model.files.topologies.draft import SMALLER, Draft
from byzopt_model.files.topologies.edge_header import ARROWS, ends_after_ids, split
from byzopt_model.files.trimming import trimmed
from byzopt_model.limits import EDGES

_FORM = "Give each edge a line `source target`; name an adjacency list .adjlist."
_QUOTE = (
    "Quote names with spaces or commas, and title any further columns. "
    "Name an adjacency list .adjlist."
)
_UNDIRECTED = re.compile(r"%[ \t]*+sym\b|#[ \t]*+undirected graph\b", re.IGNORECASE)
"""How KONECT and SNAP open a list that gives each edge once."""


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
    titles, header, body = ([], frame[0].cells, frame[1:]) if frame else split(rows)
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
        if ends := ends_after_ids(header, body):
            draft.notes.append(f"each edge goes from {header[ends[0]]!r} to {header[ends[1]]!r}")
    _add_edges(draft, header, body, ends)
    return draft


def _add_edges(
    draft: Draft, header: list[str], body: list[Row], ends: tuple[int, int] | None
) -> None:
    if not body:
        raise ScenarioError("it holds no edges", _FORM)
    lead = min(next(at for at, cell in enumerate(row.cells) if cell) for row in body)
    lead += bool(header) and not header[0] and lead == 0  # A data frame's index.
    arrows = all(row.cells[1:2] and row.cells[1] in ARROWS for row in body)
    source_at, target_at = ends or (lead, lead + 1 + arrows)
    kind_at = next((at for at, title in enumerate(header) if folded(title) == "type"), None)
    if ends is None:
        _check_widths(body, target_at + 1)
    if ends is None and (extra := body[0].filled - 2 - arrows) > 0:
        draft.notes.append(f"ignored {counted(extra, 'column')} beside each edge's two ends")
    draft.tells_direction = arrows or kind_at is not None
    for row in body:
        if len(row.cells) <= max(source_at, target_at) or not (
            row.cells[source_at] and row.cells[target_at]
        ):
            raise ScenarioError("this line does not name two agents", _FORM, row.place)
    name = _names({row.cells[at] for row in body for at in (source_at, target_at)})
    _check_overflow(body, len(header), max(source_at, target_at) + 1, name)
    for row in body:
        source, target = name[row.cells[source_at]], name[row.cells[target_at]]
        draft.mention(source)
        draft.mention(target)
        kind = row.cells[kind_at : kind_at + 1] if kind_at is not None else []
        two_way = ARROWS[row.cells[1]] if arrows else "undirected" in map(folded, kind)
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
                raise ScenarioError(cause, _QUOTE, row.place)


def _check_overflow(body: list[Row], titles: int, after: int, agents: Container[str]) -> None:
    """A name cut at its own space or comma pushes words past the ends, and past any titles."""
    fitting = [row.cells[after : after + 1] for row in body if len(row.cells) <= titles]
    wordless = bool(fitting) and not any(is_word(cell) for cells in fitting for cell in cells)
    for row in body:
        for at, cell in enumerate(row.cells[after:] if any(row.cells[titles:]) else ()):
            if (cell in agents or (wordless and at == 0)) and is_word(cell):
                cause = f"{cell[:40]!r} stands after the edge's two ends, and may belong to a name"
                raise ScenarioError(cause, _QUOTE, row.place)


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
