"""The largest f that each algorithm is proven to tolerate on a graph, and why one more fails.

A graph that tolerates f faulty agents tolerates fewer, so f is doubled until it fails and then
bisected. An f that is undecided in time bounds the search like a failure, but is reported as such.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from byzopt_model.conditions.condition_one import decide
from byzopt_model.conditions.routes import find_shortage
from byzopt_model.conditions.witness import Witness
from byzopt_model.conditions.words import explain_shortage, explain_witness
from byzopt_model.graph import Graph


@dataclass(frozen=True)
class Tolerance:
    most: int | None
    """The largest f proven to work; None if not even f = 0 does."""
    decided: bool
    """False if the next f was not decided in time."""
    reason: str
    """Why the next f fails, or that it is undecided."""
    witness: Witness | None = None


class _Obstacle(NamedTuple):
    reason: str
    decided: bool = True
    witness: Witness | None = None


def largest_f(graph: Graph, sparsity: int = 1, seconds: float = 30.0) -> dict[str, Tolerance]:
    """By algorithm. `coded` may take half of the time, and `trimmed` has all that is left."""
    start = time.monotonic()
    return {
        "coded": _largest(partial(_against_coded, graph), start + seconds / 2),
        "trimmed": _largest(partial(_against_trimmed, graph, sparsity), start + seconds),
    }


def _largest(against: Callable[[int, float], _Obstacle | None], deadline: float) -> Tolerance:
    def attempt(f: int) -> _Obstacle | None:
        # A leap keeps time in hand for the values that it skipped.
        return against(f, (deadline - time.monotonic()) / (1 if f == works + 1 else 2))

    works, blocked = -1, 0
    while (obstacle := attempt(blocked)) is None:
        works, blocked = blocked, max(1, 2 * blocked)
    while blocked > works + 1:
        middle = (works + blocked) // 2
        if nearer := attempt(middle):
            blocked, obstacle = middle, nearer
        else:
            works = middle
    most = works if works >= 0 else None
    return Tolerance(most, obstacle.decided, obstacle.reason, obstacle.witness)


def _against_coded(graph: Graph, f: int, seconds: float) -> _Obstacle | None:
    if graph.n < 3 * f + 1:
        return _Obstacle(f"f = {f} needs {3 * f + 1:,} agents, and the graph has {graph.n:,}")
    try:
        # Without faults the test is quick on any graph, so there is always some answer.
        shortage = find_shortage(graph, f, seconds) if f else find_shortage(graph, f)
    except TimeoutError:
        return _Obstacle(f"whether there are enough paths for f = {f} is undecided in time", False)
    return _Obstacle(explain_shortage(graph, f, shortage)) if shortage else None


def _against_trimmed(graph: Graph, sparsity: int, f: int, seconds: float) -> _Obstacle | None:
    decision = decide(graph, f, sparsity, seconds)
    if decision.witness:
        return _Obstacle(
            explain_witness(graph, f, sparsity, decision.witness), True, decision.witness
        )
    if decision.holds is None:
        return _Obstacle(f"whether Condition 1 holds for f = {f} is undecided in time", False)
    return None
