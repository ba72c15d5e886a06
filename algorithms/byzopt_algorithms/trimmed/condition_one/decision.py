"""Decides Condition 1 exactly, or reports a timeout. It never guesses.

"Fails" comes with a witness that was checked against the definition. "Holds" comes from a proof:
one of the fast tests, an exhaustive search, or an integer program without a solution.
The cheapest is tried first.
"""

import json
import subprocess
import sys
import time
from dataclasses import dataclass

from byzopt_algorithms.trimmed.condition_one import fast_checks
from byzopt_algorithms.trimmed.condition_one.search import search
from byzopt_algorithms.trimmed.condition_one.witness import (
    Witness,
    refutes,
    source_size,
    with_second_group,
)
from byzopt_model.errors import RunError
from byzopt_model.network.graph import Graph

__all__ = ["Decision", "Witness", "decide"]

MAX_TIMEOUT_S = 1_000_000.0
"""Stands for no timeout, in seconds. The system call that waits accepts little more."""


@dataclass(frozen=True)
class Decision:
    holds: bool | None
    """None after a timeout."""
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
    witness = fast_checks.too_few_agents(graph.n, f, sparsity)
    if witness or graph.complete:
        return witness
    if f == 0:
        return fast_checks.without_faults(graph, sparsity)
    if witness := fast_checks.too_few_senders(graph, f):
        return witness

    # The sizes of closed group to look for; 0 where that way of failing is ruled out.
    too_small = source_size(f, sparsity) - 1
    # Groups stay closed as more agents turn faulty, so two of them can be taken to share n − f.
    smaller_half = (graph.n - f) // 2
    min_size = fast_checks.min_group_size(graph, f)
    if too_small < min_size:
        too_small = 0
    if smaller_half < min_size or fast_checks.never_splits(graph, f, deadline):
        smaller_half = 0
    if not too_small and not smaller_half:
        return None

    try:
        return search(graph, f, too_small, smaller_half, deadline)
    except TimeoutError:
        return run_solver(graph, f, too_small, smaller_half, deadline)


def run_solver(
    graph: Graph, f: int, too_small: int, smaller_half: int, deadline: float
) -> Witness | None:
    """The answer of `program.solve`, from a child process. Raises TimeoutError at the deadline.

    HiGHS checks its clock only between stages, which on a large graph can take minutes. It cannot
    be interrupted, and writes stray lines to standard output from C. A child can be killed, and its
    output dropped. The child has its own timeout too, so it also ends if it is orphaned.
    """
    seconds = min(deadline - time.monotonic(), MAX_TIMEOUT_S)
    if seconds <= 0:
        raise TimeoutError
    # The child's timeout is the later one, so that only the parent's needs handling.
    request = json.dumps([graph.n, f, too_small, smaller_half, seconds + 1])
    try:
        child = subprocess.run(
            # -P keeps a user's files in the working folder from shadowing a library.
            [sys.executable, "-P", "-m", "byzopt_algorithms.trimmed.condition_one.program"],
            input=request.encode() + b"\n" + graph.edges.tobytes(),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            timeout=seconds,
        )
    except subprocess.TimeoutExpired:
        raise TimeoutError from None
    last_line = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    if child.returncode:
        cause = last_line or f"exit status {child.returncode}"
        raise RunError(f"The solver for Condition 1 failed: {cause}. Try a smaller graph or f.")
    answer = json.loads(last_line)
    if answer is None:
        return None
    faulty, groups = answer
    return Witness(tuple(faulty), tuple(map(tuple, groups)))
