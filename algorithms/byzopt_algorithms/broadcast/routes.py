"""Routes for relaying: 2f+1 paths with no agent in common, for every pair that has no edge.

At most f of them contain a faulty agent, so f+1 carry the message unchanged. They exist unless 2f
agents or fewer separate the pair (Menger), in which case those agents are reported.

The longest route sets the hops of every exchange, so it is then shortened. No route gets longer.
Paths of least total length may include one long path where several medium ones would do. The best
choice is NP-hard, so this is a backtracking search with a fixed number of steps. It stops at the
first pair that it cannot improve: shortening the others would then save no hop.
"""

import math
import random
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from heapq import heapify, heappop, heappush
from itertools import permutations

import numpy as np

from byzopt_algorithms.broadcast.fans import Path, find_fan, has_short_fan, hops_to
from byzopt_model import limits
from byzopt_model.network.graph import Graph

STEPS = 20_000
"""The search budget for one pair. Unlike a timeout, it gives every machine the same routes."""

USE_SHORTER_ROUTES = 'Use a denser or smaller graph, or algorithm = "trimmed".'


@dataclass(frozen=True)
class Shortage:
    """A pair of agents with too few disjoint paths."""

    source: int
    target: int
    paths: int
    """How many disjoint paths there are."""
    cut: tuple[int, ...]
    """A vertex cut of that size, which separates the source from the target."""


def find_routes(graph: Graph, f: int) -> dict[tuple[int, int], list[Path]] | Shortage:
    """Each pair's paths, from source to target inclusive, the shortest first.

    The search stops with an error as soon as the paths pass the limit on legs.
    """
    if graph.complete:
        return {}
    if shortage := find_shortage(graph, f):
        return shortage
    routes = {}
    limit = limits.LEGS.since(2)
    legs = 0
    for target, senders in enumerate(graph.senders):
        ends = set(senders)
        distances = hops_to(graph.senders, senders)
        for source in range(graph.n):
            if source != target and source not in ends:
                fan = find_fan(graph.receivers, source, ends, 2 * f + 1, distances)
                routes[source, target] = [(*path, target) for path in fan.paths]
                # Each fan has the least total length, so shortening cannot lower this count.
                legs += _legs(routes[source, target])
                limit.enforce(legs, USE_SHORTER_ROUTES, "graph", at_least=True)
    shorten(graph, routes)
    limit.enforce(sum(map(_legs, routes.values())), USE_SHORTER_ROUTES, "graph")
    return {pair: sorted(routes[pair], key=len) for pair in sorted(routes)}


def find_shortage(graph: Graph, f: int, seconds: float = math.inf) -> Shortage | None:
    """A pair that lacks paths, if there is one. Raises TimeoutError after `seconds`."""
    if graph.complete:
        return None
    deadline = time.monotonic() + seconds
    for source, target in _candidate_pairs(graph, 2 * f + 1, deadline):
        _check_deadline(deadline)
        ends = set(graph.senders[target])
        if source not in ends and not has_short_fan(graph.receivers, source, ends, 2 * f + 1):
            fan = find_fan(graph.receivers, source, ends, 2 * f + 1)
            if len(fan.paths) <= 2 * f:
                return Shortage(source, target, len(fan.paths), fan.cut)
    return None


def _candidate_pairs(graph: Graph, wanted: int, deadline: float) -> Iterator[tuple[int, int]]:
    """A few pairs, among which one lacks paths if any pair does (Even, 1975).

    Take a core of `wanted` agents, with enough paths between any two. If each further agent has a
    fan of `wanted` paths to the agents before it, and one from them, then after fewer than `wanted`
    agents are removed, all others reach what is left of the core and are reached from it.
    """
    if wanted == 1:
        everyone = set(range(graph.n))
        yield from ((agent, 0) for agent in sorted(everyone - set(hops_to(graph.senders, [0]))))
        yield from ((0, agent) for agent in sorted(everyone - set(hops_to(graph.receivers, [0]))))
        return
    out_degrees, in_degrees = (np.bincount(column, minlength=graph.n) for column in graph.edges.T)
    if out_degrees.min() + in_degrees.min() - (graph.n - 2) >= wanted:
        return  # Any pair without an edge has that many paths of two hops.
    # An agent with too few neighbours is the easiest shortage to explain.
    if in_degrees.min() < wanted:
        target = int(in_degrees.argmin())
        yield from ((source, target) for source in range(graph.n) if source != target)
    if out_degrees.min() < wanted:
        source = int(out_degrees.argmin())
        yield from ((source, target) for target in range(graph.n) if target != source)

    # A shuffled order soon spreads the earlier agents over the graph, which keeps the fans short.
    order = random.Random(0).sample(range(graph.n), graph.n)
    core = order[:wanted]
    yield from permutations(core, 2)
    earlier = set(core)
    for agent in order[wanted:]:
        for outward, neighbours in ((True, graph.receivers), (False, graph.senders)):
            _check_deadline(deadline)
            if not has_short_fan(neighbours, agent, earlier, wanted):
                fan = find_fan(neighbours, agent, earlier, wanted)
                if len(fan.paths) < wanted:
                    separated = min(set(core).difference(fan.cut))
                    yield (agent, separated) if outward else (separated, agent)
        earlier.add(agent)


def _check_deadline(deadline: float) -> None:
    if time.monotonic() >= deadline:
        raise TimeoutError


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


def _legs(paths: list[Path]) -> int:
    return sum(len(path) - 1 for path in paths)


def _longest(paths: list[Path]) -> int:
    return max(map(len, paths)) - 1


class _Search:
    def __init__(self, graph: Graph, source: int, target: int, hops: int) -> None:
        self.graph = graph
        self.source = source
        self.target = target
        self.hops = hops
        self.steps = STEPS

    def paths(self, wanted: int, firsts: list[int], taken: frozenset[int]) -> list[Path] | None:
        """Disjoint paths of at most `self.hops`, with first hops in `firsts`, avoiding `taken`."""
        if not wanted:
            return []
        # No path gains by passing through an agent at which it could have begun.
        avoiding = taken.union(self._source_and_receivers())
        distances = hops_to(self.graph.senders, [self.target], avoiding)
        self.steps -= len(distances)
        min_hops = {first: self._hops_through(first, distances) for first in firsts}
        # The first hop with the least slack is tried first, so that dead ends show early.
        usable = sorted((a for a in firsts if min_hops[a] <= self.hops), key=lambda a: -min_hops[a])
        while len(usable) >= wanted and self.steps > 0:
            for path in self._walks(usable.pop(0), distances):
                rest = self.paths(wanted - 1, usable, taken.union(path[1:-1]))
                if rest is not None:
                    return [path, *rest]
        return None

    def _source_and_receivers(self) -> list[int]:
        return [self.source, *self.graph.receivers[self.source]]

    def _hops_through(self, first: int, distances: Mapping[int, int]) -> int:
        return 2 + min(distances.get(agent, self.hops) for agent in self.graph.receivers[first])

    def _walks(self, first: int, distances: Mapping[int, int]) -> Iterator[Path]:
        """The paths through `first` within the hop limit, the more direct ones first."""
        stack: list[Path] = [(self.source, first)]
        while stack and self.steps > 0:
            self.steps -= 1
            path = stack.pop()
            receivers = self.graph.receivers[path[-1]]
            if self.target in receivers:
                yield (*path, self.target)
                continue
            hops_left = self.hops - len(path)
            onward = [
                a for a in receivers if distances.get(a, self.hops) <= hops_left and a not in path
            ]
            stack += [(*path, a) for a in sorted(onward, key=lambda a: -distances[a])]
