"""The fast tests of Condition 1. Each result is a proof, and they decide most graphs.

Those that return a witness show that the condition fails. The others rule out one of its two ways
of failing, by counting: a member of a closed group has all but 2f of its senders in the group,
since at most f are faulty and at most f are honest outsiders.
"""

import time

import numpy as np
from numpy.typing import NDArray

from byzopt_algorithms.trimmed.condition_one.witness import Witness, source_size
from byzopt_model.network.graph import Graph

MAX_PAIRWISE_AGENTS = 3_000
"""The most agents whose pairs are compared: one product of matrices then takes about a second."""


def too_few_agents(n: int, f: int, sparsity: int) -> Witness | None:
    """With f agents faulty and f left outside, the other n − 2f are closed on any graph."""
    if n - 2 * f >= source_size(f, sparsity):
        return None
    group = tuple(range(max(1, n - 2 * f)))
    return Witness(tuple(range(n - min(f, n - 1), n)), (group,))


def too_few_senders(graph: Graph, f: int) -> Witness | None:
    """An agent with at most 2f senders is closed by itself, which is too small for f ≥ 1."""
    agent = int(in_degrees(graph).argmin())
    senders = graph.edges[graph.edges[:, 1] == agent, 0].tolist()
    return Witness(tuple(senders[f:]), ((agent,),)) if len(senders) <= 2 * f else None


def without_faults(graph: Graph, sparsity: int) -> Witness | None:
    """The complete decision for f = 0, where the graph is its own only reduced graph."""
    reached: set[int] = set()
    root = 0
    for agent in range(graph.n):
        if agent not in reached:
            root = agent
            _reach(graph.receivers, root, reached)
    # No earlier root reaches the last one, so any agent that does is in its component: a source.
    source = tuple(sorted(_reach(graph.senders, root, set())))
    if unreached := set(range(graph.n)) - _reach(graph.receivers, root, set()):
        return Witness((), (tuple(sorted(unreached)), source))
    return Witness((), (source,)) if len(source) < sparsity else None


def min_group_size(graph: Graph, f: int) -> int:
    """No closed group is smaller: it contains a member, and all but 2f of that member's senders."""
    return int(in_degrees(graph).min()) - 2 * f + 1


def never_splits(graph: Graph, f: int, deadline: float) -> bool:
    """True only if no two agents can be in disjoint closed groups. Decides most dense graphs.

    Count each agent among its own senders. A sender common to two such agents is faulty, or an
    outsider to one of them, so they have at most 3f in common. And all but 2f senders of either are
    in its group, so must be separable from the other as well. Pairs that break a rule are
    eliminated until none is left, or none breaks one.
    """
    if graph.n > MAX_PAIRWISE_AGENTS:
        return False
    # Single precision counts exactly up to 2^24, and multiplies fastest.
    adjacency = np.eye(graph.n, dtype=np.float32)
    adjacency[graph.edges[:, 1], graph.edges[:, 0]] = 1
    in_group = adjacency.sum(axis=1, keepdims=True) - 2 * f
    separable = adjacency @ adjacency.T <= 3 * f
    np.fill_diagonal(separable, False)
    while separable.any() and time.monotonic() < deadline:
        supported = adjacency @ separable.astype(np.float32) >= in_group
        remaining = separable & supported & supported.T
        if np.array_equal(remaining, separable):
            break
        separable = remaining
    return not separable.any()


def in_degrees(graph: Graph) -> NDArray[np.intp]:
    return np.bincount(graph.edges[:, 1], minlength=graph.n)


def _reach(neighbours: list[list[int]], start: int, reached: set[int]) -> set[int]:
    """Add to `reached` every agent that `start` leads to through agents not yet in it."""
    reached.add(start)
    stack = [start]
    while stack:
        new = [agent for agent in neighbours[stack.pop()] if agent not in reached]
        reached.update(new)
        stack += new
    return reached
