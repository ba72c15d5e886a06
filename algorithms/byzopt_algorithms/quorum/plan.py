"""What `quorum` needs: `2f+1` holders of each function, fans to the others, and a common start."""

import random
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from byzopt_algorithms.assignments import build_assignment
from byzopt_algorithms.broadcast.fans import find_fan, hops_to
from byzopt_algorithms.broadcast.plan import connectivity_obstacle
from byzopt_algorithms.broadcast.routes import find_shortage
from byzopt_algorithms.planning import Design, Obstacle, Task, Traffic, frame_bytes
from byzopt_algorithms.quorum.settings import Path, QuorumSettings
from byzopt_model import limits
from byzopt_model.errors import ScenarioError, counted, listed
from byzopt_model.network.graph import Graph
from byzopt_model.vectors import COORDINATE

_TRIES = 12
_SEARCH_FANS = 20_000
"""Fewer placements are tried where they would take more flows than this."""

_DISTANCE_STEPS = 10_000_000
"""The distances between all agents are found only if that visits at most this many edges."""

_USE_SHORTER_FANS = "Use fewer functions, or a denser or smaller graph."

_NON_SMOOTH_DECAY = 0.6

_BOUND = 1e-12
"""The agents' sum is exact, but the coordinator may round a user's function differently."""

_WINDOW_ROUNDS = range(8, 257)
_WINDOW_BYTES = 2**26
"""An agent keeps frames for as many rounds as fit into this, within `_WINDOW_ROUNDS`."""


class Cut(NamedTuple):
    """Every path from the holders to `agent` starts at or passes through one of `through`."""

    agent: int
    through: tuple[int, ...]


class Fans(NamedTuple):
    """The fans of one function."""

    holders: tuple[int, ...]
    paths: list[tuple[int, ...]]
    """From a holder to a receiver. Each edge from a holder is a path, even to another holder."""
    cut: Cut | None
    """For the first agent that lacks paths."""
    abandoned: bool = False
    """Whether the search stopped early, because these paths alone pass the limit on legs."""

    @property
    def hops(self) -> int:
        return max(map(len, self.paths), default=2) - 1


def fans_from(graph: Graph, holders: Sequence[int], f: int) -> Fans:
    ends = set(holders)
    wanted = 2 * f + 1
    cut = None
    paths = [(holder, to) for holder in sorted(ends) for to in graph.receivers[holder]]
    longer: list[tuple[int, ...]] = []
    legs_left = limits.LEGS.since(2).most
    for agent in sorted(set(range(graph.n)) - ends):
        direct = ends.intersection(graph.senders[agent])
        if len(direct) < wanted:
            # No path passes through a holder, so the direct ones meet none of the others.
            fan = find_fan(graph.senders, agent, ends, wanted)
            relayed = [path[::-1] for path in fan.paths if path[-1] not in direct]
            longer += relayed
            legs_left -= _legs(relayed)
            if len(fan.paths) < wanted and cut is None:
                cut = Cut(agent, fan.cut)
            if legs_left < 0:
                break
    return Fans(tuple(sorted(ends)), [*paths, *longer], cut, abandoned=legs_left < 0)


def place(graph: Graph, k: int, f: int) -> list[Fans]:
    """Greedily assign each function to the least loaded agents, preferring short fans."""
    _enforce_distances(graph, k, f)
    return _within_limit(_greedy_fans(graph, k, f), f)


def _enforce_distances(graph: Graph, k: int, f: int) -> None:
    """Apply the limit on legs to a lower bound for any placement, before any flow is computed.

    Each of a function's `2f+1` holders has a path to every agent but the `2f` other holders.
    """
    if graph.n * len(graph.edges) > _DISTANCE_STEPS:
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


def _within_limit(each_function: Iterable[Fans], f: int) -> list[Fans]:
    """Collects the fans, and stops with an error as soon as they pass the limit on legs."""
    placed = []
    legs = 0
    for fans in each_function:
        legs += _legs(_needed_paths(fans, f))
        limits.LEGS.since(2).enforce(legs, _USE_SHORTER_FANS, "graph", at_least=True)
        placed.append(fans)
    return placed


def _legs(paths: Iterable[tuple[int, ...]]) -> int:
    return sum(len(path) - 1 for path in paths)


