"""Edge lists: one row per edge, from source to target. Matrices go to `adjacency_matrix`."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from byzopt_formats.readers.delimited import read_delimited
from byzopt_formats.readers.graphs import adjacency_matrix, edge_checks
from byzopt_formats.readers.graphs.builder import USE_SMALLER_GRAPH, GraphBuilder
from byzopt_formats.readers.graphs.edge_checks import NAME_ENDPOINTS, Ends, overlap
from byzopt_formats.readers.graphs.record_tags import check_tags
from byzopt_formats.readers.grid import WHITESPACE, Grid, Row, even_sample, skipped_note
from byzopt_formats.readers.labelled_matrix import is_entry, square_matrix, trim_to_matrix
from byzopt_formats.readers.labels import (
    SOURCE,
    TARGET,
    column_index,
    folded,
    sibling_pair,
    title_terms,
    titled_pair,
    without_row_numbers,
)
from byzopt_formats.readers.memory import GRAPH, Costs
from byzopt_formats.readers.numerals import is_integer, is_number, is_word, number
from byzopt_formats.readers.options import GraphOptions
from byzopt_model.errors import ScenarioError, counted
from byzopt_model.limits import EDGES

_FORM = "Give each edge a line `source target`, or set `format` or `separator`."
_UNDIRECTED = re.compile(r"%[ \t]*+sym\b|#[ \t]*+undirected graph\b", re.IGNORECASE)
"""Matches the first line of a KONECT or SNAP file that lists each undirected edge once."""
_DIMACS = re.compile(
    r"^(?:p[ \t]++[a-z]++[ \t]++\d++[ \t]++\d|(?i:p\W(?:edges?|col|sp)\W\d++\W\d))", re.MULTILINE
)

_ARROWS = {"->": False, "-->": False, "→": False, "--": True, "<->": True, "-": True}
"""Whether each arrow is bidirectional."""
_NOUNS = frozenset({"node", "agent", "vertex", "id", "name", "host", "site", "city", "router"})


class _Parts(NamedTuple):
    preamble: list[Row]
    """The rows above the header or the first edge."""
    header: list[str]
    """Empty if there is none."""
    body: list[Row]
    notes: tuple[str, ...] = ()


def read(text: str, options: GraphOptions, builder: GraphBuilder | None = None) -> GraphBuilder:
    EDGES.enforce(text.count("\n") - 1000, USE_SMALLER_GRAPH)  # Allow for comments and headings.
    if _DIMACS.search(text[: 2**16]):
        cause = "it is DIMACS, whose rows start with record tags, and which is not supported"
        raise ScenarioError(cause, f"Keep only the edges, and remove their tags. {_FORM}")
    # Strip trailing comments, and the attribute dicts that networkx writes after an edge.
    text = re.sub(r"(?<=\S)[ \t]++(?:#\s|\{['\"}])[^\n]*+", "", text)
    text = re.sub(r"(?<=[\w\"])(<->|-?->|→)(?=[\w\"])", r" \1 ", text)
    # In `a b: 5` and `a,b: 5`, the colon introduces a weight.
    text = re.sub(r"(?<=[\w\"]) ?:[ \t]++[-+.\d]++[ \t]*+$", "", text, flags=re.MULTILINE)
    if re.match(r"%[ \t]*+bip\b", text):
        cause = "it is bipartite, so one number stands for two agents"
        remedy = "Give the two sides distinct numbers, and remove this line."
        raise ScenarioError(cause, remedy, "line 1")
    builder = from_grid(_cells(text, options), options, builder)
    if _UNDIRECTED.match(text):
        builder.undirected = True
        builder.notes.append("line 1 says that every edge goes both ways")
    return builder


def from_grid(
    grid: Grid, options: GraphOptions, builder: GraphBuilder | None = None
) -> GraphBuilder:
    """Fills and returns `builder`, unless the grid is a matrix, which gets its own."""
    if grid.rows and not options.columns:
        grid = adjacency_matrix.booleans_to_digits(grid)
    rows = [row for row in grid.rows if not row.is_comment]
    if not rows:
        raise ScenarioError("it holds no edges", _FORM)
    if options.format == "matrix":
        if options.columns:
            raise ScenarioError("a matrix has no endpoint columns", "Remove `columns`.")
        return adjacency_matrix.from_matrix(square_matrix(trim_to_matrix(grid)))
    is_guess = not (options.format or options.columns)
    sample = [row.cells for row in even_sample(rows)]
    widest = max(map(len, sample))
    nearly_square = widest > 2 and len(rows) < 2 * widest + 100
    if options.columns:
        parts, ends = _explicit_ends(grid, rows, options.columns)
    else:
        parts, ends = _inferred_ends(grid, rows, is_guess)
    if is_guess and not ends:
        check_tags(parts.preamble + parts.body)
    may_be_matrix = is_guess and not ends and nearly_square
    if may_be_matrix and any(is_entry(cell) for cells in sample for cell in cells):
        matrix = trim_to_matrix(grid)
        if adjacency_matrix.is_matrix(matrix):
            builder = adjacency_matrix.from_matrix(square_matrix(matrix))
            builder.notes += adjacency_matrix.ambiguity_note(grid, as_matrix=True)
            return builder
    builder = builder or GraphBuilder()
    builder.notes += [*grid.notes, *skipped_note(parts.preamble, "above the edges"), *parts.notes]
    if is_guess:
        builder.notes += adjacency_matrix.ambiguity_note(grid, as_matrix=False)
    if not parts.body:
        raise ScenarioError("it holds no edges", _FORM)
    if is_guess and not ends:
        builder.notes += edge_checks.check_counts_above(parts.body)
    _add_edges(builder, grid, parts, ends, options)
    return builder


def _cells(text: str, options: GraphOptions) -> Grid:
    """Splits lines like `Oslo,NO Lund,SE` at spaces instead, if that makes more names recur."""
    grid = read_delimited(text, options, GRAPH)
    sample = [row for row in even_sample(grid.rows) if not row.is_comment]
    if options.separator or not any(" " in cell for row in sample for cell in row.cells[:2]):
        return grid
    both = Costs(*(cost._replace(row=2 * cost.row, cell=2 * cost.cell) for cost in GRAPH))
    spaced = read_delimited(text, replace(options, separator=WHITESPACE), both)
    rows = [row for row in grid.rows if not row.is_comment]
    spaced_rows = [row for row in spaced.rows if not row.is_comment]
    joined = any(
        grid.separator in cell for row in even_sample(spaced_rows) for cell in row.cells[:2]
    )
    if not joined or overlap(spaced_rows, (0, 1)) <= 2 * overlap(rows, (0, 1)):
        return grid
    note = (
        f"split lines at spaces, keeping each {grid.separator!r} in its name; "
        "otherwise set `separator`"
    )
    return replace(spaced, notes=(note,))


def _inferred_ends(grid: Grid, rows: list[Row], is_guess: bool) -> tuple[_Parts, Ends | None]:
    """The parts of the list, and the endpoint columns if their titles identify them."""
    if grid.options.header is not False and (frame := without_row_numbers(rows)):
        note = "took the first column, which has no title, as row numbers"
        parts = _Parts([], frame[0].cells, frame[1:], (note,))
    else:
        parts = _split(rows, grid, is_guess)
    return parts, titled_pair(parts.header, parts.body, SOURCE, TARGET)


def _explicit_ends(
    grid: Grid, rows: list[Row], columns: Sequence[str | int]
) -> tuple[_Parts, Ends | None]:
    """Resolves `columns`. The header is the first row or comment that has all their titles."""
    wanted = {folded(str(column)) for column in columns if not str(column).isdecimal()}
    candidates = grid.rows if wanted and grid.options.header is not False else []
    for index, row in enumerate(candidates):
        header = [row.cells[0].lstrip("#% "), *row.cells[1:]]
        if grid.separator == WHITESPACE and not header[0]:
            del header[0]
        if wanted <= set(map(folded, header)):
            body = [r for r in grid.rows[index + 1 :] if not r.is_comment and r.cells != row.cells]
            if len(wanted) == 2 and (frame := without_row_numbers([Row(row.line, header), *body])):
                header = frame[0].cells
                body = frame[1:]
            preamble = [above for above in grid.rows[:index] if not above.is_comment]
            parts = _Parts(preamble, header, body)
            break
    else:
        parts = _split(rows, grid, is_guess=False)
    width = max(len(row.cells) for row in even_sample(rows))
    source, target = (column_index(column, parts.header, width, "columns") for column in columns)
    if source == target:
        remedy = "Name two different columns in `columns`."
        raise ScenarioError("both endpoints are the same column", remedy)
    return parts, (source, target)


def _add_edges(
    builder: GraphBuilder, grid: Grid, parts: _Parts, ends: Ends | None, options: GraphOptions
) -> None:
    header = parts.header
    body = parts.body
    has_arrows = all(row.cells[1:2] and row.cells[1] in _ARROWS for row in body)
    is_titled = ends is not None
    keeps_attributes = builder.lines is not None
    if ends is None:
        first = min(next(index for index, cell in enumerate(row.cells) if cell) for row in body)
        if header and not header[0] and first == 0:  # A data frame's index.
            first = 1
        siblings = _sibling_ends(header, body)
        ends = siblings or (first, first + (2 if has_arrows else 1))
        if siblings != (1, 2):
            edge_checks.check_widths(body, ends[1] + 1)
        if header and grid.options.header is None:
            shown = " ".join(header)[:40]
            builder.notes.append(f"took {shown!r} as a header; otherwise set `header` to false")
        extra = body[0].filled - (3 if has_arrows else 2)
        if extra > 0 and not keeps_attributes:
            titles = (
                repr(header[index]) if index < len(header) else f"column {index + 1}"
                for index in ends
            )
            ignored = f"ignored {counted(extra, 'column')}; otherwise set `columns`"
            builder.notes.append(f"took edges from {' to '.join(titles)}, and {ignored}")
    for row in body:
        if len(row.cells) <= max(ends) or not (row.cells[ends[0]] and row.cells[ends[1]]):
            raise ScenarioError("this line does not name two agents", _FORM, row.place)
    agent_of = _names({row.cells[index] for row in body for index in ends})
    keys = list(map(folded, header))
    type_column = keys.index("type") if "type" in keys else None
    builder.states_direction = has_arrows or type_column is not None
    above = takewhile(lambda row: row.line < body[0].line and row.cells != header, grid.rows)
    builder.graph_attributes = builder.select(("caption", " ".join(row.cells)) for row in above)
    for row in body:
        source = agent_of[row.cells[ends[0]]]
        target = agent_of[row.cells[ends[1]]]
        builder.ensure_node(source)
        builder.ensure_node(target)
        kind = row.cells[type_column : type_column + 1] if type_column is not None else []
        two_way = _ARROWS[row.cells[1]] if has_arrows else "undirected" in map(folded, kind)
        if keeps_attributes:
            attributes = builder.select(_attributes(header, row.cells, ends))
            builder.add_edge(source, target, two_way, row.place, attributes)
        else:
            builder.add_edge(source, target, two_way)
    if not options.columns:
        builder.check_no_split_tuples()
        edge_checks.check_overflow(body, len(header), max(ends) + 1, agent_of)
    if not (options.columns or options.format):
        edge_checks.check_rows(body, ends, is_titled)
        if not (is_titled or has_arrows or sibling_pair(header) == (0, 1)):
            edge_checks.check_guess(header, body, ends, grid.separator == WHITESPACE)
    builder.notes += _typo_notes(list(builder.ids))


def _attributes(header: list[str], cells: list[str], ends: Ends) -> Iterator[tuple[str, str]]:
    """The cells by title. Without titles, all that follows the endpoints has the title ""."""
    if not header:
        yield "", " ".join(cells[max(ends) + 1 :])
    for index, title in enumerate(header):
        # The last title takes any further cells, since a space may split a value from its unit.
        stop = index + 1 if index + 1 < len(header) else None
        if title and index not in ends:
            yield title, " ".join(cells[index:stop])


def _names(cells: set[str]) -> dict[str, str]:
    """Maps each cell to its agent. numpy and spreadsheets write agent 1 as 1.0 or 1.0e+00."""
    integral = all(is_integer(cell) or re.search(r"\.0*+$|e\+", cell, re.I) for cell in cells)
    if integral and all(number(cell).is_integer() for cell in cells):
        return {cell: cell if is_integer(cell) else f"{number(cell):.0f}" for cell in cells}
    return {cell: " ".join(cell.split()) for cell in cells}


def _typo_notes(names: list[str]) -> list[str]:
    """Notes on names that may be typos, since any new name creates a new agent."""
    first_spelling: dict[str, str] = {}
    notes: list[str] = []
    for name in names:
        first = first_spelling.setdefault(folded(name).rstrip("."), name)
        if first != name and len(notes) < 3:
            notes.append(f"{first!r} and {name!r} are two agents")
    non_numeric = [name for name in names if not is_integer(name)]
    if non_numeric and 2 * len(non_numeric) < len(names):
        notes.append(f"{non_numeric[0][:40]!r} is an agent, although most are numbers")
    return notes


def _split(rows: list[Row], grid: Grid, is_guess: bool) -> _Parts:
    """Splits the rows into preamble, header and edges."""
    has_header = grid.options.header
    sample = even_sample(rows)
    width = Counter(max(row.filled, 2) for row in reversed(sample)).most_common(1)[0][0]
    numbered = 2 * sum(all(map(is_number, _pair(row))) for row in sample) > len(sample)
    candidates = rows if has_header is not False else []
    for index, row in enumerate(candidates):
        # Fast path for long files: far down, a header differs in shape from the row above.
        if (
            index >= 50
            and _shape(row) == _shape(rows[index - 1])
            and row.cells[0].lower() not in SOURCE
        ):
            continue
        if not any(map(is_number, row.cells)) and titled_pair(row.cells, [], SOURCE, TARGET):
            body = [below for below in rows[index + 1 :] if below.cells != row.cells]
            later = {cell for below in even_sample(body, 2000) for cell in below.cells}
            fits = len(row.cells) == len(rows[-1].cells) or row.filled == width
            if fits and later.isdisjoint(filter(None, row.cells)):
                return _Parts(rows[:index], row.cells, body)
    if is_guess:
        _check_counts(rows)
    start = 0
    agents = {cell for row in sample if row.filled == width for cell in _pair(row)}
    while start < len(rows) - 1 and _is_preamble(rows[start], rows[start + 1], width, numbered):
        if not numbered and rows[start].filled == 2 and not agents.isdisjoint(rows[start].cells):
            break  # An edge without the weight that the others have.
        start += 1
    first = rows[start]
    body = rows[start + 1 :]
    is_ambiguous = False
    if has_header is None and body and first.cells == list(map(str, range(len(first.cells)))):
        has_header, is_ambiguous = _is_numbered_header(body, grid.separator)
    elif has_header is None and body:
        has_header = _is_header(first, body, numbered)
        names = set(_pair(first))
        is_ambiguous = not numbered and all(names.isdisjoint(row.cells) for row in body)
    if has_header:
        return _Parts(rows[:start], first.cells, body)
    if _is_size_line(first, body):
        return _Parts(rows[: start + 1], [], body)
    note = f"took {' '.join(first.cells)[:40]!r} as an edge; if it is a header, set `header`"
    return _Parts(rows[:start], [], rows[start:], (note,) if is_ambiguous else ())


def _shape(row: Row) -> tuple[int, bool, bool]:
    return len(row.cells), row.cells[0][-1:].isdigit(), row.cells[-1][-1:].isdigit()


def _is_numbered_header(body: list[Row], separator: str) -> tuple[bool, bool]:
    """Whether a first row `0,1` is a data frame's header, and whether that is uncertain."""
    pairs = {frozenset(row.cells[:2]) for row in body}
    degrees = Counter(name for pair in pairs for name in pair)
    if not any(map(is_number, degrees)):
        return True, False
    if "0" in degrees:
        return False, separator != WHITESPACE and {"0", "1"} not in pairs
    # As an edge, it would make 0 the only agent of degree 1, or disconnect 0 and 1 from the rest.
    isolated = min(degrees.values()) > 1 or degrees.keys().isdisjoint(("1", "2"))
    return separator != WHITESPACE and isolated, True


