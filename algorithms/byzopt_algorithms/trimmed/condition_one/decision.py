"""Decides Condition 1 exactly, or says that the time did not suffice. It never guesses.

"Fails" comes with a witness that was checked against the definition. "Holds" comes from a proof:
one of the quick tests, a search that tried everything, or an integer program without a solution.
The cheapest goes first.
"""

import time
from dataclasses import dataclass

from byzopt_algorithms.trimmed.condition_one import quick
from byzopt_algorithms.trimmed.condition_one.search import search
from byzopt_algorithms.trimmed.condition_one.solver import ask_solver
from byzopt_algorithms.trimmed.condition_one.witness import (
    Witness,
    refutes,
    source_size,
    with_second_group,
)
from byzopt_model.graph import Graph

__all__ = ["Decision", "Witness", "decide"]


@dataclass(frozen=True)
class Decision:
    holds: bool | None
    """None if it was not decided in time."""
    witness: Witness | None = None


def decide(graph: Graph, f: int, sparsity: int, seconds: float = 30.0) -> Decision:
    """Whether Algorithm 2 tolerates f faulty agents here, for every assignment of this sparsity."""
    try:
        witness = _find_witness(graph, f, sparsity, time.monotonic() + seconds)
    except TimeoutError:
        return Decision(None)
    if witness is None:
        return Decision(True)
    witness = with_second_group(graph, f, witness)
    if not refutes(graph, f, sparsity, witness):
        raise AssertionError(f"{witness} does not refute Condition 1 at {f=}, {sparsity=}")
    return Decision(False, witness)


def _find_witness(graph: Graph, f: int, sparsity: int, deadline: float) -> Witness | None:
    if (witness := quick.too_few_agents(graph.n, f, sparsity)) or graph.complete:
        return witness
    if f == 0:
        return quick.without_faults(graph, sparsity)
    if witness := quick.too_few_senders(graph, f):
        return witness

    # The sizes of closed group to look for; 0 where that way of failing is ruled out.
    too_small = source_size(f, sparsity) - 1
    # Groups stay closed as more agents turn faulty, so two of them can be taken to share n − f.
    smaller_half = (graph.n - f) // 2
    fewest = quick.fewest_members(graph, f)
    if too_small < fewest:
        too_small = 0
    if smaller_half < fewest or quick.never_splits(graph, f, deadline):
        smaller_half = 0
    if not too_small and not smaller_half:
        return None

    try:
        return search(graph, f, too_small, smaller_half, deadline)
    except TimeoutError:
        return ask_solver(graph, f, too_small, smaller_half, deadline)
