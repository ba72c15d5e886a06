"""GraphML, with labels as networkx, Gephi, igraph and yEd write them."""

from xml.etree.ElementTree import Element

from byzopt_model.errors import ScenarioError, counted
from byzopt_model.files.topologies.draft import Draft
from byzopt_model.files.trees import parse_xml, xml_root

SUFFIXES: tuple[str, ...] = (".graphml",)


def recognises(text: str) -> bool:
    return xml_root(text) == "graphml"


def read(text: str) -> Draft:
    root = parse_xml(text)
    graphs = root.findall("graph")
    if not graphs:
        raise ScenarioError("it has no <graph>", "Give a GraphML file, or rename this one.")
    if graphs[0].find(".//hyperedge") is not None:
        raise ScenarioError("it has hyperedges", "Write each as edges between two nodes.")
    draft = Draft()
    if len(graphs) > 1:
        draft.notes.append(f"read the first of {len(graphs)} graphs")
    label_keys = _label_keys(root)
    ends = {edge.get(end) for edge in graphs[0].iter("edge") for end in ("source", "target")}
    groups = 0
    for node in graphs[0].iter("node"):
        if node.find("graph") is not None and node.get("id") not in ends:
            groups += 1
        else:
            draft.declare(node.get("id"), _label(node, label_keys))
    if groups:
        draft.notes.append(f"dropped {counted(groups, 'node')} that only group others")
    for graph in graphs[0].iter("graph"):
        default = "true" if graph.get("edgedefault") == "directed" else "false"
        for edge in graph.findall("edge"):
            two_way = edge.get("directed", default).casefold() in ("false", "0")
            draft.connect(edge.get("source"), edge.get("target"), two_way)
    return draft


def _label_keys(root: Element) -> list[str]:
    titles = {
        key.get("attr.name", key.get("id", "")).casefold(): key.get("id", "")
        for key in root.findall("key")
        if key.get("for", "all") in ("node", "all")
    }
    return [titles[title] for title in ("label", "name") if title in titles]


def _label(node: Element, keys: list[str]) -> str | None:
    texts = {data.get("key"): data.text for data in node.findall("data")}
    return next(filter(None, map(texts.get, keys)), node.findtext("data//NodeLabel"))