def _is_preamble(row: Row, following: Row, width: int, numbered: bool) -> bool:
    if len(_pair(row)) < 2:
        return True
    if numbered:
        below_is_numeric = all(map(is_number, _pair(following)))
        spanned = row.filled if row.cells[0] else row.filled + 1  # An index has no title.
        is_header = (
            below_is_numeric
            and spanned >= width == following.filled
            and len(row.cells) == len(following.cells)
        )
        return not (is_header or is_number(_pair(row)[0]))
    return row.filled != width and not any(map(is_number, row.cells[2:3]))


def _is_header(row: Row, body: list[Row], numbered: bool) -> bool:
    names = _pair(row)
    if names == ["0", "1"]:  # A data frame's default titles.
        return not any(is_number(cell) for below in body for cell in below.cells[:2])
    if any(map(is_number, names)) or any(name in below.cells for below in body for name in names):
        return False
    columns = zip(row.cells, *(below.cells for below in body[:20]), strict=False)
    if numbered or any(is_word(title) and all(map(is_number, rest)) for title, *rest in columns):
        return True
    stems = {folded(re.sub(r"[\W_]*+[12abij]$", "", name[-40:], flags=re.I)) for name in names}
    nouns = all(title_terms(re.sub(r"\d", "", name)) & _NOUNS for name in names)
    stem_in_data = any(folded(cell).startswith(tuple(stems)) for cell in body[0].cells)
    share_stem = len(stems) == 1 and len(min(stems)) > 2
    look_like_titles = (nouns or share_stem) and not stem_in_data
    if names in (["V1", "V2"], ["X1", "X2"]):  # R's default titles.
        return not any(re.fullmatch(r"[VX]\d+", cell) for cell in body[0].cells)
    siblings = sibling_pair(row.cells)
    if siblings and siblings[0] > 0:
        return look_like_titles or not any(row.cells[siblings[0]] in below.cells for below in body)
    return look_like_titles or list(map(folded, names)) == ["u", "v"]


