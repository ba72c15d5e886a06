"""A graph as a file states it. Every format fills one, so all treat labels and limits alike."""

from array import array
from collections import Counter

import numpy as np

from byzopt_formats.readers.grid import tidy
from byzopt_model.errors import ScenarioError, listed, nearest
from byzopt_model.limits import AGENTS, EDGES
from byzopt_model.network.graph import Graph

SMALLER = "Use a smaller graph."


class Draft:
    def __init__(self) -> None:
        self.ids: dict[str, int] = {}
        self.labels: dict[str, str] = {}
        self.notes: list[str] = []
        self.tells_direction = True
        """False for a format that cannot say whether its edges go both ways."""
        self.undirected = False
        """True where the file says of all its edges at once that they go both ways."""
        self._one_way, self._two_way = array("q"), array("q")

    def mention(self, id: str) -> None:
        """Adds the agent unless it is known, for formats in which naming one creates it."""
        if id not in self.ids:
            AGENTS.enforce(len(self.ids) + 1, SMALLER)
            self.ids[id] = len(self.ids)

    def declare(self, id: str | None, label: str | None = None, place: str = "") -> None:
        if not id:
            raise ScenarioError("a node has no id", "Give it one.", place)
        if id in self.ids:
            raise ScenarioError(f"two nodes have the id {id!r}", "Give each its own.", place)
        self.mention(id)
        if label:
            self.labels[id] = label

    def connect(
        self, source: str | None, target: str | None, two_way: bool, place: str = ""
    ) -> None:
        pairs = self._two_way if two_way else self._one_way
        for end in (source, target):
            if end is None:
                raise ScenarioError("an edge lacks its source or target", "Add it.", place)
            if end not in self.ids:
                cause = f"an edge ends at {end[:40]!r}, which is not a node"
                raise ScenarioError(cause, nearest(end[:40], self.ids) or "Add the node.", place)
            pairs.append(self.ids[end])
        self.expect_edges(0)

    def expect_edges(self, more: int) -> None:
        EDGES.enforce(len(self._one_way) // 2 + len(self._two_way) + more, SMALLER)

    def check_uncut(self) -> None:
        """Refuses halves of tuples such as (0, 1), in formats that cut names at a separator."""
        if opened := next((id for id in self.ids if id.startswith("(") and ")" not in id), None):
            cause = f"{opened[:40]!r} is only part of what stands in brackets"
            raise ScenarioError(cause, "Take out the brackets, or quote each name.")

    def graph(self, undirected: bool) -> Graph:
        if not self.ids:
            raise ScenarioError("it holds no agents", "Give a graph with nodes and edges.")
        names = self._names()
        one_way, two_way = (np.asarray(a).reshape(-1, 2) for a in (self._one_way, self._two_way))
        if undirected or self.undirected or not len(one_way):
            self.expect_edges(len(one_way))
            return Graph.of(names, np.concatenate([one_way, two_way]), True, self.notes)
        back = two_way[two_way[:, 0] != two_way[:, 1], ::-1]
        notes = self.notes
        if not self.tells_direction:
            forth, reverse = (one_way @ step for step in ([len(names), 1], [1, len(names)]))
            if set(forth[forth != reverse].tolist()).isdisjoint(reverse.tolist()):
                notes = [*notes, "every edge goes one way; set `undirected` if they go both ways"]
        return Graph.of(names, np.concatenate([one_way, two_way, back]), False, notes)

    def _names(self) -> list[str]:
        labels = [_printable(self.labels.get(id, "")) for id in self.ids]
        repeated = [repr(label) for label, uses in Counter(labels).items() if label and uses > 1]
        if all(labels) and not repeated:
            return labels
        if any(labels):
            cause = f"labels repeat ({listed(repeated, 3)})" if repeated else "some have no label"
            self.notes.append(f"agents are named by their ids, since {cause}")
        ids = list(map(_printable, self.ids))
        if len(set(ids)) < len(ids) or not all(ids):
            raise ScenarioError("some ids are blank or differ only in spacing", "Rename them.")
        return ids


def _printable(name: str) -> str:
    # A JSON escape may hold half a character, which no output could encode.
    return " ".join(tidy(name).encode(errors="replace").decode().split())
