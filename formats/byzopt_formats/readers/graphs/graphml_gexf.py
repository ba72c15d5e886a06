"""GraphML and GEXF. networkx is not used, since it rejects graphs of mixed edge direction."""

from collections.abc import Iterable, Iterator
from xml.etree.ElementTree import Element

from byzopt_formats.readers.graphs.builder import GraphBuilder
from byzopt_formats.readers.json_xml import parse_xml
from byzopt_model.errors import ScenarioError, counted


class _Declared:
    """The attributes that a file declares for one kind of element: their titles and defaults."""

    def __init__(self, declarations: Iterable[Element], title: str) -> None:
        self.titles: dict[str | None, str] = {}
        self.defaults: dict[str, str | None] = {}
        for declaration in declarations:
            name = declaration.get(title, declaration.get("id", ""))
            self.titles[declaration.get("id")] = name
            if default := declaration.findtext("default"):
                self.defaults[name] = default

    def of(self, element: Element) -> Iterator[tuple[str, str | None]]:
        values = [(data.get("key"), data.text) for data in element.findall("data")]
        for value in element.iterfind("attvalues/attvalue"):
            values.append((value.get("for", value.get("id")), value.get("value")))
        stated = {self.titles.get(key, key or ""): value for key, value in values}
        yield from (self.defaults | stated).items()


def read_graphml(text: str, builder: GraphBuilder | None = None) -> GraphBuilder:
    """Reads node labels in the styles of networkx, Gephi, igraph and yEd."""
    builder = builder or GraphBuilder()
    root = parse_xml(text, builder.lines)
    top = _first_graph(root, builder)
    if top.find(".//hyperedge") is not None:
        raise ScenarioError("it has hyperedges", "Write each as edges between two nodes.")
    keys = {
        key.get("attr.name", key.get("id", "")).casefold(): key.get("id", "")
        for key in root.findall("key")
        if key.get("for", "all") in ("node", "all")
    }
    label_keys = [keys[title] for title in ("label", "name") if title in keys]
    for_graph, for_nodes, for_edges = (
        _Declared(
            (key for key in root.findall("key") if key.get("for", "all") in (kind, "all")),
            "attr.name",
        )
        for kind in ("graph", "node", "edge")
    )
    builder.graph_attributes = builder.select(for_graph.of(top))
    for node in _agents(top, "graph", builder):
        texts = {data.get("key"): data.text for data in node.findall("data")}
        label = next(filter(None, map(texts.get, label_keys)), node.findtext("data//NodeLabel"))
        _add_node(builder, node, label, for_nodes)
    for graph in top.iter("graph"):
        default = "true" if graph.get("edgedefault") == "directed" else "false"
        for edge in graph.findall("edge"):
            two_way = edge.get("directed", default).casefold() in ("false", "0")
            _add_edge(builder, edge, two_way, for_edges)
    return builder


def read_gexf(text: str, builder: GraphBuilder | None = None) -> GraphBuilder:
    builder = builder or GraphBuilder()
    graph = _first_graph(parse_xml(text, builder.lines), builder)
    for_nodes, for_edges = (
        _Declared(graph.iterfind(f"attributes[@class='{kind}']/attribute"), "title")
        for kind in ("node", "edge")
    )
    for node in _agents(graph, "nodes/node", builder):
        _add_node(builder, node, node.get("label"), for_nodes)
    for edge in graph.iter("edge"):
        kind = edge.get("type", graph.get("defaultedgetype", "undirected"))
        _add_edge(builder, edge, kind.casefold() != "directed", for_edges)
    if graph.get("mode") == "dynamic":
        builder.notes.append("the graph changes with time, and every edge that it ever has is kept")
    return builder


def _add_node(builder: GraphBuilder, node: Element, label: str | None, declared: _Declared) -> None:
    attributes = builder.select(declared.of(node))
    builder.add_node(node.get("id"), label, builder.place_of(node), attributes)


def _add_edge(builder: GraphBuilder, edge: Element, two_way: bool, declared: _Declared) -> None:
    attributes = builder.select(declared.of(edge))
    place = builder.place_of(edge)
    builder.add_edge(edge.get("source"), edge.get("target"), two_way, place, attributes)


def _first_graph(root: Element, builder: GraphBuilder) -> Element:
    graphs = root.findall("graph")
    if not graphs:
        raise ScenarioError("it has no <graph>", "Export it again, or set `format`.")
    if len(graphs) > 1:
        builder.notes.append(f"read the first of {len(graphs)} graphs")
    return graphs[0]


def _agents(graph: Element, inner: str, builder: GraphBuilder) -> list[Element]:
    """The nodes, except groups: those without edges that contain others in an `inner` element."""
    ends = {edge.get(end) for edge in graph.iter("edge") for end in ("source", "target")}
    nodes = list(graph.iter("node"))
    agents = [node for node in nodes if node.find(inner) is None or node.get("id") in ends]
    if groups := len(nodes) - len(agents):
        builder.notes.append(f"dropped {counted(groups, 'node')} that only group others")
    return agents
