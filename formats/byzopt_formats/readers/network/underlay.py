"""A physical network whose shortest paths give the delays between places."""

import json
import math
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from byzopt_formats.readers.content import Text, read_content
from byzopt_formats.readers.graphs import (
    dot,
    edge_list,
    format_of,
    gml,
    graphml_gexf,
    node_link,
    sndlib,
)
from byzopt_formats.readers.graphs.builder import USE_SMALLER_GRAPH, GraphBuilder
from byzopt_formats.readers.grid import Grid
from byzopt_formats.readers.memory import GRAPH
from byzopt_formats.readers.network.builder import UnderlayBuilder
from byzopt_formats.readers.network.nodes import Nodes
from byzopt_formats.readers.network.positions import locate
from byzopt_formats.readers.network.routes import Links, Routes, great_circle_ms
from byzopt_formats.readers.options import GraphOptions, UnderlayOptions
from byzopt_formats.readers.text import errors_in_file
from byzopt_model.errors import ScenarioError, counted
from byzopt_model.limits import enforce_memory

_PARSERS: dict[str | None, Callable[[str, GraphBuilder], GraphBuilder]] = {
    "gml": gml.read,
    "graphml": graphml_gexf.read_graphml,
    "gexf": graphml_gexf.read_gexf,
    "json": node_link.read,
    "sndlib": sndlib.read,
    "dot": dot.read,
    None: lambda text, builder: edge_list.read(text, GraphOptions(), builder),
}
_WITHOUT_DELAYS = {
    "pajek": "a Pajek file",
    "mtx": "a Matrix Market file",
    "adjacency": "an adjacency list",
}
_FORM = "Give GML, GraphML, or a list of links with the titles `from`, `to` and `delay_ms`."
_GRAPH_KEYS = re.compile(r"`(?:format|columns|separator|header)`")
"""The parsers' advice may name these keys, which an underlay does not have."""
_ATTACHED = re.compile(r"""^[^#%\n]*?(?:[ \t]\{['"]|:[ \t]++[-+.\d]++[ \t]*+$)""", re.MULTILINE)
"""Matches what the parser of edge lists discards, and what may be a delay."""
_GML_BLOCK_BYTES = 600
_LINK_BYTES = 300


class Underlay:
    def __init__(self, builder: UnderlayBuilder, options: UnderlayOptions, file: Path) -> None:
        if not builder.ids:
            raise ScenarioError("it holds no nodes", _FORM)
        self.file = file
        self._nodes = Nodes(builder)
        self.places = self._nodes.names
        """A name for each node: its label, or its id if the label would not identify it."""
        stated = {builder.ids[id]: each for id, each in builder.node_attributes.items()}
        positions = locate(stated, options.coordinates, self._nodes)
        self._drawing = positions.drawing
        count = len(builder.link_ms)
        enforce_memory(count * _LINK_BYTES, f"routing {counted(count, 'link')}", USE_SMALLER_GRAPH)
        sources, targets = np.asarray(builder.link_ends).reshape(-1, 2).T
        ms = np.array(builder.link_ms)
        is_loop = sources == targets
        self._loop_ms = np.full(len(self.places), np.nan)
        np.fmin.at(self._loop_ms, sources[is_loop], ms[is_loop])
        is_stated = ~np.isnan(ms)
        lengths = great_circle_ms(positions.degrees[sources], positions.degrees[targets])
        ms = np.where(is_stated, ms, lengths)
        links = _both_ways(Links(sources, targets, ms), builder)
        self._routes = Routes(links, positions.degrees)
        if self._routes.unlocated and np.isnan(links.ms).all():
            raise self._without_delays(builder)
        self._notes = [note.partition("; otherwise set")[0] for note in builder.notes]
        self._notes += builder.attribute_notes()
        if measured := int((~is_stated & ~is_loop & ~np.isnan(ms)).sum()):
            self._notes += positions.notes
            if is_stated.any():
                self._notes.append(
                    f"the delay is stated for {counted(int(is_stated.sum()), 'link')}, "
                    f"and comes from coordinates for {measured:,}"
                )
        if unlocated := self._routes.unlocated:
            self._notes.append(
                f"{self._lack(unlocated)}, but no delay in use depends on that; "
                f"to use them, give {self._example(unlocated[0])}, or state their links' delays"
            )

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self._notes, *self._nodes.notes)

    def has_place(self, spelling: str, allow_partial: bool) -> bool:
        """Whether a label or id matches `spelling` or, with `allow_partial`, contains its words."""
        return bool(self._nodes.matches(spelling, allow_partial))

    def delay_ms(self, source: str, target: str) -> float:
        """One way, along the shortest path."""
        with errors_in_file(self.file):
            start = self._nodes.find(source, "network.places")
            end = self._nodes.find(target, "network.places")
            if start == end:
                return float(np.nan_to_num(self._loop_ms[start]))
            if unlocated := self._routes.depends_on(start, end):
                cause = (
                    f"the delay {self._pair(start, end)} is unknown, since {self._lack(unlocated)}"
                )
                raise ScenarioError(
                    cause, self._remedy(unlocated), self._nodes.places[unlocated[0]]
                )
            delay = self._routes.delay_ms(start, end)
            if math.isinf(delay):
                remedy = "Add a link, or choose other nodes in network.places."
                cause = f"there is no path {self._pair(start, end)}"
                raise ScenarioError(cause, remedy, self._nodes.places[start])
            return delay

    def round_trip_ms(self, source: str, target: str) -> float:
        return self.delay_ms(source, target) + self.delay_ms(target, source)

    def _pair(self, start: int, end: int) -> str:
        return f"from {self._nodes.shown(start)} to {self._nodes.shown(end)}"

    def _lack(self, nodes: Sequence[int]) -> str:
        verb = "has" if len(nodes) == 1 else "have"
        clause = f"{self._nodes.listed(nodes)} {verb} no coordinates"
        return f"{clause} ({self._drawing})" if self._drawing else clause

    def _example(self, node: int) -> str:
        name = json.dumps(self.places[node], ensure_ascii=False)
        return f"network.coordinates = {{ {name} = [latitude, longitude] }}"

    def _remedy(self, nodes: Sequence[int]) -> str:
        remedy = f'Give {self._example(nodes[0])}, or give each link a `delay`, such as "10 ms".'
        if others := sorted(set(self._routes.unlocated) - set(nodes)):
            remedy += f" Other paths may also need {self._nodes.listed(others)}."
        return remedy

    def _without_delays(self, builder: UnderlayBuilder) -> ScenarioError:
        unlocated = self._routes.unlocated
        remedy = self._remedy(unlocated)
        if builder.has_untitled_column:
            remedy = "If the third column holds delays, set `latency_unit`, or title it `delay_ms`."
        cause = f"no link states a delay, and {self._lack(unlocated)}"
        return ScenarioError(cause, remedy, self._nodes.places[unlocated[0]])


