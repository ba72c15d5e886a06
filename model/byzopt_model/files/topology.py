"""Reads a graph from a file, in the format that its content shows, or else its suffix."""

from pathlib import Path
from typing import Protocol

from byzopt_model.errors import ScenarioError
from byzopt_model.files.text import decode, naming, read_bytes
from byzopt_model.files.topologies import (
    dot,
    edge_list,
    gml,
    graphml,
    matrix_market,
    neighbour_list,
    node_link,
    pajek,
    sndlib,
    sndlib_xml,
)
from byzopt_model.files.topologies.draft import Draft
from byzopt_model.files.trees import xml_root
from byzopt_model.files.workbook import is_workbook, read_workbook
from byzopt_model.graph import Graph


class Format(Protocol):
    SUFFIXES: tuple[str, ...]

    def recognises(self, text: str) -> bool: ...

    def read(self, text: str) -> Draft: ...


FORMATS: tuple[Format, ...] = (
    graphml,
    sndlib_xml,
    node_link,
    matrix_market,
    sndlib,
    pajek,
    dot,
    gml,
    neighbour_list,
)
"""What none of these claims is an edge list or an adjacency matrix."""

_LOOKALIKES = {".lgl", ".sif", ".tgf"}
"""Formats of igraph, Cytoscape and yEd that would pass for edge lists, with the wrong edges."""


def read_topology(path: Path, undirected: bool = False) -> Graph:
    """With `undirected`, every edge goes both ways, whatever the file says."""
    with naming(path):
        raw = read_bytes(path)
        if is_workbook(raw):
            return edge_list.from_grid(read_workbook(raw)).graph(undirected)
        text, notes = decode(raw)
        draft = _draft(text, {suffix.casefold() for suffix in path.suffixes[-2:]})
        draft.notes[:0] = notes
        return draft.graph(undirected)


def _draft(text: str, suffixes: set[str]) -> Draft:
    if not text.strip():
        raise ScenarioError("it is empty", "Give a graph with nodes and edges.")
    for each in FORMATS:
        if each.recognises(text):
            return each.read(text)
    if root := xml_root(text):
        raise ScenarioError(f"XML with the root <{root}> is no known topology", "Export GraphML.")
    for each in FORMATS:
        if suffixes.intersection(each.SUFFIXES):
            return each.read(text)
    if others := suffixes & _LOOKALIKES:
        cause = f"{min(others)} is not a known format"
        raise ScenarioError(cause, "Export GraphML or an edge list.")
    return edge_list.read(text)
