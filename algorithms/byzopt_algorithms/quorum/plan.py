"""What `quorum` needs: `2f+1` holders of each function, fans to the others, and a common start."""

import math
from collections import Counter
from collections.abc import Container, Iterator, Sequence
from itertools import groupby, pairwise

from byzopt_algorithms.assignments import holders_of
from byzopt_algorithms.broadcast.plan import connectivity_obstacle
from byzopt_algorithms.planning import Design, Obstacle, Task, Traffic, frame_bytes
from byzopt_algorithms.protocol import TOTAL
from byzopt_algorithms.quorum.fans import Cut, Fans, checking_paths, legs_of, needed_paths
from byzopt_algorithms.quorum.placement import Placement, place, place_combiners
from byzopt_algorithms.quorum.settings import Combining, Path, QuorumSettings
from byzopt_model import limits
from byzopt_model.assignment import Assignment
from byzopt_model.errors import ScenarioError, counted, listed
from byzopt_model.network.graph import Graph
from byzopt_model.vectors import COORDINATE, DIGEST_BYTES

_NON_SMOOTH_DECAY = 0.6

_BOUND = 1e-12
"""The agents' sum is exact, but the coordinator may round a user's function differently."""

_WINDOW_ROUNDS = range(8, 257)
_WINDOW_BYTES = 2**26
"""An agent keeps frames for as many rounds as fit into this, within `_WINDOW_ROUNDS`."""

_COPY_BYTES = 256
"""What a combiner keeps about each copy, beside its vector. It gets one from every holder."""

_WORTHWHILE = 2
"""Combiners are recommended if they divide the traffic by this much."""


