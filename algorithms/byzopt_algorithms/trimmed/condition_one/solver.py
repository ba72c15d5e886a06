"""Runs the integer program in a process of its own, so that the deadline holds and nothing prints.

HiGHS looks at its clock only between stages, which on a large graph can take minutes. It cannot be
interrupted, and writes stray lines to standard output from C. A child can be killed, and its output
dropped. The child keeps the time limit too, so it also ends if it is orphaned.
"""

import json
import subprocess
import sys
import time

from byzopt_algorithms.trimmed.condition_one.witness import Witness
from byzopt_model.errors import RunError
from byzopt_model.graph import Graph

LONGEST_WAIT = 1_000_000.0
"""Seconds that stand for no limit: the system call that waits takes little more."""


def ask_solver(
    graph: Graph, f: int, too_small: int, smaller_half: int, deadline: float
) -> Witness | None:
    """The answer of `program.solve`. Raises TimeoutError at the deadline."""
    seconds = min(deadline - time.monotonic(), LONGEST_WAIT)
    if seconds <= 0:
        raise TimeoutError
    # The child's own limit is the later one, so that running out of time has a single path.
    question = json.dumps([graph.n, f, too_small, smaller_half, seconds + 1])
    try:
        child = subprocess.run(
            # -P keeps a user's files in the working folder from shadowing a library.
            [sys.executable, "-P", "-m", "byzopt_algorithms.trimmed.condition_one.program"],
            input=question.encode() + b"\n" + graph.edges.tobytes(),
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
    if (answer := json.loads(last_line)) is None:
        return None
    faulty, groups = answer
    return Witness(tuple(faulty), tuple(map(tuple, groups)))
