"""A row for each edge, from its source to its target. A matrix is passed on to its own reader."""

import re
from dataclasses import replace

from byzopt_formats.readers.delimited import read_delimited
from byzopt_formats.readers.frames import without_row_numbers
from byzopt_formats.readers.grid import WHITESPACE, Grid, Row, skipped, spread
from byzopt_formats.readers.labelled import is_entry, square
from byzopt_formats.readers.numerals import is_integer, number
from byzopt_formats.readers.spelling import (
    SOURCE,
    TARGET,
    column_at,
    folded,
    titled_pair,
    twin_pair,
)
from byzopt_formats.readers.topologies import adjacency, edge_checks
from byzopt_formats.readers.topologies.draft import SMALLER, Draft
from byzopt_formats.readers.topologies.edge_checks import Ends
from byzopt_formats.readers.topologies.edge_header import ARROWS, Parts, split, twin_ends
from byzopt_formats.readers.trimming import trimmed
from byzopt_model.errors import ScenarioError, counted
from byzopt_model.limits import EDGES
from byzopt_planner.scenario.graph import TopologyKeys

_FORM = "Give each edge a line `source target`, or set `format` or `separator`."
_UNDIRECTED = re.compile(r"%[ \t]*+sym\b|#[ \t]*+undirected graph\b", re.IGNORECASE)
"""How KONECT and SNAP open a list that gives each edge once."""


def read(text: str, keys: TopologyKeys) -> Draft:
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
    draft = from_grid(_cells(text, keys), keys)
    if _UNDIRECTED.match(text):
        draft.undirected = True
        draft.notes.append("line 1 says that every edge goes both ways")
    return draft


def from_grid(grid: Grid, keys: TopologyKeys) -> Draft:
    grid = adjacency.with_digits(grid) if grid.rows and not keys.columns else grid
    rows = [row for row in grid.rows if not row.is_comment]
    if not rows:
        raise ScenarioError("it holds no edges", _FORM)
    if keys.format == "matrix":
        if keys.columns:
            raise ScenarioError("a matrix has no columns of ends", "Remove `columns`.")
        return adjacency.draft(square(trimmed(grid)))
    is_guess = not (keys.format or keys.columns)
    sample = [row.cells for row in spread(rows)]
    widest = max(map(len, sample))
    squarish = widest > 2 and len(rows) < 2 * widest + 100
    if keys.columns:
        parts, ends = _given_ends(grid, rows, keys.columns)
    else:
        parts, ends = _found(grid, rows, is_guess)
    if is_guess and not ends and squarish and any(is_entry(c) for cells in sample for c in cells):
        matrix = trimmed(grid)
        if adjacency.is_matrix(matrix):
            draft = adjacency.draft(square(matrix))
            draft.notes += adjacency.doubt(grid, as_matrix=True)
            return draft
    draft = Draft()
    draft.notes += [*grid.notes, *skipped(parts.titles, "above the edges"), *parts.notes]
    draft.notes += adjacency.doubt(grid, as_matrix=False) if is_guess else []
    if not parts.body:
        raise ScenarioError("it holds no edges", _FORM)
    _add_edges(draft, grid, parts, ends, keys)
    return draft


def _cells(text: str, keys: TopologyKeys) -> Grid:
    """Spaces separate `Oslo,NO Lund,SE`, if that makes more names recur."""
    grid = read_delimited(text, keys)
    cut = [row for row in spread(grid.rows) if not row.is_comment]
    if keys.separator or not any(" " in cell for row in cut for cell in row.cells[:2]):
        return grid
    spaced = read_delimited(text, keys.model_copy(update={"separator": WHITESPACE}))
    own, other = ([row for row in each.rows if not row.is_comment] for each in (grid, spaced))
    joined = any(grid.separator in cell for row in spread(other) for cell in row.cells[:2])
    if not joined or edge_checks.overlap(other, (0, 1)) <= 2 * edge_checks.overlap(own, (0, 1)):
        return grid
    note = f"cut lines at spaces, and kept each {grid.separator!r} in a name; else set `separator`"
    return replace(spaced, notes=(note,))


def _found(grid: Grid, rows: list[Row], is_guess: bool) -> tuple[Parts, Ends | None]:
    """The parts of the list, and the ends if their titles name them."""
    if grid.keys.header is not False and (frame := without_row_numbers(rows)):
        note = "took the first column, which has no title, for row numbers"
        parts = Parts([], frame[0].cells, frame[1:], (note,))
    else:
        parts = split(rows, grid, is_guess)
    return parts, titled_pair(parts.header, parts.body, SOURCE, TARGET)


def _given_ends(grid: Grid, rows: list[Row], columns: list[str | int]) -> tuple[Parts, Ends | None]:
    """The header is the first row, or comment, that has the titles among `columns`."""
    wanted = {folded(str(column)) for column in columns if not str(column).isdecimal()}
    for at, row in enumerate(grid.rows if wanted and grid.keys.header is not False else ()):
        header = [row.cells[0].lstrip("#% "), *row.cells[1:]]
        if grid.separator == WHITESPACE and not header[0]:
            del header[0]
        if wanted <= set(map(folded, header)):
            body = [r for r in grid.rows[at + 1 :] if not r.is_comment and r.cells != row.cells]
            frame = len(wanted) == 2 and without_row_numbers([Row(row.line, header), *body])
            titles = [above for above in grid.rows[:at] if not above.is_comment]
            parts = Parts(titles, *((frame[0].cells, frame[1:]) if frame else (header, body)))
            break
    else:
        parts = split(rows, grid, is_guess=False)
    width = max(len(row.cells) for row in spread(rows))
    source, target = (column_at(column, parts.header, width, "columns") for column in columns)
    if source == target:
        raise ScenarioError("both ends are one column", "Name two in `columns`.")
    return parts, (source, target)


def _add_edges(
    draft: Draft, grid: Grid, parts: Parts, ends: Ends | None, keys: TopologyKeys
) -> None:
    _, header, body, _ = parts
    arrows = all(row.cells[1:2] and row.cells[1] in ARROWS for row in body)
    is_titled = ends is not None
    if ends is None:
        lead = min(next(at for at, cell in enumerate(row.cells) if cell) for row in body)
        lead += bool(header) and not header[0] and lead == 0  # A data frame's index.
        twins = twin_ends(header, body)
        ends = twins or (lead, lead + 1 + arrows)
        if twins != (1, 2):
            edge_checks.check_widths(body, ends[1] + 1)
        if header and grid.keys.header is None:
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
        two_way = ARROWS[row.cells[1]] if arrows else "undirected" in map(folded, kind)
        draft.connect(source, target, two_way)
    if not keys.columns:
        draft.check_uncut()
        edge_checks.check_overflow(body, len(header), max(ends) + 1, name)
    if not (keys.columns or keys.format):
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
