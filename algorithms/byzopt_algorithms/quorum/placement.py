"""Which agents hold each function, and the fans that follow from that."""

import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

from byzopt_algorithms.broadcast.fans import hops_to
from byzopt_algorithms.broadcast.routes import find_shortage
from byzopt_algorithms.quorum.fans import Fans, fans_from, fans_to, legs_of, needed_paths
from byzopt_model import limits
from byzopt_model.network.graph import Graph

_TRIES = 12
_SEARCH_FANS = 20_000
"""Fewer placements are tried where they would take more flows than this."""

_DISTANCE_STEPS = 10_000_000
"""The distances between all agents are found only if that visits at most this many edges."""

_USE_SHORTER_FANS = "Use fewer functions, or a denser or smaller graph."
_USE_COMBINERS = "Use fewer functions or agents, or set combiners = true."

Holders = Sequence[Sequence[int]]
"""Of each function."""


class Placement(NamedTuple):
    functions: list[Fans]
    total: Fans | None = None
    """With combiners, which are its holders. The functions' fans then lead to them alone."""


def place(graph: Graph, k: int, f: int, given: Holders | None = None) -> Placement:
    """Unless holders are `given`, each function goes to the least loaded agents with short fans."""
    limits.LEGS.enforce(k * (2 * f + 1) * graph.n, _USE_COMBINERS, "graph")
    search = partial(fans_from, graph, f=f)
    if given is None:
        _enforce_distances(graph, k, f)
        each_function = _greedy_fans(graph, range(k), f, search, graph.n, [0] * graph.n)
    else:
        each_function = map(search, given)
    return Placement(_within_limit(each_function, lambda fans: legs_of(needed_paths(fans, f))))


def place_combiners(graph: Graph, k: int, f: int, given: Holders | None = None) -> Placement:
    """The combiners are `2f+1` holders of the first function, or all if the fans need more."""
    wanted = 2 * f + 1
    to_everyone = partial(fans_to, graph, receivers=range(graph.n), f=f)
    loads = [0] * graph.n
    if given is None:
        (total,) = _greedy_fans(graph, range(1), f, to_everyone, graph.n, loads)
    else:
        total = to_everyone(given[0][:wanted])
        if total.cut and len(given[0]) > wanted:
            total = to_everyone(given[0])
    to_combiners = partial(fans_to, graph, receivers=total.holders, f=f)
    each_function: Iterable[Fans]
    if given is None:
        others = _greedy_fans(graph, range(1, k), f, to_combiners, wanted, loads)
        each_function = chain([to_combiners(total.holders)], others)
    else:
        each_function = map(to_combiners, given)
    _, *functions = _within_limit(chain([total], each_function), lambda fans: legs_of(fans.paths))
    return Placement(functions, total)


def _enforce_distances(graph: Graph, k: int, f: int) -> None:
    """Apply the limit on legs to a lower bound for any placement, before any flow is computed.

    Each of a function's `2f+1` holders has a path to every agent but the `2f` other holders.
    """
    if graph.n * graph.edge_count > _DISTANCE_STEPS:
        return
    limit = limits.LEGS.since(2)
    bounds = []
    for holder in range(graph.n):
        nearest_first = list(hops_to(graph.receivers, [holder]).values())
        bounds.append(k * (2 * f + 1) * sum(nearest_first[: max(graph.n - 2 * f, 0)]))
        if bounds[-1] <= limit.most:
            return
    # Where a cut leaves agents with fewer paths, the bound does not hold.
    if not find_shortage(graph, f):
        limit.enforce(min(bounds), _USE_SHORTER_FANS, "graph", at_least=True)


def _within_limit(each_function: Iterable[Fans], legs_in: Callable[[Fans], int]) -> list[Fans]:
    """Collects the fans, and stops with an error as soon as they pass the limit on legs."""
    placed = []
    legs = 0
    for fans in each_function:
        legs += legs_in(fans)
        limits.LEGS.since(2).enforce(legs, _USE_SHORTER_FANS, "graph", at_least=True)
        placed.append(fans)
    return placed


def _greedy_fans(
    graph: Graph,
    functions: range,
    f: int,
    search: Callable[[Sequence[int]], Fans],
    receivers: int,
    loads: list[int],
) -> Iterator[Fans]:
    """`search` finds the fans from some holders to so many `receivers`. It adds to `loads`."""
    wanted = 2 * f + 1
    tries = max(1, min(_TRIES, _SEARCH_FANS // max(1, len(functions) * receivers)))

    def cost(fans: Fans) -> tuple[bool, bool, int, int, int]:
        load = sum(loads[holder] for holder in fans.holders)
        return fans.abandoned, fans.cut is not None, load, fans.hops, sum(map(len, fans.paths))

    for function in functions:
        if graph.complete:  # any holders will do, so they take turns
            turns = range(function * wanted, (function + 1) * wanted)
            best = search(sorted({turn % graph.n for turn in turns[: graph.n]}))
        else:
            best = min(_candidates(loads, wanted, search, function, tries), key=cost)
        for holder in best.holders:
            loads[holder] += 1
        yield best


def _candidates(
    loads: list[int], wanted: int, search: Callable[[Sequence[int]], Fans], seed: int, tries: int
) -> Iterator[Fans]:
    rng = random.Random(seed)
    order = list(range(len(loads)))
    for _ in range(tries):
        least_loaded_first = sorted(order, key=loads.__getitem__)
        fixed: list[int] = []
        while True:
            holders = list(dict.fromkeys([*fixed, *least_loaded_first[: 2 * wanted]]))[:wanted]
            fans = search(holders)
            yield fans
            if fans.cut is None or len(fixed) == wanted or len(loads) < wanted:
                break
            fixed.append(fans.cut.agent)  # an agent that has no fan needs none if it is a holder
        rng.shuffle(order)
