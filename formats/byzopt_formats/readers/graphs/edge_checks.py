"""Heuristics that reject rows which would be read as edges but are probably something else."""

import re
from collections import Counter
from collections.abc import Container, Sequence
from itertools import chain, combinations

from byzopt_formats.readers.grid import Row, even_sample
from byzopt_formats.readers.labels import ATTRIBUTES, title_terms
from byzopt_formats.readers.numerals import is_integer, is_number, is_word, number
from byzopt_model.errors import ScenarioError

Ends = tuple[int, int]

NAME_ENDPOINTS = "If the rows are edges, name their endpoints in `columns`, and check `separator`."
_QUOTE_NAMES = (
    "Quote names with spaces or commas, or set `separator` or `columns`. "
    'For an adjacency list, set `format` to "adjacency".'
)
_REMOVE_PREAMBLE = "Remove counts and any other lines above the edges, or start them with `#`."
MEASURES = frozenset(
    {"weight", "weights", "cost", "value", "score", "count", "distance", "length", "capacity"}
    | {"latency", "delay", "rtt", "ping", "jitter", "loss", "bandwidth", "throughput", "timestamp"}
    | {"ms", "km", "mbps", "gbps"}
)
"""Title words of a column that holds a measurement of a link."""
_QUANTITY = re.compile(r"\d[\d.,]*+ ?(?:[mµμun]s|km|[kmg]?(?:bps|bit/s|b/s))", re.IGNORECASE)
_COUNTED = r"(?:nodes|vertices|edges|links|arcs)"
_NAMED_COUNT = re.compile(rf"\d++ {_COUNTED}\b|{_COUNTED}\W++\d++$", re.IGNORECASE)
_KEY_TITLES = frozenset({"id", "name", "label"})
_RELATIONS = frozenset({"parent", "neighbor", "neighbour", "peer", "next", "uplink"})
_SYNTAX = re.compile(r"\w=[^=]|[^:]:$|->|^\['|^=++$")


def check_widths(body: list[Row], needed: int) -> None:
    """Rejects uneven rows, which suggest split names or neighbour lists. A weight is optional."""
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    typical = next(row for row in body if len(row.cells) == usual)
    for row in body:
        if len(row.cells) != usual and len(row.cells) >= needed:
            wider = row if len(row.cells) > usual else typical
            extra = [cell for cell in wider.cells[needed:] if cell]
            if len(extra) > 1 or not all(map(is_number, extra)):
                cause = f"this line has {len(row.cells)} cells, but most have {usual}"
                is_above = all(len(below.cells) == usual for below in body[body.index(typical) :])
                remedy = f"{_REMOVE_PREAMBLE} {_QUOTE_NAMES}" if is_above else _QUOTE_NAMES
                raise ScenarioError(cause, remedy, row.place)


def check_counts_above(body: list[Row]) -> list[str]:
    """Rejects a first row that counts the nodes and edges. Returns a note if it may be an edge."""
    first = [cell for cell in body[0].cells if cell]
    shown = repr(" ".join(first)[:40])
    cause = f"{shown} seems to hold the counts of nodes and edges, and not an edge"
    remedy = f'{_REMOVE_PREAMBLE} If it is an edge, set `format` to "edges".'
    if _NAMED_COUNT.match(" ".join(first)) and all(row.cells[0] != first[0] for row in body[3:]):
        raise ScenarioError(cause, remedy, body[0].place)
    if len(first) < 2 or not all(map(is_integer, first)):
        return []
    nodes, *counts = map(int, first)
    # Further lines may follow the counts, such as a list of the switches.
    for start in range(1, min(len(body) - 2, 5)):
        edges = len(body) - start
        # A file may count a link once and list it both ways, or the reverse.
        if {edges, 2 * edges, edges / 2}.isdisjoint(count for count in counts if count > 2):
            continue
        pairs = [[cell for cell in row.cells if cell][:2] for row in body]
        agents = set(chain(*pairs[start:]))
        new = set(pairs[0]) - set(chain(*pairs[1:]))
        is_dropped = start == 1 and first[0] == first[1] and not new  # As a self-loop.
        if nodes < len(agents) or is_dropped:
            continue
        widths = {row.filled for row in body[start:]}
        is_odd = len(widths) == 1 and any(row.filled not in widths for row in body[:start])
        is_exact = nodes == len(agents) and edges in counts
        # Each of these alone also occurs in a real first edge.
        signs = [is_exact, is_odd, bool(new) and (start == 1 or is_odd)]
        if new == set(pairs[0]) or sum(signs) > 1:
            raise ScenarioError(cause, remedy, body[0].place)
        if is_exact and start == 1:
            return [f"took {shown} as an edge; if it counts the nodes and edges, set `header`"]
    return []


