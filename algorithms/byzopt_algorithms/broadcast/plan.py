"""The shape of the broadcast on a graph: its routes, its agreement and its frames."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from byzopt_algorithms.broadcast.endpoint import AgreementName, BroadcastSettings
from byzopt_algorithms.broadcast.relay import Route
from byzopt_algorithms.broadcast.routes import Shortage, find_routes, find_shortage
from byzopt_algorithms.planning import Obstacle, Traffic, frame_bytes
from byzopt_model import limits
from byzopt_model.errors import ScenarioError, counted, listed
from byzopt_model.network.graph import Graph
from byzopt_model.vectors import COORDINATE, DIGEST_BYTES

_ENTRIES_PER_FRAME = 1000
"""Handling so many entries costs as much as sending one more frame."""

_MOST_NUMBERS = 1_000_000


@dataclass(frozen=True, eq=False)
class Broadcast:
    agreement: AgreementName
    settings: list[BroadcastSettings]
    """By agent."""
    traffic: Traffic
    flaw: ScenarioError | None


def widths(agreement: AgreementName, n: int, f: int) -> list[int]:
    """The entries of a message in each exchange of a round."""
    if agreement == "eig":
        return [math.perm(n - 1, level) for level in range(min(f + 1, n))]
    return [1] + [n] * (2 + 3 * min(f + 1, n))


def quicker_agreement(n: int, f: int, dimension: int) -> AgreementName:
    """Information gathering, until its entries cost more than phase king's further exchanges."""
    if f <= 1:
        return "eig"
    entries = sum(widths("eig", n, min(f, 20)))
    few = entries <= _ENTRIES_PER_FRAME * (2 * f + 5)
    allowed = n * n * entries <= limits.AGREEMENT_ENTRIES.most
    # Liars can make every entry a different vector, and the deadline must allow for that.
    small = entries * dimension <= _MOST_NUMBERS
    return "eig" if few and allowed and small else "king"


def plan_broadcast(
    graph: Graph, f: int, wanted: str, dimension: int, digests: bool = False
) -> Broadcast:
    n = graph.n
    digests = digests and 0 < f < n - 1  # else nothing is echoed
    echoed = DIGEST_BYTES // COORDINATE.itemsize if digests else dimension
    agreement = quicker_agreement(n, f, echoed)
    if wanted != "auto":
        agreement = "eig" if wanted == "eig" else "king"
    remedy = 'Use agreement = "king".' if agreement == "eig" and f > 1 else "Use fewer agents."
    exchanges = widths(agreement, n, min(f, 20) if agreement == "eig" else f)
    entries = n * n * sum(exchanges)
    limits.AGREEMENT_ENTRIES.enforce(min(entries, 10**18), remedy, "agreement")

    _enforce_legs(graph, f)
    routes, flaw = _routes(graph, f)
    legs = Counter(leg for route in routes for leg in enumerate(pairwise(route)))
    messages = 1 + max(legs.values(), default=0)
    largest = frame_bytes(messages, max(exchanges), echoed)
    if digests:
        exchanges.append(f)
        largest = max(largest, frame_bytes(messages, f, dimension))
    limits.FRAME_BYTES.enforce(largest, "Use fewer coordinates, or a denser graph.", "dimension")
    exchange_hops = max(map(len, routes), default=2) - 1
    busiest = (len(graph.edges) + legs.total()) * max(exchanges)
    settings = [BroadcastSettings(n, agreement, exchange_hops, [], digests) for _ in range(n)]
    for route in routes:
        for agent in route:
            settings[agent].routes.append(route)
    traffic = Traffic(
        exchange_hops * len(exchanges), largest, busiest, backlog=digests * exchange_hops
    )
    return Broadcast(agreement, settings, traffic, flaw)


def obstacle(graph: Graph, f: int, sparsity: int, seconds: float) -> Obstacle | None:
    if graph.n < 3 * f + 1:
        return Obstacle(f"f = {f} needs {3 * f + 1:,} agents, and the graph has {graph.n:,}")
    return lack_of_paths(graph, f, seconds)


def lack_of_paths(graph: Graph, f: int, seconds: float) -> Obstacle | None:
    try:
        # Without faults the test is quick on any graph, so there is always some answer.
        shortage = find_shortage(graph, f, seconds) if f else find_shortage(graph, f)
    except TimeoutError:
        return Obstacle(f"whether there are enough paths for f = {f} is undecided in time", False)
    return Obstacle(explain_shortage(graph, f, shortage)) if shortage else None


def explain_shortage(graph: Graph, f: int, shortage: Shortage) -> str:
    pair = f"from {graph.agents[shortage.source]} to {graph.agents[shortage.target]}"
    if not shortage.paths:
        return f"there is no path {pair}"
    cut = "one of " * (len(shortage.cut) > 1) + listed(graph.agents[a] for a in shortage.cut)
    return (
        f"every path {pair} passes through {cut}, so there "
        f"{'is' if shortage.paths == 1 else 'are'} only {counted(shortage.paths, 'disjoint path')} "
        f"where f = {f} needs {2 * f + 1}"
    )


def _enforce_legs(graph: Graph, f: int) -> None:
    """No route is shorter than the distance that it spans, which is far quicker to find."""
    edges = np.eye(graph.n, dtype=np.float32)
    edges[tuple(graph.edges.T)] = 1
    reached, distance, legs = edges > 0, 1, 0
    while not reached.all() and (new := (reached @ edges > 0) & ~reached).any():
        reached, distance = reached | new, distance + 1
        legs += int(new.sum()) * distance * min(2 * f + 1, graph.n)
        limits.LEGS.enforce(
            legs, 'Use a denser or smaller graph, or algorithm = "trimmed".', "graph"
        )


def _routes(graph: Graph, f: int) -> tuple[list[Route], ScenarioError | None]:
    """The routes for `f` liars; failing that, for as many as the graph bears, to force a run on."""
    flaw = None
    for liars in [f, *reversed(range(min(f, graph.n)))]:
        found = find_routes(graph, liars)
        if not isinstance(found, Shortage):
            return sorted(chain.from_iterable(found.values())), flaw
        cause = explain_shortage(graph, liars, found)
        flaw = flaw or ScenarioError(cause, "Add edges, or lower f.", "graph")
    return [], flaw
