"""The shape of Algorithm 1's broadcast on a graph: its routes, its agreement and its frames."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from byzopt_model import limits
from byzopt_model.bundle import AgreementName, Route
from byzopt_model.conditions.routes import Shortage, find_routes
from byzopt_model.conditions.words import explain_shortage
from byzopt_model.errors import ScenarioError
from byzopt_model.graph import Graph
from byzopt_model.vectors import COORDINATE

_ENTRIES_PER_FRAME = 1000
"""Handling so many entries costs as much as sending one more frame."""

_MOST_NUMBERS = 1_000_000


@dataclass(frozen=True, eq=False)
class Broadcast:
    agreement: AgreementName
    routes: list[Route]
    exchange_hops: int
    hops: int
    frame_bytes: int
    entries: int
    """Handled by all agents together in the busiest exchange."""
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


def frame_bytes(messages: int, width: int, dimension: int) -> int:
    """The largest legal frame, in which every entry is distinct. Five bytes hold any varint."""
    return 32 + messages * (5 + width * (11 + COORDINATE.itemsize * dimension))


def plan_broadcast(graph: Graph, f: int, wanted: str, dimension: int) -> Broadcast:
    n = graph.n
    agreement = quicker_agreement(n, f, dimension)
    if wanted != "auto":
        agreement = "eig" if wanted == "eig" else "king"
    remedy = 'Use agreement = "king".' if agreement == "eig" and f > 1 else "Use fewer agents."
    exchanges = widths(agreement, n, min(f, 20) if agreement == "eig" else f)
    entries = n * n * sum(exchanges)
    limits.AGREEMENT_ENTRIES.enforce(min(entries, 10**18), remedy, "agreement")

    _enforce_legs(graph, f)
    routes, flaw = _routes(graph, f)
    legs = Counter(leg for route in routes for leg in enumerate(pairwise(route)))
    largest = frame_bytes(1 + max(legs.values(), default=0), max(exchanges), dimension)
    limits.FRAME_BYTES.enforce(largest, "Use fewer coordinates, or a denser graph.", "dimension")
    exchange_hops = max(map(len, routes), default=2) - 1
    busiest = (len(graph.edges) + legs.total()) * max(exchanges)
    hops = exchange_hops * len(exchanges)
    return Broadcast(agreement, routes, exchange_hops, hops, largest, busiest, flaw)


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
