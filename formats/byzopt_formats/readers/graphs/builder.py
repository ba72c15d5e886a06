"""Collects a file's nodes and edges, so that all formats handle labels and limits the same way."""

from array import array
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from byzopt_formats.readers.grid import normalise_text
from byzopt_formats.readers.json_xml import Lines
from byzopt_model.errors import ScenarioError, listed, nearest
from byzopt_model.limits import AGENTS, EDGES
from byzopt_model.network.graph import Graph

USE_SMALLER_GRAPH = "Use a smaller graph."

Attributes = tuple[tuple[str, Any], ...]
"""Names and values, as the file spells them."""


class GraphBuilder:
    """Discards attributes. A subclass that needs some overrides `select`, and sets `lines`."""

    def __init__(self) -> None:
        self.ids: dict[str, int] = {}
        self.labels: dict[str, str] = {}
        self.notes: list[str] = []
        self.states_direction = True
        """False for a format that cannot state whether its edges are bidirectional."""
        self.undirected = False
        """True if the file declares all its edges bidirectional."""
        self.graph_attributes: Attributes = ()
        self.lines: Lines | None = None
        """If set, parsers find the line of each node and edge even where that takes time."""
        self._one_way = array("q")
        self._two_way = array("q")

    def select(self, attributes: Iterable[tuple[str, Any]]) -> Attributes:
        """The attributes worth keeping. Parsers pass them lazily, so the rest cost nothing."""
        return ()

    def place_of(self, item: object, otherwise: str = "") -> str:
        """Where a JSON object or an XML element is in the file."""
        if not self.lines or id(item) not in self.lines:
            return otherwise
        return ", ".join(filter(None, [f"line {self.lines[id(item)]}", otherwise]))

    def describe_node(self, id: str, attributes: Attributes, place: str) -> None:
        """Adds to what is known of a node."""

    def ensure_node(self, id: str) -> None:
        """Adds the node if it is new, for formats in which nodes are declared implicitly."""
        if id not in self.ids:
            AGENTS.enforce(len(self.ids) + 1, USE_SMALLER_GRAPH)
            self.ids[id] = len(self.ids)

    def add_node(
        self, id: str | None, label: str | None = None, place: str = "", attributes: Attributes = ()
    ) -> None:
        if not id:
            raise ScenarioError("a node has no id", "Give the node an id.", place)
        if id in self.ids:
            raise ScenarioError(f"two nodes have the id {id!r}", "Make the ids unique.", place)
        self.ensure_node(id)
        if label:
            self.labels[id] = label
        self.describe_node(id, attributes, place)

    def add_edge(
        self,
        source: str | None,
        target: str | None,
        two_way: bool,
        place: str = "",
        attributes: Attributes = (),
    ) -> None:
        pairs = self._two_way if two_way else self._one_way
        for end in (source, target):
            if end is None:
                raise ScenarioError(
                    "an edge lacks its source or target", "Add the endpoint.", place
                )
            if end not in self.ids:
                cause = f"an edge ends at {end[:40]!r}, which is not a node"
                raise ScenarioError(cause, nearest(end[:40], self.ids) or "Add the node.", place)
            pairs.append(self.ids[end])
        self.check_edge_limit(0)

    def check_edge_limit(self, more: int) -> None:
        EDGES.enforce(len(self._one_way) // 2 + len(self._two_way) + more, USE_SMALLER_GRAPH)

    def check_no_split_tuples(self) -> None:
        """Rejects a node that is half of a tuple such as (0, 1), split at the separator."""
        for id in self.ids:
            if id.startswith("(") and ")" not in id:
                cause = f"{id[:40]!r} is only part of a name in brackets"
                raise ScenarioError(cause, "Remove the brackets, or quote each name.")

    def graph(self, undirected: bool) -> Graph:
        if not self.ids:
            raise ScenarioError("it holds no agents", "Give a graph with nodes and edges.")
        names = self._names()
        one_way = np.asarray(self._one_way).reshape(-1, 2)
        two_way = np.asarray(self._two_way).reshape(-1, 2)
        if undirected or self.undirected or not len(one_way):
            self.check_edge_limit(len(one_way))
            return Graph.of(names, np.concatenate([one_way, two_way]), True, self.notes)
        back = two_way[two_way[:, 0] != two_way[:, 1], ::-1]
        notes = self.notes
        if not self.states_direction:
            # Encode each edge, and its reverse, as one integer.
            forward = one_way @ [len(names), 1]
            reverse = one_way @ [1, len(names)]
            if not np.isin(forward[forward != reverse], reverse, kind="sort").any():
                notes = [*notes, "every edge goes one way; set `undirected` if they go both ways"]
        return Graph.of(names, np.concatenate([one_way, two_way, back]), False, notes)

    def _names(self) -> list[str]:
        labels = self.printable_labels()
        repeated = [repr(label) for label, uses in Counter(labels).items() if label and uses > 1]
        if all(labels) and not repeated:
            return labels
        if any(labels):
            cause = f"labels repeat ({listed(repeated, 3)})" if repeated else "some have no label"
            self.notes.append(f"agents are named by their ids, since {cause}")
        return self.printable_ids()

    def printable_labels(self) -> list[str]:
        """One for each node, empty if the node has none."""
        return [_printable_name(self.labels.get(id, "")) for id in self.ids]

    def printable_ids(self) -> list[str]:
        ids = list(map(_printable_name, self.ids))
        if len(set(ids)) < len(ids) or not all(ids):
            raise ScenarioError("some ids are blank or differ only in spacing", "Rename them.")
        return ids


def _printable_name(name: str) -> str:
    # A JSON escape may produce a lone surrogate, which cannot be encoded for output.
    return " ".join(normalise_text(name).encode(errors="replace").decode().split())
