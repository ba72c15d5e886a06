"""What a user's algorithm needs. A dry run shows its exchanges, and whether it broadcasts."""

import math
from collections.abc import Iterator

import numpy as np

from byzopt_algorithms.assignments import RequestedAssignment, build_assignment
from byzopt_algorithms.broadcast.plan import Broadcast, plan_broadcast, too_few_agents
from byzopt_algorithms.custom.dry_run import Findings, Rehearsal
from byzopt_algorithms.custom.program import Invariant, Program
from byzopt_algorithms.custom.settings import CustomSettings, Surroundings
from byzopt_algorithms.planning import Design, Task, Traffic, frame_bytes
from byzopt_model import limits
from byzopt_model.assignment import Assignment
from byzopt_model.errors import ScenarioError, counted
from byzopt_model.functions.terms import Mixture
from byzopt_model.network.graph import Graph
from byzopt_model.plugins.family import Plugin
from byzopt_model.plugins.guard import mistakes_in
from byzopt_model.plugins.state import state_limit
from byzopt_model.vectors import COORDINATE, Matrix


def plan(task: Task) -> Design:
    plugin: Plugin = task.keys["algorithm"]
    assignment = _assignment(task)
    decay = task.decay or 0.0
    surroundings = [_surroundings(task, assignment, agent) for agent in range(task.graph.n)]
    with mistakes_in("algorithm"):
        found = _dry_run(task, assignment, decay, surroundings)
    broadcast = None
    if sizes := [each.sizes for each in found.exchanges if each.is_broadcast]:
        dimension = max(map(max, sizes)) // COORDINATE.itemsize
        broadcast = plan_broadcast(task, dimension, vectors=max(map(len, sizes)))
    state_bytes = state_limit(task.dimension, found.state_bytes)
    return Design(
        Assignment.of(assignment),
        _traffic(task.graph, found, broadcast),
        settings=[
            CustomSettings(
                each,
                found.exchanges,
                state_bytes,
                broadcast.settings[each.index] if broadcast else None,
            )
            for each in surroundings
        ],
        plugins={"algorithm": plugin} | ({"agreement": broadcast.agreement} if broadcast else {}),
        choices=broadcast.choices if broadcast else {},
        decay=decay,
        failed_conditions=list(_failed_conditions(task, broadcast)),
        unmet=[found.broken] if found.broken else [],
        value_bytes=sum(found.exchanges[0].sizes),
        state_bytes=state_bytes,
    )


def _assignment(task: Task) -> Matrix:
    k = task.k
    n = task.graph.n
    wanted = task.assignment
    if wanted.automatic:
        if k != n:
            cause = (
                f"by default each of the {n} agents has a function of its own, "
                f"and the problem has {counted(k, 'function')}"
            )
            remedy = f'Give it {n} functions or parts, or set assignment.kind = "sparse".'
            raise ScenarioError(cause, remedy, "assignment")
        wanted = RequestedAssignment("identity")
    return build_assignment(wanted, k, n, task.f)


def _surroundings(task: Task, assignment: Matrix, agent: int) -> Surroundings:
    graph = task.graph
    problem = task.dry_run
    held = assignment[:, agent]
    curvatures = np.array(problem.curvatures)
    return Surroundings(
        index=agent,
        senders=graph.senders[agent],
        receivers=graph.receivers[agent],
        f=task.f,
        weights=_metropolis_weights(graph, agent),
        share=float((held * problem.shares).sum()),
        curvature=float((held * curvatures).sum()) if curvatures[held > 0].all() else None,
        has_batches=problem.has_batches,
        seed=problem.seed,
    )


def _metropolis_weights(graph: Graph, agent: int) -> dict[int, float]:
    """Degrees count senders, so that the weights sum to 1 on a directed graph too."""
    senders = graph.senders
    weights = {
        sender: 1 / (1 + max(len(senders[agent]), len(senders[sender])))
        for sender in senders[agent]
    }
    weights[agent] = 1 - math.fsum(weights.values())
    return dict(sorted(weights.items()))


def _dry_run(
    task: Task, assignment: Matrix, decay: float, surroundings: list[Surroundings]
) -> Findings:
    plugin: Plugin = task.keys["algorithm"]
    problem = task.dry_run
    functions = problem.functions()
    steps = problem.steps(Assignment.of(assignment), decay)

    def program_of(agent: int) -> Program:
        own = Mixture(zip(assignment[:, agent].tolist(), functions, strict=True))
        names = task.graph.agents
        return Program(plugin, names, surroundings[agent], own, steps, problem.starts[agent])

    invariant = Invariant(plugin) if task.algorithm.has_invariant else None
    rehearsal = Rehearsal(task.graph, program_of, problem.starts)
    return rehearsal.run(problem.rounds, task.algorithm.lockstep, invariant)


def _traffic(graph: Graph, found: Findings, broadcast: Broadcast | None) -> Traffic:
    parts = []
    for layout in found.exchanges:
        if layout.is_broadcast and broadcast:
            parts.append(broadcast.traffic)
        else:
            width = len(layout.sizes)
            largest = frame_bytes(1, width, max(layout.sizes) // COORDINATE.itemsize)
            limits.FRAME_BYTES.enforce(largest, "Send fewer numbers.", "algorithm")
            parts.append(Traffic(1, largest, width * len(graph.edges)))
    return Traffic(
        hops=sum(each.hops for each in parts),
        frame_bytes=max(each.frame_bytes for each in parts),
        entries=max(each.entries for each in parts),
        backlog=max(each.backlog for each in parts),
        work_s=found.work_s + max(each.work_s for each in parts),
        first_bytes=parts[0].first_bytes or parts[0].frame_bytes,
    )


def _failed_conditions(task: Task, broadcast: Broadcast | None) -> Iterator[ScenarioError]:
    n = task.graph.n
    f = task.f
    if broadcast:
        yield from filter(None, [too_few_agents(task), broadcast.failed_condition])
    elif n <= 2 * f:
        cause = (
            f"too few agents: at f = {f}, {2 * f + 1} are needed for the honest ones to decide "
            f"whether a round commits (2f + 1), and there are {n}"
        )
        yield ScenarioError(cause, "Add agents or lower f.", "graph")
