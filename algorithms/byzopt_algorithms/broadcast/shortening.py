"""Shortens the longest route, which sets the hops of every exchange. No route gets longer.

Paths of least total length may hold one long path where several middling ones would do. The best
choice is NP-hard, so this is a backtracking search with a fixed number of steps. It stops at the
first pair that it cannot improve: shortening the others would then save no hop.
"""

from collections.abc import Iterator, Mapping
from heapq import heapify, heappop, heappush

from byzopt_algorithms.broadcast.fans import Path, hops_to
from byzopt_model.graph import Graph

STEPS = 20_000
"""Steps of search for one pair. Unlike a time limit, they give every machine the same routes."""


def shorten(graph: Graph, routes: dict[tuple[int, int], list[Path]]) -> None:
    """Replace the routes of the worst pairs, in place."""
    worst = [(-_longest(paths), pair) for pair, paths in routes.items()]
    heapify(worst)
    while worst:
        _, pair = heappop(worst)
        search = _Search(graph, *pair, hops=_longest(routes[pair]) - 1)
        paths = search.paths(len(routes[pair]), graph.receivers[pair[0]], frozenset())
        if paths is None:
            return
        routes[pair] = paths
        heappush(worst, (-_longest(paths), pair))


def _longest(paths: list[Path]) -> int:
    return max(map(len, paths)) - 1


class _Search:
    def __init__(self, graph: Graph, source: int, target: int, hops: int) -> None:
        self.graph, self.source, self.target, self.hops = graph, source, target, hops
        self.steps = STEPS

    def paths(self, wanted: int, firsts: list[int], taken: frozenset[int]) -> list[Path] | None:
        """Disjoint paths within the hops, that begin at some of `firsts` and avoid `taken`."""
        if not wanted:
            return []
        # No path gains by passing through an agent at which it could have begun.
        distances = hops_to(self.graph.senders, [self.target], taken.union(self._beginnings()))
        self.steps -= len(distances)
        needs = {first: self._hops_through(first, distances) for first in firsts}
        # The first agent with the least choice goes first, so that dead ends show early.
        usable = sorted((a for a in firsts if needs[a] <= self.hops), key=lambda a: -needs[a])
        while len(usable) >= wanted and self.steps > 0:
            for path in self._walks(usable.pop(0), distances):
                rest = self.paths(wanted - 1, usable, taken.union(path[1:-1]))
                if rest is not None:
                    return [path, *rest]
        return None

    def _beginnings(self) -> list[int]:
        return [self.source, *self.graph.receivers[self.source]]

    def _hops_through(self, first: int, distances: Mapping[int, int]) -> int:
        return 2 + min(distances.get(agent, self.hops) for agent in self.graph.receivers[first])

    def _walks(self, first: int, distances: Mapping[int, int]) -> Iterator[Path]:
        """The paths that begin at `first` and arrive in time, the more direct ones sooner."""
        waiting: list[Path] = [(self.source, first)]
        while waiting and self.steps > 0:
            self.steps -= 1
            path = waiting.pop()
            receivers = self.graph.receivers[path[-1]]
            if self.target in receivers:
                yield (*path, self.target)
                continue
            left = self.hops - len(path)
            onward = [a for a in receivers if distances.get(a, self.hops) <= left and a not in path]
            waiting += [(*path, a) for a in sorted(onward, key=lambda a: -distances[a])]
