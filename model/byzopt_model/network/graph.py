"""A directed graph without self-loops. Inside byzopt, an agent is its index in agent order."""

import re
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from byzopt_model import limits
from byzopt_model.errors import counted


class Graph:
    def __init__(
        self, agents: tuple[str, ...], edges: NDArray[np.int64] | None, notes: tuple[str, ...] = ()
    ) -> None:
        """Without `edges` it is complete, and takes no memory for them until they are listed."""
        self.agents = agents
        self.notes = notes
        """Notes on what was dropped or renamed while the graph was read."""
        self.edge_count = self.n * (self.n - 1) if edges is None else len(edges)
        self._edges = edges
        self._whole: Graph | None = None

    @classmethod
    def of(
        cls,
        names: Sequence[str],
        pairs: ArrayLike,
        undirected: bool = False,
        notes: Sequence[str] = (),
    ) -> "Graph":
        """The graph of distinct `names` and `pairs` of indices into them, put in agent order."""
        n = len(names)
        order = list(range(n))
        if all(re.fullmatch(r"[+-]?[0-9]{1,100}", name) for name in names):
            order.sort(key=lambda index: int(names[index]))
        given = np.asarray(pairs, dtype=np.int64).reshape(-1, 2)
        codes = _sorted_codes(np.argsort(order)[given], n, undirected)
        proper = len(codes)
        codes = codes[np.diff(codes, prepend=-1) != 0]
        dropped = {"self-loop": len(given) - proper, "repeated edge": proper - len(codes)}
        if undirected:
            codes = np.sort(np.concatenate([codes, codes % n * n + codes // n]))
        dropped_notes = [
            f"dropped {counted(count, noun)}" for noun, count in dropped.items() if count
        ]
        return cls(
            tuple(names[index] for index in order),
            np.column_stack(np.divmod(codes, max(n, 1))),
            (*notes, *dropped_notes),
        )

    @property
    def n(self) -> int:
        return len(self.agents)

    @property
    def complete(self) -> bool:
        return self.edge_count == self.n * (self.n - 1)

    @property
    def edges(self) -> NDArray[np.int64]:
        """One row (sender, receiver) per edge: distinct and sorted."""
        if self._edges is None:
            limits.EDGES.enforce(self.edge_count, "Use a sparser graph.", "graph")
            self._edges = np.argwhere(~np.eye(self.n, dtype=bool))
        return self._edges

    def has_edge(self, sender: int, receiver: int) -> bool:
        if self.complete:
            return sender != receiver
        receivers = self.receivers[sender]
        at = bisect_left(receivers, receiver)
        return receivers[at : at + 1] == [receiver]

    def subgraph(self, edges: Iterable[tuple[int, int]]) -> "Graph":
        """The same agents, with only these distinct edges."""
        part = Graph(self.agents, np.array(sorted(edges), np.int64).reshape(-1, 2), self.notes)
        part._whole = self.whole
        return part

    @property
    def whole(self) -> "Graph":
        """The graph that it is a subgraph of, or else itself."""
        return self._whole or self

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.agents)}

    @cached_property
    def receivers(self) -> list[list[int]]:
        """Each agent's out-neighbours, in agent order."""
        return self._grouped(self.edges)

    @cached_property
    def senders(self) -> list[list[int]]:
        """Each agent's in-neighbours, in agent order."""
        return self._grouped(self.edges[np.argsort(self.edges[:, 1], kind="stable"), ::-1])

    def _grouped(self, pairs: NDArray[np.int64]) -> list[list[int]]:
        cuts = np.searchsorted(pairs[:, 0], np.arange(1, self.n))
        # One integer object for each agent, where `tolist` alone would make one for each edge.
        agents = np.arange(self.n).astype(object)
        return [agents[group].tolist() for group in np.split(pairs[:, 1], cuts)]


def _sorted_codes(pairs: NDArray[np.int64], n: int, undirected: bool) -> NDArray[np.int64]:
    """Each edge that is not a self-loop, as one integer. `pairs` may be reordered."""
    if undirected:
        pairs.sort(axis=1)
    codes: NDArray[np.int64] = (pairs[:, 0] * n + pairs[:, 1])[pairs[:, 0] != pairs[:, 1]]
    codes.sort()
    return codes
