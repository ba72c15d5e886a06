"""Node-link JSON as networkx, D3 and Cytoscape write it, and plain JSON lists and objects."""

from collections.abc import Iterator
from typing import Any

from byzopt_formats.readers.graphs import adjacency_matrix, edge_list
from byzopt_formats.readers.graphs.builder import GraphBuilder
from byzopt_formats.readers.graphs.edge_checks import MEASURES
from byzopt_formats.readers.grid import Grid
from byzopt_formats.readers.json_matrix import ShapeError, json_matrix
from byzopt_formats.readers.json_xml import parse_json
from byzopt_formats.readers.labels import ATTRIBUTES, folded
from byzopt_formats.readers.memory import GRAPH
from byzopt_formats.readers.numerals import is_integer
from byzopt_formats.readers.options import GraphOptions
from byzopt_model.errors import ScenarioError, listed

_FORM = 'Write {"nodes": [{"id": "a"}, ...], "edges": [{"source": "a", "target": "b"}, ...]}.'
_EDGE_KEYS = ("edges", "links", "adjacency")
_END_KEYS = (("source", "from", "src"), ("target", "to", "dst"))


def read(text: str, builder: GraphBuilder | None = None) -> GraphBuilder:
    builder = builder or GraphBuilder()
    top = parse_json(text, GRAPH, builder.lines)
    if isinstance(top, dict):
        for graph in (top, top.get("graph"), top.get("elements")):
            if isinstance(graph, dict) and not graph.keys().isdisjoint(("nodes", *_EDGE_KEYS)):
                builder.graph_attributes = builder.select(
                    (top | _members(top.get("graph"))).items()
                )
                return _node_link(graph, graph.get("directed", top.get("directed")), builder)
        if all(isinstance(targets, list | dict) for targets in top.values()) and _names_only(top):
            return _neighbours(top, builder)
    return _from_rows(top, GraphOptions(), builder)


def read_rows(text: str, options: GraphOptions) -> GraphBuilder:
    """Reads a list of records or rows as directed by `options`."""
    return _from_rows(parse_json(text, GRAPH), options, GraphBuilder())


def _from_rows(top: Any, options: GraphOptions, builder: GraphBuilder) -> GraphBuilder:
    try:
        content = json_matrix(top)
    except ShapeError:
        if options.format == "matrix":
            raise
        cause = "this JSON is not in a known graph format"
        if isinstance(top, dict) and top:
            keys = listed((repr(key[:40]) for key in top), most=4)
            cause += f': it has {keys}, but no list of "edges"'
        raise ScenarioError(cause, _FORM) from None
    if isinstance(content, Grid):
        return edge_list.from_grid(content, options, builder)
    if options.columns:
        raise ScenarioError("it is not a list of records", "Remove `columns`.")
    titles = set(content.columns or ())
    has_attributes = any(folded(title) in ATTRIBUTES | MEASURES for title in titles)
    is_table = has_attributes and titles.isdisjoint(content.rows or titles)
    if is_table and not options.format:
        cause = "it looks like nodes with their attributes, and has no edges"
        raise ScenarioError(cause, f'{_FORM} If it is a matrix, set `format` to "matrix".')
    return adjacency_matrix.from_matrix(content, sparse=True)


