"""Reads a graph from a file. The format is given, or is inferred from the content or the suffix.

Each format has a module here that fills a `GraphBuilder`. `FORMATS` says how each is recognised.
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
from byzopt_formats.readers.graphs.builder import GraphBuilder
from byzopt_formats.readers.grid import Grid
from byzopt_formats.readers.json_xml import is_json, xml_root
from byzopt_formats.readers.memory import GRAPH
from byzopt_formats.readers.options import GraphOptions
from byzopt_formats.readers.text import errors_in_file
from byzopt_model.errors import ScenarioError
from byzopt_model.network.graph import Graph

FORMATS: dict[str, tuple[Callable[[str], bool], Callable[[str], GraphBuilder]]] = {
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
"""Each format's recogniser and reader. Anything else is an edge list or an adjacency matrix."""

_BY_SUFFIX = {".gv": "dot", ".adjlist": "adjacency"} | {
    f".{name}": name for name in ("graphml", "gexf", "json", "dot", "gml")
}
_LOOKALIKES = {".lgl", ".sif", ".tgf", ".cch", ".brite", ".metis"}
"""Unsupported formats that could be misread as edge lists."""
_EXPORT = "Export GraphML or an edge list, or set `format`."


def read_graph(path: Path, undirected: bool = False, options: GraphOptions | None = None) -> Graph:
    """With `undirected`, every edge is bidirectional, whatever the file says."""
    options = options or GraphOptions()
    with errors_in_file(path):
        content = read_content(path, options)
        if isinstance(content, Text):
            builder = _parse_text(content.text, path, options)
            builder.notes[:0] = content.notes
        elif options.format in FORMATS:
            cause = f"it is not a text file, so it cannot be {options.format}"
            raise ScenarioError(cause, "Remove `format`.")
        else:
            grid = content.within(GRAPH) if isinstance(content, Grid) else content.grid(GRAPH)
            builder = edge_list.from_grid(grid, options)
        return builder.graph(undirected)


def format_of(text: str, path: Path, options: GraphOptions) -> str | None:
    """The format's name, or None for an edge list or a matrix that `options` does not name."""
    if not text.strip():
        raise ScenarioError("it is empty", "Give a graph with nodes and edges.")
    is_tabular = bool(options.columns or options.separator)
    return options.format or _detect_format(text, _suffixes(path), is_tabular)


def _suffixes(path: Path) -> set[str]:
    return {suffix.casefold() for suffix in path.suffixes[-2:]}


def _parse_text(text: str, path: Path, options: GraphOptions) -> GraphBuilder:
    name = format_of(text, path, options)
    if is_json(text) and (name not in FORMATS or (name == "json" and options.columns)):
        return node_link.read_rows(text, options)
    if name not in FORMATS:
        return edge_list.read(text, options)
    if options.columns or (options.separator and name != "adjacency"):
        raise ScenarioError(f"{name} has no columns", "Remove `columns` and `separator`.")
    if name == "adjacency":
        if options.separator and options.separator != " ":
            text = text.replace(options.separator, ",")
        is_explicit = bool(options.format) or ".adjlist" in _suffixes(path)
        return adjacency_list.read(text, is_explicit=is_explicit)
    _, read = FORMATS[name]
    return read(text)


def _detect_format(text: str, suffixes: set[str], is_tabular: bool) -> str | None:
    for name, (recognises, _) in FORMATS.items():
        if recognises(text) and not (is_tabular and name == "adjacency"):
            return name
    if root := xml_root(text):
        raise ScenarioError(f"XML with the root <{root}> is not a known graph format", _EXPORT)
    if known := sorted(suffixes & _BY_SUFFIX.keys()):
        return _BY_SUFFIX[known[0]]
    if adjacency_list.is_yaml(text):
        raise ScenarioError("YAML is not a known format", _EXPORT)
    unsupported = suffixes & _LOOKALIKES
    if unsupported and not is_tabular:
        raise ScenarioError(f"{min(unsupported)} is not a known format", _EXPORT)
    return None
