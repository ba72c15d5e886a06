"""Which agents hold each function, and the fans that carry its gradient to the others."""

import random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from byzopt_algorithms.broadcast.fans import find_fan
from byzopt_model.graph import Graph

_TRIES = 12
_SEARCH_FANS = 20_000
"""Fewer placements are tried where they would take more flows than this."""


class Cut(NamedTuple):
    """Every path from the holders to `agent` starts at or passes through one of `through`."""

    agent: int
    through: tuple[int, ...]


class Fans(NamedTuple):
    """Those of one function."""

    holders: tuple[int, ...]
    paths: list[tuple[int, ...]]
    """From a holder to a receiver. Each edge from a holder is one, also to another holder."""
    cut: Cut | None
    """For the first agent that lacks paths."""

    @property
    def hops(self) -> int:
        return max(map(len, self.paths), default=2) - 1


def fans_from(graph: Graph, holders: Sequence[int], f: int) -> Fans:
    ends, wanted, cut = set(holders), 2 * f + 1, None
    paths = [(holder, to) for holder in sorted(ends) for to in graph.receivers[holder]]
    longer: list[tuple[int, ...]] = []
    for agent in sorted(set(range(graph.n)) - ends):
        direct = ends.intersection(graph.senders[agent])
        if len(direct) < wanted:
            # No path passes through a holder, so the direct ones meet none of the others.
            fan = find_fan(graph.senders, agent, ends, wanted)
            longer += [path[::-1] for path in fan.paths if path[-1] not in direct]
            if len(fan.paths) < wanted:
                cut = cut or Cut(agent, fan.cut)
    return Fans(tuple(sorted(ends)), [*paths, *longer], cut)


def place(graph: Graph, k: int, f: int) -> list[Fans]:
    """Each function in turn goes to agents that hold the fewest, with the shortest fans found."""
    loads, placed = [0] * graph.n, []
    tries = 1 if graph.complete else max(1, min(_TRIES, _SEARCH_FANS // (k * graph.n)))

    def cost(fans: Fans) -> tuple[bool, int, int, int]:
        load = sum(loads[holder] for holder in fans.holders)
        return fans.cut is not None, load, fans.hops, sum(map(len, fans.paths))

    for function in range(k):
        placed.append(best := min(_candidates(graph, loads, f, function, tries), key=cost))
        for holder in best.holders:
            loads[holder] += 1
    return placed


def _candidates(graph: Graph, loads: list[int], f: int, seed: int, tries: int) -> Iterator[Fans]:
    rng, order, wanted = random.Random(seed), list(range(graph.n)), 2 * f + 1
    for _ in range(tries):
        idle_first = sorted(order, key=loads.__getitem__)
        fixed: list[int] = []
        while True:
            fans = fans_from(graph, list(dict.fromkeys([*fixed, *idle_first]))[:wanted], f)
            yield fans
            if fans.cut is None or len(fixed) == wanted or graph.n < wanted:
                break
            fixed.append(fans.cut.agent)  # an agent that has no fan needs none if it is a holder
        rng.shuffle(order)
