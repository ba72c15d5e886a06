"""Rejects formats whose rows start with a record type, as in `v 1` and `e 1 2`.

As an edge list, such a file would give edges from agents called `v` and `e`.
"""

from collections import defaultdict
from collections.abc import Sequence

from byzopt_formats.readers.grid import Row, even_sample
from byzopt_formats.readers.numerals import is_integer, is_word
from byzopt_model.errors import ScenarioError

_EDGE_TAGS = frozenset({"e", "a", "l", "edge", "arc", "link"})
_REMARK_TAGS = frozenset({"c", "p", "t"})
_TAGS = _EDGE_TAGS | _REMARK_TAGS | {"v", "n", "vertex", "node", "host", "router", "switch"}
_MOST_TAGS = 16

_Records = dict[str, list[list[str]]]
"""For each tag, the cells that follow it in each of its rows."""


def check_tags(rows: Sequence[Row]) -> None:
    sampled = set(map(_tag, even_sample(rows)))
    if len(sampled) > _MOST_TAGS or not any(map(is_word, sampled)):
        return
    records: _Records = defaultdict(list)
    for row in rows:
        records[_tag(row)].append([cell for cell in row.cells[:12] if cell][1:])
    for tag in sorted(filter(is_word, sampled)):
        if _marks_edges(tag, records):
            first = next(row for row in rows if _tag(row) == tag)
            cause = (
                f"its rows start with record tags, and {tag!r} marks an edge rather than naming "
                "an agent; tagged formats such as DIMACS are not supported"
            )
            remedy = (
                "Keep only the edges, and remove their tags. "
                "If the tags are agents, set `format` to say what the file is."
            )
            raise ScenarioError(cause, remedy, first.place)


def _tag(row: Row) -> str:
    return next(filter(None, row.cells), "").casefold().rstrip(":")


def _marks_edges(tag: str, records: _Records) -> bool:
    """Whether two agents follow the tag, and not one agent and a weight."""
    edges = records[tag]
    widths = set(map(len, edges))
    others = {other: rows for other, rows in records.items() if other != tag}
    alike = {other for other, rows in others.items() if not widths.isdisjoint(map(len, rows))}
    is_known = tag in _EDGE_TAGS
    is_set_apart = alike <= _TAGS if is_known else len(edges) > 1 and not alike
    if min(widths) < 2 or not is_set_apart:
        return False
    sources, targets = ({cells[end] for cells in edges} for end in (0, 1))
    if len(targets) == 1 and targets <= sources:  # One weight, which happens to name an agent.
        return False
    receives = any(c[0].casefold() in records for rows in records.values() for c in rows if c)
    are_words = all(map(is_word, sources | targets))
    nodes = {cells[0] for rows in others.values() if len(rows) > 1 for cells in rows if cells}
    if all(sum(cell in nodes for cell in cells[:3]) > 1 for cells in edges):
        return are_words or not receives
    # Rows that could declare the nodes do not, so they may be edges with weights.
    if receives or not is_known or alike - _REMARK_TAGS:
        return False
    if all(map(is_integer, sources | targets)):
        return len(sources) < len(edges) or not sources.isdisjoint(targets)
    return are_words and not sources.isdisjoint(targets)
