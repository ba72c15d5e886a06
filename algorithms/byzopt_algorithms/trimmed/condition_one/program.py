"""The integer program that finds a witness against Condition 1, or proves that there is none.

Each agent has one binary variable for being faulty, and one for each group. A member with d senders
needs d − f of them faulty or in its group. Any witness holds one closed group of bounded size, and
most graphs have none, so that smaller program is asked first.

Run as a module, it answers one question from standard input: see `solver`.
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

OUT_OF_TIME, INFEASIBLE = 1, 2
"""Statuses of `milp`."""


def solve(
    n: int, edges: NDArray[np.int64], f: int, too_small: int, smaller_half: int, deadline: float
) -> Witness | None:
    """A closed group of at most `too_small` agents, or two with one of at most `smaller_half`.

    None proves that there is neither. Raises TimeoutError at about the deadline.
    """
    hears = sparse.csr_array((np.ones(len(edges)), (edges[:, 1], edges[:, 0])), shape=(n, n))
    found = _closed_groups(hears, f, [max(too_small, smaller_half)], deadline)
    if found is None or len(found.groups[0]) <= too_small:
        return found
    small = _closed_groups(hears, f, [too_small], deadline) if too_small else None
    return small or _closed_groups(hears, f, [smaller_half, n], deadline)


def _closed_groups(
    hears: sparse.csr_array, f: int, sizes: Sequence[int], deadline: float
) -> Witness | None:
    """Disjoint closed groups of at most these sizes. Variables: the faulty, then each group."""
    n, count = hears.shape[0], len(sizes)
    closure = hears - sparse.diags_array(hears.sum(axis=1) - f)
    closed = sparse.hstack([sparse.vstack([hears] * count), sparse.block_diag([closure] * count)])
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
        raise (TimeoutError if result.status == OUT_OF_TIME else RuntimeError)(result.message)
    faulty, *groups = (tuple(np.flatnonzero(row > 0.5).tolist()) for row in result.x.reshape(-1, n))
    return Witness(faulty, tuple(groups))


def _answer() -> None:
    n, f, too_small, smaller_half, seconds = json.loads(sys.stdin.buffer.readline())
    edges = np.frombuffer(sys.stdin.buffer.read(), dtype=np.int64).reshape(-1, 2)
    witness = solve(n, edges, f, too_small, smaller_half, time.monotonic() + seconds)
    print("\n" + json.dumps(witness and astuple(witness)), file=sys.stderr)


if __name__ == "__main__":
    _answer()
