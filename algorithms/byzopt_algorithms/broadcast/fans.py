"""A fan: paths from one agent to a set of ends that share no other agent, of least total length.

It is a minimum-cost flow in which each agent carries one unit, built one cheapest augmenting path
at a time. When no such path is left, the agents at which the last search stopped are a cut of the
same size (Menger). A plan needs a flow for every pair, and a library's takes milliseconds to set
up. This one touches only the agents near its paths.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from heapq import heappop, heappush
from itertools import islice
from typing import NamedTuple

Path = tuple[int, ...]


class Fan(NamedTuple):
    paths: list[Path]
    cut: tuple[int, ...]
    """If there are fewer paths than wanted: a vertex cut with one agent for each path."""


def find_fan(
    neighbours: Sequence[Sequence[int]],
    origin: int,
    ends: Container[int],
    wanted: int,
    distances: Mapping[int, int] | None = None,
) -> Fan:
    """Up to `wanted` paths. `distances`, of every agent from the ends, only speed the search up."""
    flow = _Flow(neighbours, origin, ends, distances)
    for _ in range(wanted):
        if (cut := flow.augment()) is not None:
            return Fan(flow.paths(), cut)
    return Fan(flow.paths(), ())


def has_short_fan(
    neighbours: Sequence[Sequence[int]], origin: int, ends: Container[int], wanted: int
) -> bool:
    """Whether greedy paths of one and two hops make a fan, so that no flow is needed."""
    reached = {agent for agent in neighbours[origin] if agent in ends}
    for intermediate in neighbours[origin]:
        if len(reached) < wanted and intermediate not in ends:
            onward = (end for end in neighbours[intermediate] if end in ends and end not in reached)
            reached.update(islice(onward, 1))
    return len(reached) >= wanted


def hops_to(
    senders: Sequence[Sequence[int]], ends: Iterable[int], avoiding: Container[int] = ()
) -> dict[int, int]:
    """The distance to the nearest end, of every agent that can reach one."""
    distances = dict.fromkeys(ends, 0)
    queue = list(distances)
    for agent in queue:
        for sender in senders[agent]:
            if sender not in distances and sender not in avoiding:
                distances[sender] = distances[agent] + 1
                queue.append(sender)
    return distances


class _Flow:
    """Agent `a` is two nodes, its entry `~a` and its exit `a`, joined by an arc of capacity one."""

    def __init__(
        self,
        neighbours: Sequence[Sequence[int]],
        origin: int,
        ends: Container[int],
        distances: Mapping[int, int] | None,
    ) -> None:
        self.neighbours = neighbours
        self.origin = origin
        self.ends = ends
        self.previous: dict[int, int] = {}
        """For each agent on a path, the one before it."""
        self.remaining: defaultdict[int, int] = defaultdict(int, distances or {})
        """A lower bound on each node's cost to an end, which keeps reduced costs nonnegative."""
        if distances:
            self.remaining.update({~agent: hops for agent, hops in distances.items()})

    def augment(self) -> tuple[int, ...] | None:
        """Add one path by A*, rerouting the others as needed. Returns the cut if there is none."""
        remaining = self.remaining
        previous = self.previous
        came_from: dict[int, int] = {}
        costs = {self.origin: 0, ~self.origin: 0}
        # Ties go to the node furthest from the origin, which reaches an end soonest.
        queue = [(0, 0, self.origin, self.origin)]
        while queue:
            _, _, node, before = heappop(queue)
            if node in came_from:
                continue
            came_from[node] = before
            cost = costs[node]
            if node >= 0 and node in self.ends:
                for settled in came_from:
                    remaining[settled] = cost - costs[settled]
                self._reroute(node, came_from)
                return None
            if node < 0 and ~node in previous:
                arcs = [(previous[~node], cost - 1)]
            elif node < 0:
                arcs = [(~node, cost)]
            else:
                arcs = [(~agent, cost + 1) for agent in self.neighbours[node]]
                if node in previous:
                    arcs.append((~node, cost))
            for onward, total in arcs:
                if onward not in costs or total < costs[onward]:
                    costs[onward] = total
                    heappush(queue, (total + remaining[onward], -total, onward, node))
        return tuple(sorted(~node for node in came_from if node < 0 and ~node not in came_from))

    def _reroute(self, node: int, came_from: dict[int, int]) -> None:
        while node != self.origin:
            before = came_from[node]
            if node < 0 and before == ~node:
                del self.previous[~node]
            elif node < 0:
                self.previous[~node] = before
            node = before

    def paths(self) -> list[Path]:
        paths = []
        for end in sorted(agent for agent in self.previous if agent in self.ends):
            path = [end]
            while path[-1] != self.origin:
                path.append(self.previous[path[-1]])
            paths.append(tuple(reversed(path)))
        return paths
