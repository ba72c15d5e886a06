"""The names of an underlay's nodes: their labels and their ids."""

from collections import Counter
from collections.abc import Sequence

from byzopt_formats.readers.labels import best_matches
from byzopt_formats.readers.network.builder import UnderlayBuilder
from byzopt_model.errors import ScenarioError, listed, nearest


class Nodes:
    def __init__(self, builder: UnderlayBuilder) -> None:
        self._ids = builder.printable_ids()
        self._labels = builder.printable_labels()
        self.places = [builder.node_places.get(id, "") for id in builder.ids]
        """Where each node is in the file."""
        uses = Counter(self._labels)
        self._by_id = {id: node for node, id in enumerate(self._ids)}
        self._by_label = {
            label: node for node, label in enumerate(self._labels) if label and uses[label] == 1
        }
        # As `read_graph` names agents, so that one file can be both the graph and its underlay.
        if len(self._by_label) == len(self._ids):
            self._found = self._by_id | self._by_label
        else:
            self._found = self._by_label | self._by_id
        self.names = tuple(
            label if self._found.get(label) == node else id
            for node, (id, label) in enumerate(zip(self._ids, self._labels, strict=True))
        )
        """For each node, a name that means only that node."""
        self.notes: dict[str, None] = {}

    def matches(self, spelling: str, allow_partial: bool) -> list[int]:
        if spelling in self._found:
            return [self._found[spelling]]
        if not spelling.strip():
            return []
        # A number is never part of a label: the missing id 4 is not the node at 1.2.3.4.
        allow_partial = allow_partial and not spelling.strip().isdecimal()
        found = best_matches(spelling, self._labels + self._ids, allow_partial)
        return sorted({index % len(self._ids) for index in found})

    def find(self, spelling: str, key: str) -> int:
        """The node that `spelling` names in the scenario's `key`."""
        matches = self.matches(spelling, allow_partial=True)
        if not matches:
            known = filter(None, self._labels + self._ids)
            remedy = f"{nearest(spelling, known)} Correct {key}."
            raise ScenarioError(f"it has no node {spelling!r}", remedy)
        if len(matches) > 1:
            remedy = f'Name one by its id in {key}, such as "{self._ids[matches[0]]}".'
            cause = f"{spelling!r} matches {self.listed(matches)}"
            raise ScenarioError(cause, remedy, self.places[matches[0]])
        node = self._found[spelling] = matches[0]
        if self._by_id.get(spelling, node) != self._by_label.get(spelling, node) and not self.notes:
            note = (
                f"{spelling!r} is one node's label and another's id, and means {self.shown(node)}"
            )
            self.notes[note] = None
        return node

    def shown(self, node: int) -> str:
        id = self._ids[node][:40]
        label = self._labels[node][:40]
        return f"{label!r} (id {id})" if label and label != id else repr(id)

    def listed(self, nodes: Sequence[int]) -> str:
        return listed(map(self.shown, nodes))
