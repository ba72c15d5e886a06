"""Reads a graph from a file, in the format that is given, or that its content or suffix shows.

Each format has a module here, which fills a `Draft`. `FORMATS` says how each is recognised.
"""

from collections.abc import Callable
from pathlib import Path

from byzopt_formats.readers.content import Text, read_content
from byzopt_formats.readers.graphs import (
    adjacency_list,
    dot,
    edge_list,
    gml,
    graphml_gexf,
    matrix_market,
    node_link,
    pajek,
    sndlib,
)
from byzopt_formats.readers.graphs.draft import Draft
from byzopt_formats.readers.grid import Grid
from byzopt_formats.readers.json_xml import is_json, xml_root
from byzopt_formats.readers.options import GraphOptions
from byzopt_formats.readers.text import naming
from byzopt_model.errors import ScenarioError
from byzopt_model.network.graph import Graph

FORMATS: dict[str, tuple[Callable[[str], bool], Callable[[str], Draft]]] = {
    "graphml": (lambda text: xml_root(text) == "graphml", graphml_gexf.read_graphml),
    "gexf": (lambda text: xml_root(text) == "gexf", graphml_gexf.read_gexf),
    "json": (is_json, node_link.read),
    "mtx": (matrix_market.recognises, matrix_market.read),
    "sndlib": (sndlib.recognises, sndlib.read),
    "pajek": (pajek.recognises, pajek.read),
    "dot": (dot.recognises, dot.read),
    "gml": (gml.recognises, gml.read),
    "adjacency": (adjacency_list.recognises, adjacency_list.read),
}
"""How each is recognised and read. What none claims is an edge list or an adjacency matrix."""

_BY_SUFFIX = {".gv": "dot", ".adjlist": "adjacency"} | {
    f".{name}": name for name in ("graphml", "gexf", "json", "dot", "gml")
}
_LOOKALIKES = {".lgl", ".sif", ".tgf", ".cch", ".brite", ".metis"}
"""Formats that may pass for edge lists, with the wrong edges."""
_EXPORT = "Export GraphML or an edge list, or set `format`."


def read_graph(path: Path, undirected: bool = False, options: GraphOptions | None = None) -> Graph:
    """With `undirected`, every edge goes both ways, whatever the file says."""
    options = options or GraphOptions()
    with naming(path):
        content = read_content(path, options)
        if isinstance(content, Text):
            draft = _draft(content.text, {each.casefold() for each in path.suffixes[-2:]}, options)
            draft.notes[:0] = content.notes
        elif options.format in FORMATS:
            raise ScenarioError(f"it is not text, as {options.format} is", "Remove `format`.")
        else:
            grid = content if isinstance(content, Grid) else content.grid()
            draft = edge_list.from_grid(grid, options)
        return draft.graph(undirected)


def _draft(text: str, suffixes: set[str], options: GraphOptions) -> Draft:
    if not text.strip():
        raise ScenarioError("it is empty", "Give a graph with nodes and edges.")
    name = options.format or _format(
        text, suffixes, has_cells=bool(options.columns or options.separator)
    )
    if is_json(text) and (name not in FORMATS or (name == "json" and options.columns)):
        return node_link.read_rows(text, options)
    if name not in FORMATS:
        return edge_list.read(text, options)
    if options.columns or (options.separator and name != "adjacency"):
        raise ScenarioError(f"{name} has no columns", "Remove `columns` and `separator`.")
    if name == "adjacency":
        text = text.replace(options.separator or ",", ",") if options.separator != " " else text
        return adjacency_list.read(text, is_told=bool(options.format) or ".adjlist" in suffixes)
    return FORMATS[name][1](text)


def _format(text: str, suffixes: set[str], has_cells: bool) -> str | None:
    for name, (recognises, _) in FORMATS.items():
        if recognises(text) and not (has_cells and name == "adjacency"):
            return name
    if root := xml_root(text):
        raise ScenarioError(f"XML with the root <{root}> is no known topology", _EXPORT)
    if known := sorted(suffixes & _BY_SUFFIX.keys()):
        return _BY_SUFFIX[known[0]]
    if adjacency_list.is_yaml(text):
        raise ScenarioError("YAML is not a known format", _EXPORT)
    if (others := suffixes & _LOOKALIKES) and not has_cells:
        raise ScenarioError(f"{min(others)} is not a known format", _EXPORT)
    return None