def read_underlay(path: Path, options: UnderlayOptions | None = None) -> Underlay:
    options = options or UnderlayOptions()
    with errors_in_file(path):
        builder = UnderlayBuilder(options.latency_unit)
        try:
            filled = _parse(path, builder)
        except ScenarioError as error:
            remedy = _FORM if _GRAPH_KEYS.search(error.remedy) else error.remedy
            raise ScenarioError(error.cause, remedy, error.place) from None
        if filled is not builder:
            remedy = f"If it holds round trips, name it in network.latency. {_FORM}"
            raise ScenarioError("it is a matrix, not a list of links", remedy)
        return Underlay(builder, options, path)


def _parse(path: Path, builder: UnderlayBuilder) -> GraphBuilder:
    options = GraphOptions()
    content = read_content(path, options)
    if not isinstance(content, Text):
        grid = content.within(GRAPH) if isinstance(content, Grid) else content.grid(GRAPH)
        return edge_list.from_grid(grid, options, builder)
    text, notes = content
    builder.notes += notes
    name = format_of(text, path, options)
    if name in _WITHOUT_DELAYS:
        cause = f"it is {_WITHOUT_DELAYS[name]}, which holds neither delays nor coordinates"
        raise ScenarioError(cause, _FORM)
    if name is None and (attached := _ATTACHED.search(text)):
        line = text.count("\n", 0, attached.start()) + 1
        cause = "a link's attributes are in braces or after a colon, and not in a column"
        raise ScenarioError(cause, _FORM, f"line {line}")
    if name == "gml":
        # Its links wait in memory until the graph closes, since only then is `directed` known.
        blocks = text.count("[")
        estimate = blocks * _GML_BLOCK_BYTES + 2 * sys.getsizeof(text)
        enforce_memory(estimate, f"reading {counted(blocks, 'GML block')}", USE_SMALLER_GRAPH)
    return _PARSERS[name](text, builder)


def _both_ways(links: Links, builder: UnderlayBuilder) -> Links:
    """The links without self-loops, and the reverse of those that go both ways."""
    is_kept = links.sources != links.targets
    sources, targets, ms = links.only(is_kept)
    is_two_way = np.asarray(builder.link_is_two_way, dtype=np.bool_)[is_kept]
    if not builder.states_direction:
        # A cable goes both ways, unless the list gives each direction its own delay.
        size = len(builder.ids)
        is_two_way = ~np.isin(targets * size + sources, sources * size + targets, kind="sort")
    return Links(
        np.concatenate([sources, targets[is_two_way]]),
        np.concatenate([targets, sources[is_two_way]]),
        np.concatenate([ms, ms[is_two_way]]),
    )
