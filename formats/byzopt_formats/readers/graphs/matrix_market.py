"""Matrix Market's coordinate format, whose size line an edge list reader would take for an edge."""

from collections.abc import Iterator

from byzopt_formats.readers.graphs.builder import USE_SMALLER_GRAPH, GraphBuilder
from byzopt_formats.readers.memory import lines_of
from byzopt_formats.readers.numerals import is_integer
from byzopt_model.errors import ScenarioError
from byzopt_model.limits import AGENTS


def recognises(text: str) -> bool:
    return text[:100].lstrip("%\n ").casefold().startswith("matrixmarket")


def read(text: str) -> GraphBuilder:
    banner = text.lstrip().partition("\n")[0].casefold()
    rows = _rows(text)
    place, size = next(rows, ("", []))
    if len(size) != 3 or size[0] != size[1] or not all(map(is_integer, size)):
        cause = "it is not a square matrix in coordinate form"
        raise ScenarioError(cause, "Give `n n entries`, then one entry on each line.", place)
    AGENTS.enforce(int(size[0]), USE_SMALLER_GRAPH, place)
    entries = sum(1 for _ in _rows(text)) - 1
    if int(size[2]) != entries:
        cause = f"it announces {size[2]} entries but has {entries}"
        remedy = "Correct the count, or check whether the file is truncated."
        raise ScenarioError(cause, remedy, place)
    builder = GraphBuilder()
    for agent in range(1, int(size[0]) + 1):
        builder.add_node(str(agent))
    two_way = "general" not in banner
    for place, cells in rows:
        target = cells[1] if len(cells) > 1 else None
        builder.add_edge(cells[0], target, two_way, place)
    return builder


def _rows(text: str) -> Iterator[tuple[str, list[str]]]:
    lines = enumerate(map(str.split, lines_of(text)), 1)
    return ((f"line {line}", cells) for line, cells in lines if cells and cells[0][0] != "%")