def _node_link(graph: dict[str, Any], directed: Any, builder: GraphBuilder) -> GraphBuilder:
    key = next((key for key in _EDGE_KEYS if isinstance(graph.get(key), list)), None)
    nodes = graph.get("nodes", [])
    as_written = list(nodes.values()) if isinstance(nodes, dict) else nodes
    if isinstance(nodes, dict):
        nodes = [{**_members(node), "id": id} for id, node in nodes.items()]
    if key is None or not isinstance(nodes, list):
        raise ScenarioError('it lacks a list of "nodes" or of "edges"', _FORM)
    ends = [] if key == "adjacency" else list(map(_ends, graph[key]))
    referenced = {end for pair in ends for end in pair if end is not None}
    have_ids = all("id" in _members(node) or "key" in _members(node) for node in nodes)
    for index, node in enumerate(nodes):
        label = _first(_members(node), ("label", "name"))
        id = _first(_members(node), ("id", "key")) if have_ids else str(index)
        place = builder.place_of(as_written[index], f"node {index + 1}")
        builder.add_node(id, label, place, builder.select(_attributes(node)))
    if not nodes:
        for end in dict.fromkeys(end for pair in ends for end in pair if end):
            builder.ensure_node(end)
    ids = list(builder.ids)
    edges = graph[key]
    if key == "adjacency":
        rows = zip(ids, graph[key], strict=False)
        ends = [(id, _first(_members(to), ("id",))) for id, row in rows for to in _list(row)]
        edges = [to for row in graph[key][: len(ids)] for to in row]
    alias = _aliases(builder, referenced, have_ids)
    if directed is None:
        builder.notes.append('it does not say "directed", so every edge goes both ways')
    two_way = str(directed).casefold() not in ("true", "1")
    for index, (source, target) in enumerate(ends):
        place = builder.place_of(edges[index], f"edge {index + 1}")
        attributes = builder.select(_attributes(edges[index]))
        builder.add_edge(
            alias.get(source, source), alias.get(target, target), two_way, place, attributes
        )
    return builder


def _aliases(builder: GraphBuilder, referenced: set[str], have_ids: bool) -> dict[str | None, str]:
    """Maps endpoints to node ids, if they are labels or indices into the node list, as in D3."""
    by_label: dict[str | None, str] = {label: id for id, label in builder.labels.items()}
    unique = len(by_label) == len(builder.labels)
    if referenced <= builder.ids.keys() and (have_ids or not referenced <= by_label.keys()):
        return {}
    if unique and referenced <= by_label.keys():
        return by_label
    if not any(map(is_integer, builder.ids)):
        return {str(index): id for id, index in builder.ids.items()}
    return {}


def _names_only(top: dict[str, Any]) -> bool:
    """Whether the object maps each agent to its neighbours, and not to a row of a matrix."""
    for targets in top.values():
        if isinstance(targets, dict):
            if not all(isinstance(each, dict) for each in targets.values()):
                return False
        elif not all(isinstance(each, str) for each in targets):
            return False
    named = [target for targets in top.values() for target in targets]
    full = all(len(targets) == len(top) > len(set(targets)) for targets in top.values())
    return not full and not top.keys().isdisjoint(named)


def _neighbours(top: dict[str, Any], builder: GraphBuilder) -> GraphBuilder:
    builder.states_direction = False
    for source in top:
        builder.add_node(source)
    for source, targets in top.items():
        for target in targets:
            builder.ensure_node(target)
            edge = targets[target] if isinstance(targets, dict) else None
            attributes = builder.select(_attributes(edge))
            builder.add_edge(source, target, False, builder.place_of(edge), attributes)
    return builder


def _ends(edge: Any) -> tuple[str | None, str | None]:
    if isinstance(edge, list) and len(edge) > 1:
        edge = {"source": edge[0], "target": edge[1]}
    source, target = (_first(_members(edge), keys) for keys in _END_KEYS)
    return source, target


def _members(item: Any) -> dict[str, Any]:
    if not isinstance(item, dict):
        return {"id": item}
    return item["data"] | item if isinstance(item.get("data"), dict) else item


def _attributes(item: Any) -> Iterator[tuple[str, Any]]:
    """The members of a node or an edge. An edge that is a list has them after its endpoints."""
    members = _members(item[-1] if isinstance(item, list) and item else item)
    yield from members.items()
    for key in ("attributes", "metadata", "properties"):
        yield from _members(members.get(key)).items()


def _first(members: dict[str, Any], keys: tuple[str, ...]) -> str | None:
    """The first of these members as a name. networkx writes a tuple as a list."""
    value = next((members[key] for key in keys if members.get(key) is not None), None)
    if isinstance(value, dict):
        return _first(value, ("id", "name"))
    if isinstance(value, list):
        return f"({', '.join(map(str, value))})"
    return None if value is None else str(value).strip()


def _list(value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise ScenarioError('"adjacency" must hold a list for each node', _FORM)
    return value