def _greedy_fans(graph: Graph, k: int, f: int) -> Iterator[Fans]:
    loads = [0] * graph.n
    tries = 1 if graph.complete else max(1, min(_TRIES, _SEARCH_FANS // (k * graph.n)))

    def cost(fans: Fans) -> tuple[bool, bool, int, int, int]:
        load = sum(loads[holder] for holder in fans.holders)
        return fans.abandoned, fans.cut is not None, load, fans.hops, sum(map(len, fans.paths))

    for function in range(k):
        best = min(_candidates(graph, loads, f, function, tries), key=cost)
        yield best
        for holder in best.holders:
            loads[holder] += 1


def _candidates(graph: Graph, loads: list[int], f: int, seed: int, tries: int) -> Iterator[Fans]:
    rng = random.Random(seed)
    order = list(range(graph.n))
    wanted = 2 * f + 1
    for _ in range(tries):
        least_loaded_first = sorted(order, key=loads.__getitem__)
        fixed: list[int] = []
        while True:
            holders = list(dict.fromkeys([*fixed, *least_loaded_first]))[:wanted]
            fans = fans_from(graph, holders, f)
            yield fans
            if fans.cut is None or len(fixed) == wanted or graph.n < wanted:
                break
            fixed.append(fans.cut.agent)  # an agent that has no fan needs none if it is a holder
        rng.shuffle(order)


def plan(task: Task) -> Design:
    graph = task.graph
    k = task.k
    if task.starts_differ:
        remedy = 'Give one start for all, or use algorithm = "coded", which agrees on one.'
        cause = "quorum has no agreement protocol, so all agents need the same start"
        raise ScenarioError(cause, remedy, "start")
    limits.LEGS.enforce(k * (2 * task.f + 1) * graph.n, "Use fewer functions or agents.", "graph")
    placed = _placement(task)
    assignment = np.zeros((k, graph.n))
    for function, fans in enumerate(placed):
        assignment[function, list(fans.holders)] = 1
    held = [np.flatnonzero(column).tolist() for column in assignment.T]
    settings = [QuorumSettings(k, own, [], task.magnitude, task.digests) for own in held]
    legs = Counter[tuple[int, int]]()
    for function, fans in enumerate(placed):
        for agents in _needed_paths(fans, task.f):
            legs.update(pairwise(agents))
            for agent in agents:
                settings[agent].paths.append(Path(function, agents))
    legs_per_edge = max(legs.values(), default=1)
    largest_frame = frame_bytes(legs_per_edge, 1, task.dimension) + 5 * legs_per_edge
    limits.FRAME_BYTES.enforce(largest_frame, "Use fewer coordinates or functions.", "dimension")
    vectors_per_round = k + max(len(each.paths) for each in settings)
    bytes_per_round = vectors_per_round * COORDINATE.itemsize * task.dimension
    decay = task.decay
    if decay is None:
        decay = _NON_SMOOTH_DECAY if task.non_smooth else 0.0
    return Design(
        assignment / np.maximum(1, assignment.sum(axis=0)),
        Traffic(max(fans.hops for fans in placed), largest_frame, legs.total(), legs_per_edge),
        settings,
        decay=decay,
        window=min(max(_WINDOW_BYTES // bytes_per_round, _WINDOW_ROUNDS[0]), _WINDOW_ROUNDS[-1]),
        bound=_BOUND * k,
        failed_conditions=list(_failed_conditions(task, placed))[:1],
    )


def obstacle(graph: Graph, f: int, sparsity: int, seconds: float) -> Obstacle | None:
    """For any placement of holders, so no `2f` agents may separate one agent from another."""
    if graph.n < 2 * f + 1:
        return Obstacle(f"f = {f} needs {2 * f + 1:,} agents, and the graph has {graph.n:,}")
    return connectivity_obstacle(graph, f, seconds)


def _placement(task: Task) -> list[Fans]:
    if task.assignment.automatic:
        return place(task.graph, task.k, task.f)
    matrix = build_assignment(task.assignment, task.k, task.graph.n, task.f)
    holders = (np.flatnonzero(row).tolist() for row in matrix)
    return _within_limit((fans_from(task.graph, each, task.f) for each in holders), task.f)


def _needed_paths(fans: Fans, f: int) -> Iterator[tuple[int, ...]]:
    """The paths to use. One between holders only adds an accuser, and most holders have enough."""
    direct = Counter(
        path[0] for path in fans.paths if len(path) == 2 and path[1] not in fans.holders
    )
    # Of `2f` direct receivers, `f+1` are honest if the holder is not.
    return (path for path in fans.paths if path[-1] not in fans.holders or direct[path[0]] < 2 * f)


def _failed_conditions(task: Task, placed: list[Fans]) -> Iterator[ScenarioError]:
    names = task.graph.agents
    f = task.f
    wanted = 2 * task.f + 1
    if len(names) < wanted:
        cause = f"too few agents: at f = {f}, {wanted} are needed, and there are {len(names)}"
        yield ScenarioError(cause, "Add agents or lower f.", "graph")
    for function, fans in enumerate(placed):
        if len(fans.holders) < wanted:
            cause = (
                f"function {function} is held by {counted(len(fans.holders), 'agent')}, and "
                f"{wanted} are needed to outvote {f}"
            )
            yield ScenarioError(cause, 'Add holders, or use kind = "auto".', "assignment")
        elif cut := fans.cut:
            holders = listed(names[holder] for holder in fans.holders)
            why = "there is no path"
            if cut.through:
                through = listed(names[agent] for agent in cut.through)
                why = (
                    f"every path meets the cut {{{through}}}, "
                    f"and f = {f} needs {wanted} disjoint paths"
                )
            cause = (
                f"function {function} has no fan from {holders} to agent {names[cut.agent]}: {why}"
            )
            yield ScenarioError(cause, "Add edges, make that agent a holder, or lower f.", "graph")
