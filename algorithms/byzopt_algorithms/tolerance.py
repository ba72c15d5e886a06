"""The largest f that each algorithm is proven to tolerate on a graph, and why one more fails.

A graph that tolerates f faulty agents tolerates fewer, so f is doubled until it fails and then
bisected. An f whose check times out bounds the search like a failure, but is reported as such.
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
    max_f: int | None
    """The largest f proven to work; None if not even f = 0 does."""
    obstacle: Obstacle
    """Why the next f fails, or that it is undecided."""


def largest_f(graph: Graph, sparsity: int = 1, seconds: float = 30.0) -> dict[str, Tolerance]:
    """By algorithm. Each may take half of the time that is left, and the last all of it."""
    end = time.monotonic() + seconds
    tolerances = {}
    for position, (name, algorithm) in enumerate(ALGORITHMS.items(), start=1):
        find_obstacle = partial(part_of(algorithm, "plan").obstacle, graph)
        reserved_s = 0.0 if position == len(ALGORITHMS) else (end - time.monotonic()) / 2
        tolerances[name] = _largest(find_obstacle, sparsity, end - reserved_s)
    return tolerances


def _largest(
    find_obstacle: Callable[..., Obstacle | None], sparsity: int, deadline: float
) -> Tolerance:
    def attempt(f: int) -> Obstacle | None:
        seconds = deadline - time.monotonic()
        if f != tolerated + 1:
            seconds /= 2  # reserve time for the values that were skipped
        return find_obstacle(f, sparsity, seconds)

    tolerated = -1
    failing = 0
    while (obstacle := attempt(failing)) is None:
        tolerated = failing
        failing = max(1, 2 * failing)
    while failing > tolerated + 1:
        middle = (tolerated + failing) // 2
        if lower_obstacle := attempt(middle):
            failing = middle
            obstacle = lower_obstacle
        else:
            tolerated = middle
    return Tolerance(tolerated if tolerated >= 0 else None, obstacle)
