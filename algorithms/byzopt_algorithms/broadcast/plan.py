"""Plans the broadcast on a graph: its routes, its agreement protocol and its frame sizes."""

from collections import Counter
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from byzopt_algorithms.broadcast import AGREEMENTS, guarded
from byzopt_algorithms.broadcast.agreement import BuiltInAgreement
from byzopt_algorithms.broadcast.dry_run import Findings, dry_run
from byzopt_algorithms.broadcast.eig import Eig
from byzopt_algorithms.broadcast.endpoint import BroadcastSettings
from byzopt_algorithms.broadcast.ideal import is_ideal
from byzopt_algorithms.broadcast.relay import Route
from byzopt_algorithms.broadcast.routes import (
    USE_SHORTER_ROUTES,
    Shortage,
    find_routes,
    find_shortage,
)
from byzopt_algorithms.planning import Obstacle, Task, Traffic, frame_bytes
from byzopt_model import limits
from byzopt_model.errors import ScenarioError, counted, listed
from byzopt_model.network.graph import Graph
from byzopt_model.plugins.family import Plugin
from byzopt_model.plugins.guard import mistakes_in
from byzopt_model.vectors import COORDINATE, DIGEST_BYTES

_ENTRIES_PER_FRAME = 1000
"""Handling this many entries costs as much as sending one more frame."""

_MAX_EIG_FLOATS = 1_000_000
"""`auto` picks `eig` only if a round's messages from one agent hold at most this many floats."""


@dataclass(frozen=True, eq=False)
class Broadcast:
    agreement: Plugin
    settings: list[BroadcastSettings]
    """By agent."""
    traffic: Traffic
    failed_condition: ScenarioError | None
    optimistic_hops: int = 0
    """Those of the first exchange, if the protocol is built in and has more."""

    @property
    def choices(self) -> dict[str, str]:
        return {"agreement": self.agreement.kind} if self.agreement.built_in else {}


def faster_agreement(n: int, f: int, dimension: int) -> Plugin:
    """`eig`, unless its entries cost more than the extra exchanges of phase king."""
    entries = sum(Eig().widths(n, f))
    cheaper = entries <= _ENTRIES_PER_FRAME * (2 * f + 5)
    within_limit = n * n * entries <= limits.AGREEMENT_ENTRIES.most
    # Byzantine agents can make every entry a different vector, and the deadline must cover that.
    small = entries * dimension <= _MAX_EIG_FLOATS
    return Plugin("eig" if f <= 1 or (cheaper and within_limit and small) else "king")


def plan_broadcast(task: Task, dimension: int, vectors: int = 1) -> Broadcast:
    """For values that consist of up to that many `vectors`, each of up to that `dimension`."""
    graph = task.graph
    n = graph.n
    f = task.f
    plugin: Plugin | None = task.keys["agreement"]
    if plugin and is_ideal(task.keys):
        traffic = Traffic(1, frame_bytes(1, vectors, dimension), 0)
        return Broadcast(plugin, [BroadcastSettings(n, 1, [])] * n, traffic, None)
    has_echoes = 0 < f < n - 1
    digests = task.digests and has_echoes and vectors == 1 and (not plugin or plugin.built_in)
    echo_dimension = DIGEST_BYTES // COORDINATE.itemsize if digests else dimension
    plugin = plugin or faster_agreement(n, f, echo_dimension * vectors)
    agreement = AGREEMENTS.make(plugin) if plugin.built_in else None
    found = Findings([], 0.0)
    if isinstance(agreement, BuiltInAgreement):
        exchanges = agreement.widths(n, f)
        entries = min(n * n * sum(exchanges) * vectors, 10**18)
        limits.AGREEMENT_ENTRIES.enforce(entries, agreement.remedy(f), "agreement")
    else:
        with mistakes_in("agreement"):
            found = dry_run(plugin, n, f, dimension * vectors)
        exchanges = guarded.widths(found.patterns)
    exchanges = [width * vectors for width in exchanges]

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
    settings = [BroadcastSettings(n, exchange_hops, [], digests, found.patterns) for _ in range(n)]
    for route in routes:
        for agent in route:
            settings[agent].routes.append(route)
    backlog = exchange_hops if digests else 0
    hops = exchange_hops * len(exchanges)
    first_messages = 1 + max((count for (hop, _), count in legs.items() if not hop), default=0)
    first_bytes = frame_bytes(first_messages, exchanges[0], dimension)
    traffic = Traffic(
        hops, largest_frame, busiest, backlog=backlog, work_s=found.work_s, first_bytes=first_bytes
    )
    optimistic_hops = exchange_hops if plugin.built_in and len(exchanges) > 1 else 0
    return Broadcast(plugin, settings, traffic, failed_condition, optimistic_hops)


def too_few_agents(task: Task) -> ScenarioError | None:
    n = task.graph.n
    f = task.f
    needed, why = agents_needed(task)
    if n >= needed:
        return None
    cause = f"too few agents: at f = {f}, {needed} are needed for {why}, and there are {n}"
    remedy = "Add agents or lower f."
    if n > 2 * f:
        remedy += ' In the simulator, agreement = "ideal" needs only 2f + 1.'
    return ScenarioError(cause, remedy, "graph")


def agents_needed(task: Task) -> tuple[int, str]:
    """By the broadcast, and what for."""
    if is_ideal(task.keys):
        return 2 * task.f + 1, "an honest majority (2f + 1)"
    return 3 * task.f + 1, "agreement (3f + 1)"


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
