"""What `quorum` needs: `2f+1` holders of each function, fans to the others, and one start."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from byzopt_algorithms.assignments import build_assignment
from byzopt_algorithms.broadcast.plan import lack_of_paths
from byzopt_algorithms.planning import Design, Obstacle, Task, Traffic, frame_bytes
from byzopt_algorithms.quorum.placement import Fans, fans_from, place
from byzopt_algorithms.quorum.settings import Path, QuorumSettings
from byzopt_model import limits
from byzopt_model.errors import ScenarioError, counted, listed
from byzopt_model.graph import Graph
from byzopt_model.vectors import COORDINATE

_KINKED_DECAY = 0.6

_BOUND = 1e-12
"""The agents' sum is exact, but the coordinator may round a user's function differently."""

_WINDOW_ROUNDS = range(8, 257)
_WINDOW_BYTES = 2**26
"""An agent keeps frames for as many rounds as fit into this, within those limits."""


def plan(task: Task) -> Design:
    graph, k = task.graph, task.k
    if task.starts_differ:
        remedy = 'Give one start for all, or use algorithm = "coded", which agrees on one.'
        raise ScenarioError(
            "quorum has no agreement, so agents cannot start apart", remedy, "start"
        )
    limits.LEGS.enforce(k * (2 * task.f + 1) * graph.n, "Use fewer functions or agents.", "graph")
    placed = _placed(task)
    assignment = np.zeros((k, graph.n))
    for function, fans in enumerate(placed):
        assignment[function, list(fans.holders)] = 1
    held = [np.flatnonzero(column).tolist() for column in assignment.T]
    settings = [QuorumSettings(k, own, [], task.magnitude, task.digests) for own in held]
    legs = Counter[tuple[int, int]]()
    for function, fans in enumerate(placed):
        for agents in _needed(fans, task.f):
            legs.update(pairwise(agents))
            for agent in agents:
                settings[agent].paths.append(Path(function, agents))
    most = max(legs.values(), default=1)
    largest = frame_bytes(most, 1, task.dimension) + 5 * most
    limits.FRAME_BYTES.enforce(largest, "Use fewer coordinates or functions.", "dimension")
    kept = (k + max(len(each.paths) for each in settings)) * COORDINATE.itemsize * task.dimension
    return Design(
        assignment / np.maximum(1, assignment.sum(axis=0)),
        Traffic(max(fans.hops for fans in placed), largest, legs.total(), most),
        settings,
        decay=(_KINKED_DECAY if task.kinked else 0.0) if task.decay is None else task.decay,
        window=min(max(_WINDOW_BYTES // kept, _WINDOW_ROUNDS[0]), _WINDOW_ROUNDS[-1]),
        bound=_BOUND * k,
        flaws=list(_flaws(task, placed))[:1],
    )


def obstacle(graph: Graph, f: int, sparsity: int, seconds: float) -> Obstacle | None:
    """Wherever the holders are placed: so no `2f` agents may separate any agent from another."""
    if graph.n < 2 * f + 1:
        return Obstacle(f"f = {f} needs {2 * f + 1:,} agents, and the graph has {graph.n:,}")
    return lack_of_paths(graph, f, seconds)


def _placed(task: Task) -> list[Fans]:
    if task.assignment.automatic:
        return place(task.graph, task.k, task.f)
    matrix = build_assignment(task.assignment, task.k, task.graph.n, task.f)
    return [fans_from(task.graph, np.flatnonzero(row).tolist(), task.f) for row in matrix]


def _needed(fans: Fans, f: int) -> Iterator[tuple[int, ...]]:
    """A copy for a fellow holder only adds an accuser. Most holders have enough without those."""
    direct = Counter(
        path[0] for path in fans.paths if len(path) == 2 and path[1] not in fans.holders
    )
    # Among so many, `f+1` are honest if the holder is not.
    return (path for path in fans.paths if path[-1] not in fans.holders or direct[path[0]] < 2 * f)


def _flaws(task: Task, placed: list[Fans]) -> Iterator[ScenarioError]:
    names, f, wanted = task.graph.agents, task.f, 2 * task.f + 1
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
            why = "no path leads there"
            if cut.through:
                through = listed(names[agent] for agent in cut.through)
                why = f"every path meets the cut {{{through}}}, and f = {f} needs {wanted} apart"
            cause = (
                f"function {function} has no fan from {holders} to agent {names[cut.agent]}: {why}"
            )
            yield ScenarioError(cause, "Add edges, let that agent hold it, or lower f.", "graph")