def _sibling_ends(header: list[str], body: list[Row]) -> Ends | None:
    """The endpoint columns in a header like `id,node1,node2`, whose first column is unique."""
    siblings = sibling_pair(header)
    if not siblings or siblings[0] == 0 or len({row.cells[0] for row in body}) < len(body):
        return None
    if siblings[0] == 1 or overlap(body, siblings) > overlap(body, (0, 1)) == 0:
        return siblings
    return None


def _check_counts(rows: list[Row]) -> None:
    """Rejects the Inet and METIS formats, in which `n m` is followed by a line for each node."""
    first, *body = rows
    if len(first.cells) != 2 or not all(map(is_integer, first.cells)) or len(body) < 3:
        return
    n, m = map(int, first.cells)
    if n + m == len(body):
        fits = len(body[0].cells) > 2 and len({row.cells[0] for row in body[:n]}) == n > 2
    elif n == len(body):
        lines = enumerate(body, 1)
        links = {(str(node), neighbour) for node, row in lines for neighbour in row.cells}
        fits = len(links) == 2 * m > 0 and all(a != b and (b, a) in links for a, b in links)
    else:
        return
    if fits:
        cause = f"it announces {n} nodes and {m} edges, and the next {n} lines describe nodes"
        raise ScenarioError(cause, f"Keep only the edges. {NAME_ENDPOINTS}", first.place)


def _is_size_line(row: Row, body: list[Row]) -> bool:
    """Whether the row is `n m`, the node and edge counts that often precede an edge list."""
    if len(row.cells) != 2 or row.cells[1] != str(len(body)):
        return False
    agents = {cell for below in body for cell in below.cells[:2]}
    return row.cells[0] == str(len(agents)) and not agents.issuperset(row.cells)


def _pair(row: Row) -> list[str]:
    """The first two cells that could name agents."""
    return [cell for cell in row.cells[:10] if cell and cell not in _ARROWS][:2]