def check_overflow(body: list[Row], titles: int, after: int, agents: Container[str]) -> None:
    """Rejects extra cells which suggest that a name was split at a space or comma inside it."""
    regular = [row.cells[after : after + 1] for row in body if len(row.cells) <= titles]
    wordless = bool(regular) and not any(is_word(cell) for cells in regular for cell in cells)
    for row in body:
        if not any(row.cells[titles:]):
            continue
        for index, cell in enumerate(row.cells[after:]):
            if (cell in agents or (wordless and index == 0)) and is_word(cell):
                cause = f"{cell[:40]!r} follows the edge's endpoints, and may be part of a name"
                raise ScenarioError(cause, _QUOTE_NAMES, row.place)


def check_rows(body: list[Row], ends: Ends, is_titled: bool) -> None:
    """Rejects a setting, list, coordinate, heading or total that appears among the edges."""
    uses = Counter(row.cells[end] for row in body for end in ends)
    words = {name for name in uses if not name.isdecimal() and is_word(name)}
    # This includes missing-value markers, which parse as NaN.
    fractions = {n for n in uses.keys() - words if not (n.isdecimal() or number(n).is_integer())}
    numbered = 3 * sum(uses[name] for name in words | fractions) < uses.total()
    suspects = () if is_titled else words
    malformed = {name for name in suspects if _SYNTAX.search(name) or _is_compound(name, uses)}
    if not malformed and not (numbered and (words or fractions)):
        return
    usual = Counter(len(row.cells) for row in even_sample(body)).most_common(1)[0][0]
    for row in body:
        names = [row.cells[end] for end in ends]
        is_unusual = len(row.cells) != usual or all(uses[name] == 1 for name in names)
        for name in names:
            is_outlier = name in fractions or (name in words and uses[name] == 1 and is_unusual)
            if name in malformed or (numbered and is_outlier):
                cause = f"{name[:40]!r} does not look like an agent, so this may not be an edge"
                raise ScenarioError(cause, f"Keep only the edges. {NAME_ENDPOINTS}", row.place)


def check_guess(header: list[str], body: list[Row], ends: Ends, space_separated: bool) -> None:
    """If no title identifies the endpoints, checks that the guessed columns look like endpoints."""
    sources, targets = ([row.cells[end] for row in body] for end in ends)
    is_key = len(set(sources)) == len(body) > 1
    disjoint = set(sources).isdisjoint(targets)
    if (is_key or overlap(body, ends) < 0.1) and (better := _better_ends(header, body, ends)):
        first, second = (column + 1 for column in better)
        cause = f"the endpoints may be columns {first} and {second}, which share more names"
    elif is_key and _lists_nodes(header, sources, targets, ends):
        cause = "it looks like a table of nodes, each with its attributes, and not like edges"
    elif count := _nodes_above(sources, targets):
        cause = f"the lines above {body[count].place} seem to list nodes, and not edges"
    elif space_separated and not header and _has_split_names(body, ends[1], disjoint):
        cause = "the words after the first two may belong to names with spaces"
        raise ScenarioError(cause, _QUOTE_NAMES, body[0].place)
    elif measured := _measured_end(header, body, ends):
        cause = f"column {measured} holds measurements and not agents, so no row names both ends"
        remedy = f"Give each edge a sender and a receiver. {NAME_ENDPOINTS}"
        raise ScenarioError(cause, remedy, body[0].place)
    else:
        return
    shown = " ".join(body[0].cells)[:60]
    place = ", ".join(filter(None, [body[0].place, repr(shown)]))
    raise ScenarioError(cause, NAME_ENDPOINTS, place)


def are_attributes(sources: Sequence[str], targets: Sequence[str]) -> bool:
    """Whether the pairs look like keys with their values rather than the edges of a network."""
    if len(sources) < 2 or not set(sources).isdisjoint(targets):
        return False
    source_kinds = {is_number(cell) for cell in even_sample(sources)}
    target_kinds = {is_number(cell) for cell in even_sample(targets)}
    if len(set(targets)) == 1:  # A star graph, unless names are paired with one number.
        return (source_kinds, target_kinds) == ({False}, {True})
    return len(sources) > 3 or source_kinds.isdisjoint(target_kinds)


def overlap(body: list[Row], ends: Ends) -> float:
    """The Jaccard index of the names in two columns, which is high for the endpoints of edges."""
    one, other = (
        {cell for row in body for cell in row.cells[index : index + 1]} - {""} for index in ends
    )
    return len(one & other) / max(len(one | other), 1)


