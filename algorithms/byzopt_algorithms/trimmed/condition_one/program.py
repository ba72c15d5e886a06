"""The integer program that finds a witness against Condition 1, or proves that there is none.

Each agent has one binary variable for being faulty, and one for each group. A member with d senders
needs d − f of them faulty or in its group. Any witness contains one closed group of bounded size,
and most graphs have none, so that smaller program is solved first.

Run as a module, it answers one request from standard input: see `decision.run_solver`.
"""

import json
import sys
import time
from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from byzopt_algorithms.trimmed.condition_one.witness import Witness

# Statuses of `milp`.
TIMED_OUT = 1
INFEASIBLE = 2


def solve(
    n: int, edges: NDArray[np.int64], f: int, too_small: int, smaller_half: int, deadline: float
) -> Witness | None:
    """A closed group of at most `too_small` agents, or two with one of at most `smaller_half`.

    None proves that there is neither. Raises TimeoutError at about the deadline.
    """
    adjacency = sparse.csr_array((np.ones(len(edges)), (edges[:, 1], edges[:, 0])), shape=(n, n))
    witness = _closed_groups(adjacency, f, [max(too_small, smaller_half)], deadline)
    if witness is None or len(witness.groups[0]) <= too_small:
        return witness
    small = _closed_groups(adjacency, f, [too_small], deadline) if too_small else None
    return small or _closed_groups(adjacency, f, [smaller_half, n], deadline)


def _closed_groups(
    adjacency: sparse.csr_array, f: int, sizes: Sequence[int], deadline: float
) -> Witness | None:
    """Disjoint closed groups of at most these sizes. Variables: the faulty, then each group."""
    n = adjacency.shape[0]
    count = len(sizes)
    closure = adjacency - sparse.diags_array(adjacency.sum(axis=1) - f)
    closed = sparse.hstack(
        [sparse.vstack([adjacency] * count), sparse.block_diag([closure] * count)]
    )
    roles = sparse.hstack([sparse.eye_array(n)] * (count + 1))
    members = sparse.block_diag([sparse.coo_array(np.ones((1, n)))] * (count + 1))
    result = milp(
        np.zeros((count + 1) * n),
        integrality=1,
        bounds=Bounds(0, 1),
        constraints=[
            LinearConstraint(closed, lb=0),
            LinearConstraint(roles, ub=1),
            LinearConstraint(members, [0, *[1] * count], [f, *sizes]),
        ],
        options={"time_limit": max(0.0, deadline - time.monotonic())},
    )
    if result.status == INFEASIBLE:
        return None
    if result.x is None:
        if result.status == TIMED_OUT:
            raise TimeoutError(result.message)
        raise RuntimeError(result.message)
    faulty, *groups = (tuple(np.flatnonzero(row > 0.5).tolist()) for row in result.x.reshape(-1, n))
    return Witness(faulty, tuple(groups))


def _main() -> None:
    n, f, too_small, smaller_half, seconds = json.loads(sys.stdin.buffer.readline())
    edges = np.frombuffer(sys.stdin.buffer.read(), dtype=np.int64).reshape(-1, 2)
    witness = solve(n, edges, f, too_small, smaller_half, time.monotonic() + seconds)
    answer = astuple(witness) if witness else None
    print("\n" + json.dumps(answer), file=sys.stderr)


if __name__ == "__main__":
    _main()