def plan(task: Task) -> Design:
    graph = task.graph
    k = task.k
    if task.starts_differ:
        remedy = 'Give one start for all, or use algorithm = "coded", which agrees on one.'
        cause = "quorum has no agreement protocol, so all agents need the same start"
        raise ScenarioError(cause, remedy, "start")
    given = None if task.assignment.automatic else holders_of(task.assignment, k, graph.n, task.f)
    placement = (place_combiners if task.keys.get("combiners") else place)(graph, k, task.f, given)
    total = placement.total
    settings = _settings(task, placement)
    paths = list(_combined_paths(task, placement, total) if total else _paths(task, placement))
    legs = Counter[tuple[int, int]]()
    for path in paths:
        legs.update(pairwise(path.agents))
        for agent in path.agents:
            settings[agent].paths.append(path)
    legs_per_edge = max(legs.values(), default=1)
    largest_frame = frame_bytes(legs_per_edge, 1, task.dimension) + 5 * legs_per_edge
    limits.FRAME_BYTES.enforce(largest_frame, "Use fewer coordinates or functions.", "dimension")
    hops = _hops(placement.functions) + (total.hops if total else 0)
    copies = k + max(len(each.paths) for each in settings)
    round_bytes = copies * (COORDINATE.itemsize * task.dimension + (_COPY_BYTES if total else 0))
    decay = task.decay
    if decay is None:
        decay = _NON_SMOOTH_DECAY if task.non_smooth else 0.0
    failed_conditions = list(_failed_conditions(task, placement))[:1]
    return Design(
        Assignment(k, [{j: 1 / len(each.held) for j in each.held} for each in settings]),
        Traffic(hops, largest_frame, legs.total(), legs_per_edge),
        settings,
        decay=decay,
        window=min(max(_WINDOW_BYTES // round_bytes, _WINDOW_ROUNDS[0]), _WINDOW_ROUNDS[-1]),
        bound=_BOUND * k,
        failed_conditions=failed_conditions,
        used=graph.subgraph(legs) if total else None,
        advice=[] if total or failed_conditions else list(_advice(task, placement, paths)),
    )


def obstacle(graph: Graph, f: int, sparsity: int, seconds: float) -> Obstacle | None:
    """For any placement of holders, so no `2f` agents may separate one agent from another."""
    if graph.n < 2 * f + 1:
        return Obstacle(f"f = {f} needs {2 * f + 1:,} agents, and the graph has {graph.n:,}")
    return connectivity_obstacle(graph, f, seconds)


def _settings(task: Task, placement: Placement) -> list[QuorumSettings]:
    """Without their paths."""
    combiners = set(placement.total.holders) if placement.total else None
    accusers = _accusers(task, placement)
    gathering_hops = _hops(placement.functions)
    settings = []
    for agent in range(task.graph.n):
        combining = None
        if combiners is not None:
            combining = Combining(agent in combiners, gathering_hops, _spares_vectors(task))
        magnitude = task.magnitude if agent in accusers else math.inf
        settings.append(QuorumSettings(task.k, [], [], magnitude, task.digests, combining))
    for function, fans in enumerate(placement.functions):
        for holder in fans.holders:
            settings[holder].held.append(function)
    return settings


def _hops(functions: Sequence[Fans]) -> int:
    return max(fans.hops for fans in functions)


def _accusers(task: Task, placement: Placement) -> Container[int]:
    """The agents that can tell a lie from rounding."""
    if placement.total and not task.portable:
        return set(placement.total.holders)
    return range(task.graph.n)


def _spares_vectors(task: Task) -> bool:
    """A receiver tells a digest from a vector by its length."""
    return task.digests and COORDINATE.itemsize * task.dimension > DIGEST_BYTES


def _paths(task: Task, placement: Placement) -> Iterator[Path]:
    for function, fans in enumerate(placement.functions):
        yield from (Path(function, agents) for agents in needed_paths(fans, task.f))


def _combined_paths(task: Task, placement: Placement, total: Fans) -> Iterator[Path]:
    accusers = _accusers(task, placement)
    for function, fans in (*enumerate(placement.functions), (TOTAL, total)):
        for first, (_, group) in enumerate(groupby(fans.paths, lambda agents: agents[-1])):
            fan = list(group)
            # A fan of a forced run may be too small to spare any path.
            is_whole = len(fan) == 2 * task.f + 1
            for turn, agents in enumerate(fan, first):
                yield Path(function, agents, turn if is_whole else None)
        # A combiner that lies about a gradient that only combiners hold has a false total.
        senders = total.holders if fans is total else sorted({agents[0] for agents in fans.paths})
        for turn, agents in enumerate(checking_paths(task.graph, fans, senders, accusers, task.f)):
            yield Path(function, agents, turn)


def _advice(task: Task, placement: Placement, paths: Sequence[Path]) -> Iterator[str]:
    """With the same holders, the total would take the paths of the first function."""
    wanted = 2 * task.f + 1
    combiners = set(placement.functions[0].holders)
    now = [path.agents for path in paths]
    kept = [path.agents for path in paths if not path.function or path.agents[-1] in combiners]
    if _spares_vectors(task):
        unit = "vectors"
        before = legs_of(now)
        after = legs_of(kept) * (task.f + 1) // wanted
    else:
        unit = "frames"
        before = _edges_of(now)
        after = _edges_of(kept)
    if before > _WORTHWHILE * after > 0:
        yield (
            f"combiners = true would cut a round from {before:,} {unit} to about {after:,}, with "
            "the same result. It adds a network delay, so it helps where bandwidth or CPU time "
            "sets the pace"
        )


def _edges_of(paths: Sequence[Sequence[int]]) -> int:
    return len({edge for path in paths for edge in pairwise(path)})


def _failed_conditions(task: Task, placement: Placement) -> Iterator[ScenarioError]:
    names = task.graph.agents
    f = task.f
    wanted = 2 * task.f + 1
    total = placement.total
    if len(names) < wanted:
        cause = f"too few agents: at f = {f}, {wanted} are needed, and there are {len(names)}"
        yield ScenarioError(cause, "Add agents or lower f.", "graph")
    for function, fans in enumerate(placement.functions):
        if len(fans.holders) < wanted:
            cause = (
                f"function {function} is held by {counted(len(fans.holders), 'agent')}, and "
                f"{wanted} are needed to outvote {f}"
            )
            yield ScenarioError(cause, 'Add holders, or use kind = "auto".', "assignment")
        elif fans.cut:
            lack = _missing_fan(task, fans, fans.cut, "combiner" if total else "agent")
            remedy = "Add edges, make that agent a holder, or lower f."
            yield ScenarioError(f"function {function} has {lack}", remedy, "graph")
    if total and total.cut:
        cause = f"the combiners' total has {_missing_fan(task, total, total.cut, 'agent')}"
        remedy = "Add edges, give the first function other holders (they combine), or lower f."
        yield ScenarioError(cause, remedy, "graph")


def _missing_fan(task: Task, fans: Fans, cut: Cut, role: str) -> str:
    names = task.graph.agents
    holders = listed(names[holder] for holder in fans.holders)
    why = "there is no path"
    if cut.through:
        through = listed(names[agent] for agent in cut.through)
        why = (
            f"every path meets the cut {{{through}}}, "
            f"and f = {task.f} needs {2 * task.f + 1} disjoint paths"
        )
    return f"no fan from {holders} to {role} {names[cut.agent]}: {why}"