def _is_compound(name: str, agents: Container[str]) -> bool:
    """Whether the name has an unclosed bracket, is a list of agents, or is `agent:weight`."""
    if sum(map(name.count, "([{")) > sum(map(name.count, ")]}")):
        return True
    parts = re.split(r"[\s,;|]++", name)
    is_list = len(parts) > 1 and all(part in agents for part in parts)
    agent, _, weight = name.partition(":")
    return is_list or (agent in agents and is_number(weight))


def _better_ends(header: list[str], body: list[Row], ends: Ends) -> Ends | None:
    """Two columns that are likelier endpoints, for example if the first holds link ids."""
    first = body[0].cells[:12]
    sample = [row.cells for row in even_sample(body)]
    attributes = {index for index, title in enumerate(header) if title_terms(title) & ATTRIBUTES}
    named = [index for index, cell in enumerate(first) if is_word(cell) and index not in attributes]
    thresholds = dict.fromkeys(combinations(named, 2), 0.0)
    # Numbers may be weights that agree by chance, so they need more evidence.
    after = ends[1], ends[1] + 1
    first_values = [number(row.cells[ends[0]]) for row in body[:200]]
    is_ascending = first_values == sorted(first_values) and first_values != first_values[::-1]
    labelled = ends[0] in named or is_ascending
    pairs = [cells[after[0] : after[1] + 1] for cells in sample]
    if labelled and len(body) > 2 and all(len(set(filter(is_integer, p))) == 2 for p in pairs):
        thresholds[after] = 0.49
    scores = {pair: overlap(body, pair) for pair in thresholds if pair[1] > ends[1]}
    candidates = [
        pair for pair in scores if scores[pair] > max(thresholds[pair], overlap(body, ends))
    ]
    return max(candidates, key=scores.__getitem__, default=None)


def _lists_nodes(header: list[str], sources: list[str], targets: list[str], ends: Ends) -> bool:
    if len(header) > ends[1]:
        first, second = (title_terms(header[end]) for end in ends)
        if second & (ATTRIBUTES | {"type"}) and (first & _KEY_TITLES or not first & ATTRIBUTES):
            return True
        if first <= _KEY_TITLES and not second & _RELATIONS and set(sources) - set(targets):
            return True
    # Numbered pairs without a header, as in `0 1` and `2 3`, are a disconnected graph.
    consecutive = sorted(map(number, sources + targets)) == list(range(2 * len(sources)))
    # With one edge per source, each target that is not a source is a separate component.
    components = len(set(targets) - set(sources))
    return not consecutive and (are_attributes(sources, targets) or components > 3)


def _measured_end(header: list[str], body: list[Row], ends: Ends) -> int:
    """The number from 1 of an end that holds weights or measurements, or else 0."""
    titles = header or body[0].cells
    sample = even_sample(body if header else body[1:])
    for end, other in (ends[::-1], ends):
        cells = [row.cells[end] for row in sample]
        is_titled = end < len(titles) and not MEASURES.isdisjoint(title_terms(titles[end]))
        if is_titled and 2 * sum(cell[0].isdigit() for cell in cells) > len(cells):
            return end + 1
        # With fractions at both ends, they are names such as 1.2.
        if any(_is_measurement(row.cells[other]) for row in body[:200]):
            continue
        values = {row.cells[end] for row in body[:200]}
        are_numbers = all(_is_measurement(cell) or not is_word(cell) for cell in values)
        if are_numbers and any(map(_is_measurement, values)):
            return end + 1
    return 0


def _is_measurement(cell: str) -> bool:
    return bool(_QUANTITY.fullmatch(cell)) or (is_number(cell) and not number(cell).is_integer())


def _nodes_above(sources: list[str], targets: list[str]) -> int:
    """The number of leading rows that each declare a node, if the rest are edges between them."""
    nodes: set[str] = set()
    while len(nodes) < len(sources) and sources[len(nodes)] not in nodes:
        nodes.add(sources[len(nodes)])
    count = len(nodes)
    rest = sources[count:] + targets[count:]
    closed = 2 < count <= len(rest) // 2 + 1 and nodes.issuperset(rest)
    undeclared = set(targets[:count]) - nodes
    return count if closed and 2 * len(undeclared) > count else 0


def _has_split_names(body: list[Row], target: int, disjoint: bool) -> bool:
    """Detects names split at spaces, as in `New York Boston`, where no first word is a second."""
    rows = [row.cells[: target + 2] for row in even_sample(body) if len(row.cells) > target + 1]
    names = [cells for cells in rows if all(re.fullmatch(r"[^\d_]{2,}", cell) for cell in cells)]
    names = [cells for cells in names if is_word(cells[-1])]
    if not names:
        return False
    capitals = all(cell[0].isupper() for cells in names for cell in cells)
    varied = len({cells[-1] for cells in names}) == len(names) > 2
    return disjoint or (capitals and varied) or any(is_number(cells[-1]) for cells in rows)
