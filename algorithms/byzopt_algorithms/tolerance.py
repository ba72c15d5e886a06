"""The largest f that each algorithm is proven to tolerate on a graph, and why one more fails.

A graph that tolerates f faulty agents tolerates fewer, so f is doubled until it fails and then
bisected. An f that is undecided in time bounds the search like a failure, but is reported as such.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from byzopt_algorithms import ALGORITHMS, part_of
from byzopt_algorithms.planning import Obstacle
from byzopt_model.network.graph import Graph


@dataclass(frozen=True)
class Tolerance:
    most: int | None
    """The largest f proven to work; None if not even f = 0 does."""
    obstacle: Obstacle
    """Why the next f fails, or that it is undecided."""


def largest_f(graph: Graph, sparsity: int = 1, seconds: float = 30.0) -> dict[str, Tolerance]:
    """By algorithm. Each may take half of the time that is left, and the last all of it."""
    end, tolerances = time.monotonic() + seconds, {}
    for position, (name, algorithm) in enumerate(ALGORITHMS.items(), start=1):
        against = partial(part_of(algorithm, "plan").obstacle, graph)
        kept_s = 0.0 if position == len(ALGORITHMS) else (end - time.monotonic()) / 2
        tolerances[name] = _largest(against, sparsity, end - kept_s)
    return tolerances


def _largest(against: Callable[..., Obstacle | None], sparsity: int, deadline: float) -> Tolerance:
    def attempt(f: int) -> Obstacle | None:
        # A leap keeps time in hand for the values that it skipped.
        return against(f, sparsity, (deadline - time.monotonic()) / (1 if f == works + 1 else 2))

    works, blocked = -1, 0
    while (obstacle := attempt(blocked)) is None:
        works, blocked = blocked, max(1, 2 * blocked)
    while blocked > works + 1:
        middle = (works + blocked) // 2
        if nearer := attempt(middle):
            blocked, obstacle = middle, nearer
        else:
            works = middle
    return Tolerance(works if works >= 0 else None, obstacle)
