"""Plans the broadcast on a graph: its routes, its agreement protocol and its frame sizes."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from byzopt_algorithms.broadcast.endpoint import AgreementName, BroadcastSettings
from byzopt_algorithms.broadcast.relay import Route
from byzopt_algorithms.broadcast.routes import (
    USE_SHORTER_ROUTES,
    Shortage,
    find_routes,
    find_shortage,
)
from byzopt_algorithms.planning import Obstacle, Traffic, frame_bytes
from byzopt_model import limits
from byzopt_model.errors import ScenarioError, counted, listed
from byzopt_model.network.graph import Graph
from byzopt_model.vectors import COORDINATE, DIGEST_BYTES

_ENTRIES_PER_FRAME = 1000
"""Handling this many entries costs as much as sending one more frame."""

_MAX_EIG_FLOATS = 1_000_000
"""`auto` picks `eig` only if a round's messages from one agent hold at most this many floats."""


@dataclass(frozen=True, eq=False)
class Broadcast:
    agreement: AgreementName
    settings: list[BroadcastSettings]
    """By agent."""
    traffic: Traffic
    failed_condition: ScenarioError | None


def widths(agreement: AgreementName, n: int, f: int) -> list[int]:
    """The number of entries in a message in each exchange of a round."""
    if agreement == "eig":
        return [math.perm(n - 1, level) for level in range(min(f + 1, n))]
    return [1] + [n] * (2 + 3 * min(f + 1, n))


def faster_agreement(n: int, f: int, dimension: int) -> AgreementName:
    """`eig`, unless its entries cost more than the extra exchanges of phase king."""
    if f <= 1:
        return "eig"
    entries = sum(widths("eig", n, min(f, 20)))
    cheaper = entries <= _ENTRIES_PER_FRAME * (2 * f + 5)
    within_limit = n * n * entries <= limits.AGREEMENT_ENTRIES.most
    # Byzantine agents can make every entry a different vector, and the deadline must cover that.
    small = entries * dimension <= _MAX_EIG_FLOATS
    return "eig" if cheaper and within_limit and small else "king"


def plan_broadcast(
    graph: Graph, f: int, requested: str, dimension: int, digests: bool = False
) -> Broadcast:
    n = graph.n
    digests = digests and 0 < f < n - 1  # else nothing is echoed
    echo_dimension = DIGEST_BYTES // COORDINATE.itemsize if digests else dimension
    agreement = faster_agreement(n, f, echo_dimension)
    if requested != "auto":
        agreement = "eig" if requested == "eig" else "king"
    remedy = 'Use agreement = "king".' if agreement == "eig" and f > 1 else "Use fewer agents."
    exchanges = widths(agreement, n, min(f, 20) if agreement == "eig" else f)
    entries = n * n * sum(exchanges)
    limits.AGREEMENT_ENTRIES.enforce(min(entries, 10**18), remedy, "agreement")

    _enforce_legs(graph, f)
    routes, failed_condition = _routes(graph, f)
    legs = Counter(leg for route in routes for leg in enumerate(pairwise(route)))
    messages = 1 + max(legs.values(), default=0)
    largest_frame = frame_bytes(messages, max(exchanges), echo_dimension)
    if digests:
        exchanges.append(f)
        largest_frame = max(largest_frame, frame_bytes(messages, f, dimension))
    limits.FRAME_BYTES.enforce(
        largest_frame, "Use fewer coordinates, or a denser graph.", "dimension"
    )
    exchange_hops = max(map(len, routes), default=2) - 1
    busiest = (len(graph.edges) + legs.total()) * max(exchanges)
    settings = [BroadcastSettings(n, agreement, exchange_hops, [], digests) for _ in range(n)]
    for route in routes:
        for agent in route:
            settings[agent].routes.append(route)
    backlog = exchange_hops if digests else 0
    traffic = Traffic(exchange_hops * len(exchanges), largest_frame, busiest, backlog=backlog)
    return Broadcast(agreement, settings, traffic, failed_condition)


def obstacle(graph: Graph, f: int, sparsity: int, seconds: float) -> Obstacle | None:
    if graph.n < 3 * f + 1:
        return Obstacle(f"f = {f} needs {3 * f + 1:,} agents, and the graph has {graph.n:,}")
    return connectivity_obstacle(graph, f, seconds)


def connectivity_obstacle(graph: Graph, f: int, seconds: float) -> Obstacle | None:
    try:
        # Without faults the test is fast on any graph, so it needs no timeout.
        shortage = find_shortage(graph, f, seconds) if f else find_shortage(graph, f)
    except TimeoutError:
        reason = f"whether there are enough paths for f = {f} is undecided within the time limit"
        return Obstacle(reason, decided=False)
    return Obstacle(explain_shortage(graph, f, shortage)) if shortage else None


def explain_shortage(graph: Graph, f: int, shortage: Shortage) -> str:
    pair = f"from {graph.agents[shortage.source]} to {graph.agents[shortage.target]}"
    if not shortage.paths:
        return f"there is no path {pair}"
    cut = listed(graph.agents[agent] for agent in shortage.cut)
    if len(shortage.cut) > 1:
        cut = f"one of {cut}"
    verb = "is" if shortage.paths == 1 else "are"
    return (
        f"every path {pair} passes through {cut}, so there {verb} only "
        f"{counted(shortage.paths, 'disjoint path')} where f = {f} needs {2 * f + 1}"
    )


def _enforce_legs(graph: Graph, f: int) -> None:
    """Apply the limit on legs to a lower bound from distances, which are far faster to find."""
    edges = np.eye(graph.n, dtype=np.float32)
    edges[tuple(graph.edges.T)] = 1
    reached = edges > 0
    distance = 1
    legs = 0
    while not reached.all():
        new = (reached @ edges > 0) & ~reached
        if not new.any():
            break
        reached = reached | new
        distance += 1
        legs += int(new.sum()) * distance * min(2 * f + 1, graph.n)
        limits.LEGS.enforce(legs, USE_SHORTER_ROUTES, "graph", at_least=True)


def _routes(graph: Graph, f: int) -> tuple[list[Route], ScenarioError | None]:
    """The routes for `f` faults, or else for as many as the graph tolerates, for a forced run."""
    failed_condition = None
    for faults in [f, *reversed(range(min(f, graph.n)))]:
        routes = find_routes(graph, faults)
        if not isinstance(routes, Shortage):
            return sorted(chain.from_iterable(routes.values())), failed_condition
        if failed_condition is None:
            cause = explain_shortage(graph, faults, routes)
            failed_condition = ScenarioError(cause, "Add edges, or lower f.", "graph")
    return [], failed_condition
