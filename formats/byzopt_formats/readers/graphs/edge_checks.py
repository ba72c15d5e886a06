"""Refuses rows that were about to be read as edges, but do not look like them."""

import re
from collections import Counter
from collections.abc import Container, Sequence
from itertools import combinations

from byzopt_formats.readers.grid import Row, spread
from byzopt_formats.readers.labels import ATTRIBUTES, title_terms
from byzopt_formats.readers.numerals import is_integer, is_number, is_word, number
from byzopt_model.errors import ScenarioError

Ends = tuple[int, int]

NAME_ENDS = "If the rows are edges, name their ends in `columns`, and check `separator`."
_QUOTE = (
    "Quote names with spaces or commas, or set `separator` or `columns`. "
    'For an adjacency list, set `format` to "adjacency".'
)
_KEY_TITLES = frozenset({"id", "name", "label"})
_RELATIONS = frozenset({"parent", "neighbor", "neighbour", "peer", "next", "uplink"})
_SYNTAX = re.compile(r"\w=[^=]|[^:]:$|->|^\['|^=++$")


def check_widths(body: list[Row], needed: int) -> None:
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


def check_overflow(body: list[Row], titles: int, after: int, agents: Container[str]) -> None:
    """A name cut at its own space or comma pushes words past the ends, and past any titles."""
    fitting = [row.cells[after : after + 1] for row in body if len(row.cells) <= titles]
    wordless = bool(fitting) and not any(is_word(cell) for cells in fitting for cell in cells)
    for row in body:
        for at, cell in enumerate(row.cells[after:] if any(row.cells[titles:]) else ()):
            if (cell in agents or (wordless and at == 0)) and is_word(cell):
                cause = f"{cell[:40]!r} stands after the edge's two ends, and may belong to a name"
                raise ScenarioError(cause, _QUOTE, row.place)


def check_rows(body: list[Row], ends: Ends, is_titled: bool) -> None:
    """Refuses a setting, a list, a position, or a heading or total that stands among the edges."""
    uses = Counter(row.cells[end] for row in body for end in ends)
    words = {name for name in uses if not name.isdecimal() and is_word(name)}
    # A mark for a missing value has no whole number either.
    fractions = {n for n in uses.keys() - words if not (n.isdecimal() or number(n).is_integer())}
    numbered = 3 * sum(uses[name] for name in words | fractions) < uses.total()
    doubtful = () if is_titled else words
    signed = {name for name in doubtful if _SYNTAX.search(name) or _is_compound(name, uses)}
    usual = Counter(len(row.cells) for row in spread(body)).most_common(1)[0][0]
    for row in body if signed or (numbered and (words or fractions)) else ():
        names = [row.cells[end] for end in ends]
        strange = len(row.cells) != usual or all(uses[name] == 1 for name in names)
        for name in names:
            odd = name in fractions or (name in words and uses[name] == 1 and strange)
            if name in signed or (numbered and odd):
                cause = f"{name[:40]!r} does not look like an agent, so this line may be no edge"
                raise ScenarioError(cause, f"Keep only the edges. {NAME_ENDS}", row.place)


def check_guess(header: list[str], body: list[Row], ends: Ends, spaced: bool) -> None:
    """Where no title names the ends, the first two columns must behave like them."""
    sources, targets = ([row.cells[end] for row in body] for end in ends)
    is_key = len(set(sources)) == len(body) > 1
    apart = set(sources).isdisjoint(targets)
    if (is_key or overlap(body, ends) < 0.1) and (rival := _rival(header, body, ends)):
        cause = f"the ends may be columns {rival[0] + 1} and {rival[1] + 1}, which share more names"
    elif is_key and _lists_nodes(header, sources, targets, ends):
        cause = "it looks like a table of nodes, each with its attributes, and not like edges"
    elif count := _nodes_above(sources, targets):
        cause = f"the lines above {body[count].place} seem to list nodes, and not edges"
    elif spaced and not header and _has_cut_names(body, ends[1], apart):
        cause = "the words after the first two may belong to names with spaces"
        raise ScenarioError(cause, _QUOTE, body[0].place)
    else:
        return
    shown = " ".join(body[0].cells)[:60]
    raise ScenarioError(cause, NAME_ENDS, ", ".join(filter(None, [body[0].place, repr(shown)])))


