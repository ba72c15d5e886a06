"""Pajek: *Vertices, then one-way *Arcs and two-way *Edges as pairs, lists or a *Matrix."""

import re

from byzopt_formats.readers.delimited import words
from byzopt_formats.readers.graphs.builder import USE_SMALLER_GRAPH, GraphBuilder
from byzopt_formats.readers.grid import Row
from byzopt_formats.readers.memory import GRAPH, SharedCells, lines_of, sample_of, word_count
from byzopt_formats.readers.numerals import is_integer, is_number, number
from byzopt_model.errors import ScenarioError
from byzopt_model.limits import AGENTS

_EDGE_SECTIONS = ("*arcs", "*edges", "*arcslist", "*edgeslist")


def recognises(text: str) -> bool:
    return re.search(r"^[ \t]*+\*vertices\b", text[: 2**16], re.I | re.MULTILINE) is not None


def read(text: str) -> GraphBuilder:
    GRAPH.narrow.enforce(text.count("\n"), word_count(text), sample_of(text).split(), text)
    builder = GraphBuilder()
    first_mode = 0
    for heading, rows in _sections(text):
        kind = heading.cells[0].casefold()
        if builder.ids and kind not in (*_EDGE_SECTIONS, "*matrix"):
            builder.notes.append(f"read the first network, which ends before {heading.place}")
            break
        if kind == "*vertices":
            first_mode = _vertices(builder, heading, rows)
        elif kind == "*matrix":
            _matrix(builder, heading, rows, first_mode)
        elif kind in _EDGE_SECTIONS:
            for row in rows:
                source, *others = map(_vertex, row.cells if "list" in kind else row.cells[:2])
                if not others and "list" not in kind:
                    raise ScenarioError(
                        "an edge lacks its target", "Add the target vertex.", row.place
                    )
                for target in others:
                    builder.add_edge(source, target, kind.startswith("*edges"), row.place)
    return builder


def _sections(text: str) -> list[tuple[Row, list[Row]]]:
    sections: list[tuple[Row, list[Row]]] = []
    shared = SharedCells()
    for line, content in enumerate(lines_of(text), 1):
        # In a network of several relations, `2:` before an edge is the number of its relation.
        cells = words(re.sub(r"^\s*+\d++\s*+:", "", content))
        if not cells or cells[0].startswith(("%", "#")):
            continue
        if cells[0].startswith("*"):
            sections.append((Row(line, cells), []))
        elif sections:
            sections[-1][1].append(Row(line, shared(cells)))
    return sections


def _vertices(builder: GraphBuilder, heading: Row, rows: list[Row]) -> int:
    """Declares the vertices. Returns the size of the first mode of a two-mode network, or 0."""
    counts = [int(cell) for cell in heading.cells[1:3] if re.fullmatch("[0-9]{1,99}", cell)]
    if not counts or len(rows) > counts[0]:
        cause = f"*Vertices does not give a count of at least the {len(rows)} listed"
        raise ScenarioError(cause, "Correct the count.", heading.place)
    AGENTS.enforce(counts[0], USE_SMALLER_GRAPH, heading.place)
    if len(rows) == counts[0]:
        for row in rows:
            builder.add_node(_vertex(row.cells[0]), place=row.place)
    else:
        for vertex in range(1, counts[0] + 1):
            builder.add_node(str(vertex), place=heading.place)
    builder.labels.update((_vertex(row.cells[0]), row.cells[1]) for row in rows if row.cells[1:])
    return sum(counts[1:])


def _matrix(builder: GraphBuilder, heading: Row, rows: list[Row], first_mode: int) -> None:
    ids = list(builder.ids)
    sources = ids[:first_mode] or ids
    targets = ids[first_mode:]
    cells = [cell for row in rows for cell in row.cells]
    if len(cells) != len(sources) * len(targets) or not all(map(is_number, set(cells))):
        cause = f"*Matrix does not hold {len(sources)} by {len(targets)} numbers"
        raise ScenarioError(cause, "Give one number for each pair of vertices.", heading.place)
    zeros = {cell for cell in set(cells) if number(cell.replace(",", ".")) == 0}
    for index, cell in enumerate(cells):
        if cell not in zeros:
            row, column = divmod(index, len(targets))
            builder.add_edge(sources[row], targets[column], two_way=first_mode > 0)


def _vertex(cell: str) -> str:
    # In a list, a minus sign marks a negative tie.
    return str(abs(int(cell))) if is_integer(cell) else cell
