"""What `robust` needs: a broadcast, a function for each agent, and an aggregator that suits `n`."""

import math
from collections.abc import Iterator

from byzopt_algorithms.assignments import build_assignment, repetition
from byzopt_algorithms.broadcast.plan import obstacle, plan_broadcast, too_few_agents
from byzopt_algorithms.planning import Design, Task
from byzopt_algorithms.robust.aggregators import AGGREGATORS, Aggregation
from byzopt_algorithms.robust.aggregators.builtin import SubsetSearch
from byzopt_algorithms.robust.aggregators.stage import Stage
from byzopt_algorithms.robust.legacy import weaknesses
from byzopt_algorithms.robust.settings import RobustSettings
from byzopt_model import limits
from byzopt_model.assignment import Assignment
from byzopt_model.errors import ScenarioError, counted
from byzopt_model.plugins.guard import mistakes_in
from byzopt_model.vectors import Matrix

__all__ = ["obstacle", "plan"]

_INEXACT = (
    "robust is not exact: no two agents share a function, so it promises only that honest agents "
    "hold the same estimate, and no optimum"
)


def plan(task: Task) -> Design:
    aggregation: Aggregation = task.keys["aggregator"]
    assignment = _assignment(task)
    vectors = _output_count(aggregation, task, task.graph.n, shrinks=False)
    if issubclass(AGGREGATORS.find(aggregation.aggregator.kind), SubsetSearch):
        _enforce_subset_limit(vectors, task.f, limits.SUBSET_DISTANCES)
        if vectors > 2 * task.f:
            most = _most_vectors(aggregation, task)
            _enforce_subset_limit(most, task.f, limits.SUBSET_DISTANCES.since(2))
    broadcast = plan_broadcast(task, task.dimension)
    legacy = task.rules == 1
    unmet = [_INEXACT]
    if legacy:
        unmet += weaknesses(aggregation, task.graph.n, task.f)
    return Design(
        Assignment.of(assignment),
        broadcast.traffic,
        settings=[RobustSettings(each, legacy) for each in broadcast.settings],
        plugins={"agreement": broadcast.agreement, **aggregation.by_key()},
        choices=broadcast.choices,
        decay=task.decay or 0.0,
        optimistic_hops=broadcast.optimistic_hops,
        first_round=0 if task.starts_differ else 1,
        failed_conditions=[
            *_failed_conditions(task, vectors),
            *filter(None, [broadcast.failed_condition]),
        ],
        unmet=unmet,
    )


def _assignment(task: Task) -> Matrix:
    k = task.k
    n = task.graph.n
    if k != n:
        cause = f"robust gives each of the {n} agents a function of its own, and there are {k}"
        remedy = (
            f"For a table, set problem.parts = {n}, or split by a column with {n} levels. "
            f"Otherwise list {n} functions, or change the number of agents."
        )
        raise ScenarioError(cause, remedy, "problem")
    if task.assignment.automatic:
        return repetition(n, n)
    assignment = build_assignment(task.assignment, n, n, task.f)
    held = assignment > 0
    if (held.sum(axis=0) != 1).any() or (held.sum(axis=1) != 1).any():
        cause = "under robust each agent holds one function, which no other holds"
        remedy = 'Remove the assignment, or use algorithm = "coded".'
        raise ScenarioError(cause, remedy, "assignment")
    return assignment


def _output_count(aggregation: Aggregation, task: Task, count: int, shrinks: bool) -> int:
    """How many of `count` vectors reach the aggregator. Built-in buckets may be left to shrink."""
    tolerated = min(task.f, (count - 1) // 2)
    for at, each in enumerate(aggregation.before):
        f = tolerated if shrinks or not each.built_in else 0
        with mistakes_in(f"aggregator.before[{at}]"):
            count = Stage(each).output_count(count, task.dimension, f)
    return count


def _most_vectors(aggregation: Aggregation, task: Task) -> int:
    """Silent agents can shrink the buckets, and so leave the aggregator more vectors, not fewer."""
    counts = range(task.graph.n - task.f, task.graph.n + 1)
    return max(_output_count(aggregation, task, count, shrinks=True) for count in counts)


def _enforce_subset_limit(vectors: int, f: int, limit: limits.Limit) -> None:
    f = min(f, vectors)
    distances = min(math.comb(vectors, f) * (vectors - f) ** 2, 10**18)
    remedy = "Use fewer agents, a lower f, or another aggregator, such as multi_krum or caf."
    limit.enforce(distances, remedy, "aggregator.kind")


def _failed_conditions(task: Task, vectors: int) -> Iterator[ScenarioError]:
    f = task.f
    if shortage := too_few_agents(task):
        yield shortage
    elif vectors <= 2 * f:
        cause = (
            f"preaggregation leaves {counted(vectors, 'vector')}, "
            f"and {task.keys['aggregator'].aggregator.name} needs {2 * f + 1} to outvote {f}"
        )
        yield ScenarioError(cause, "Use smaller buckets, or more agents.", "aggregator.before")
