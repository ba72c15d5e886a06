"""GraphML and GEXF. networkx is not used, since it rejects graphs of mixed edge direction."""

from xml.etree.ElementTree import Element

from byzopt_formats.readers.graphs.builder import GraphBuilder
from byzopt_formats.readers.json_xml import parse_xml
from byzopt_model.errors import ScenarioError, counted


def read_graphml(text: str) -> GraphBuilder:
    """Reads node labels in the styles of networkx, Gephi, igraph and yEd."""
    root = parse_xml(text)
    builder = GraphBuilder()
    top = _first_graph(root, builder)
    if top.find(".//hyperedge") is not None:
        raise ScenarioError("it has hyperedges", "Write each as edges between two nodes.")
    keys = {
        key.get("attr.name", key.get("id", "")).casefold(): key.get("id", "")
        for key in root.findall("key")
        if key.get("for", "all") in ("node", "all")
    }
    label_keys = [keys[title] for title in ("label", "name") if title in keys]
    for node in _agents(top, "graph", builder):
        texts = {data.get("key"): data.text for data in node.findall("data")}
        label = next(filter(None, map(texts.get, label_keys)), node.findtext("data//NodeLabel"))
        builder.add_node(node.get("id"), label)
    for graph in top.iter("graph"):
        default = "true" if graph.get("edgedefault") == "directed" else "false"
        for edge in graph.findall("edge"):
            two_way = edge.get("directed", default).casefold() in ("false", "0")
            builder.add_edge(edge.get("source"), edge.get("target"), two_way)
    return builder


def read_gexf(text: str) -> GraphBuilder:
    builder = GraphBuilder()
    graph = _first_graph(parse_xml(text), builder)
    for node in _agents(graph, "nodes/node", builder):
        builder.add_node(node.get("id"), node.get("label"))
    for edge in graph.iter("edge"):
        kind = edge.get("type", graph.get("defaultedgetype", "undirected"))
        builder.add_edge(edge.get("source"), edge.get("target"), kind.casefold() != "directed")
    if graph.get("mode") == "dynamic":
        builder.notes.append("the graph changes with time, and every edge that it ever has is kept")
    return builder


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
