"""GraphML and GEXF. networkx refuses either with edges of mixed direction."""

from xml.etree.ElementTree import Element

from byzopt_formats.readers.graphs.draft import Draft
from byzopt_formats.readers.json_xml import parse_xml
from byzopt_model.errors import ScenarioError, counted


def read_graphml(text: str) -> Draft:
    """With labels as networkx, Gephi, igraph and yEd write them."""
    root, draft = parse_xml(text), Draft()
    top = _first_graph(root, draft)
    if top.find(".//hyperedge") is not None:
        raise ScenarioError("it has hyperedges", "Write each as edges between two nodes.")
    keys = {
        key.get("attr.name", key.get("id", "")).casefold(): key.get("id", "")
        for key in root.findall("key")
        if key.get("for", "all") in ("node", "all")
    }
    label_keys = [keys[title] for title in ("label", "name") if title in keys]
    for node in _agents(top, "graph", draft):
        texts = {data.get("key"): data.text for data in node.findall("data")}
        label = next(filter(None, map(texts.get, label_keys)), node.findtext("data//NodeLabel"))
        draft.declare(node.get("id"), label)
    for graph in top.iter("graph"):
        default = "true" if graph.get("edgedefault") == "directed" else "false"
        for edge in graph.findall("edge"):
            two_way = edge.get("directed", default).casefold() in ("false", "0")
            draft.connect(edge.get("source"), edge.get("target"), two_way)
    return draft


def read_gexf(text: str) -> Draft:
    draft = Draft()
    graph = _first_graph(parse_xml(text), draft)
    for node in _agents(graph, "nodes/node", draft):
        draft.declare(node.get("id"), node.get("label"))
    for edge in graph.iter("edge"):
        kind = edge.get("type", graph.get("defaultedgetype", "undirected"))
        draft.connect(edge.get("source"), edge.get("target"), kind.casefold() != "directed")
    if graph.get("mode") == "dynamic":
        draft.notes.append("the graph changes with time, and every edge that it ever has is kept")
    return draft


def _first_graph(root: Element, draft: Draft) -> Element:
    if not (graphs := root.findall("graph")):
        raise ScenarioError("it has no <graph>", "Export it again, or set `format`.")
    if len(graphs) > 1:
        draft.notes.append(f"read the first of {len(graphs)} graphs")
    return graphs[0]


def _agents(graph: Element, inner: str, draft: Draft) -> list[Element]:
    """The nodes, but for those that have no edge and only hold others in an `inner` element."""
    ends = {edge.get(end) for edge in graph.iter("edge") for end in ("source", "target")}
    nodes = list(graph.iter("node"))
    kept = [node for node in nodes if node.find(inner) is None or node.get("id") in ends]
    if groups := len(nodes) - len(kept):
        draft.notes.append(f"dropped {counted(groups, 'node')} that only group others")
    return kept