def are_attributes(sources: Sequence[str], targets: Sequence[str]) -> bool:
    """Whether distinct sources each have a value, so that as edges they would make no network."""
    if len(sources) < 2 or not set(sources).isdisjoint(targets):
        return False
    own, other = ({is_number(cell) for cell in spread(cells)} for cells in (sources, targets))
    if len(set(targets)) == 1:  # A star, unless names stand beside a number.
        return (own, other) == ({False}, {True})
    return len(sources) > 3 or own.isdisjoint(other)


def overlap(body: list[Row], ends: Ends) -> float:
    """The share of two columns' names that stand in both. The ends of edges have many."""
    one, other = ({cell for row in body for cell in row.cells[at : at + 1]} - {""} for at in ends)
    return len(one & other) / max(len(one | other), 1)


def _is_compound(name: str, agents: Container[str]) -> bool:
    """Whether it is half of something in brackets, a list of agents, or an agent and a weight."""
    if sum(map(name.count, "([{")) > sum(map(name.count, ")]}")):
        return True
    parts = re.split(r"[\s,;|]++", name)
    is_list = len(parts) > 1 and all(part in agents for part in parts)
    return is_list or (name.partition(":")[0] in agents and is_number(name.partition(":")[2]))


def _rival(header: list[str], body: list[Row], ends: Ends) -> Ends | None:
    """Two columns that fit better, as when the first holds each link's own name or number."""
    first, sample = body[0].cells[:12], [row.cells for row in spread(body)]
    titled = {at for at, title in enumerate(header) if title_terms(title) & ATTRIBUTES}
    worded = [at for at, cell in enumerate(first) if is_word(cell) and at not in titled]
    least = dict.fromkeys(combinations(worded, 2), 0.0)
    # Numbers may be weights that agree by chance, so they need more evidence.
    after = ends[1], ends[1] + 1
    own = [number(row.cells[ends[0]]) for row in body[:200]]
    labelled = ends[0] in worded or own == sorted(own) != own[::-1]
    pairs = [cells[after[0] : after[1] + 1] for cells in sample]
    if labelled and len(body) > 2 and all(len(set(filter(is_integer, p))) == 2 for p in pairs):
        least[after] = 0.49
    scores = {pair: overlap(body, pair) for pair in least if pair[1] > ends[1]}
    fitting = [pair for pair in scores if scores[pair] > max(least[pair], overlap(body, ends))]
    return max(fitting, key=scores.__getitem__, default=None)


def _lists_nodes(header: list[str], sources: list[str], targets: list[str], ends: Ends) -> bool:
    if len(header) > ends[1]:
        first, second = (title_terms(header[end]) for end in ends)
        if second & (ATTRIBUTES | {"type"}) and (first & _KEY_TITLES or not first & ATTRIBUTES):
            return True
        if first <= _KEY_TITLES and not second & _RELATIONS and set(sources) - set(targets):
            return True
    # Numbered pairs without a header, as in `0 1` and `2 3`, are a graph in pieces.
    counting = sorted(map(number, sources + targets)) == list(range(2 * len(sources)))
    # With one edge from each source, every target that is no source is a piece of its own.
    pieces = len(set(targets) - set(sources))
    return not counting and (are_attributes(sources, targets) or pieces > 3)


def _nodes_above(sources: list[str], targets: list[str]) -> int:
    """How many rows at the top each introduce a node, if the rest are edges between those."""
    nodes: set[str] = set()
    while len(nodes) < len(sources) and sources[len(nodes)] not in nodes:
        nodes.add(sources[len(nodes)])
    count = len(nodes)
    rest = sources[count:] + targets[count:]
    closed = 2 < count <= len(rest) // 2 + 1 and nodes.issuperset(rest)
    strangers = set(targets[:count]) - nodes
    return count if closed and 2 * len(strangers) > count else 0


def _has_cut_names(body: list[Row], target: int, apart: bool) -> bool:
    """As in `New York Boston`, where no first word is ever a second one."""
    rows = [row.cells[: target + 2] for row in spread(body) if len(row.cells) > target + 1]
    worded = [cells for cells in rows if all(re.fullmatch(r"[^\d_]{2,}", cell) for cell in cells)]
    worded = [cells for cells in worded if is_word(cells[-1])]
    if not worded:
        return False
    capitals = all(cell[0].isupper() for cells in worded for cell in cells)
    varied = len({cells[-1] for cells in worded}) == len(worded) > 2
    return apart or (capitals and varied) or any(is_number(cells[-1]) for cells in rows)
