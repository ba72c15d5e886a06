"""The assignment matrices `A`: `k × n`, nonnegative, with columns that sum to 1."""

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np

from byzopt_model.errors import ScenarioError
from byzopt_model.vectors import Matrix


class RequestedAssignment(NamedTuple):
    """The assignment that a scenario requests."""

    kind: str = "auto"
    sparsity: int | None = None
    matrix: Matrix | None = None

    @property
    def automatic(self) -> bool:
        return self.kind == "auto" and self.sparsity is None and self.matrix is None

    @property
    def needs_matrix(self) -> bool:
        """Whether all `k × n` entries must be built, even to tell only who holds what."""
        return not self.automatic and self.kind not in ("repetition", "identity")


def build_assignment(wanted: RequestedAssignment, k: int, n: int, f: int) -> Matrix:
    """The requested matrix. Here `auto` means `sparse`."""
    if wanted.matrix is not None:
        return wanted.matrix
    if wanted.kind in ("auto", "sparse"):
        default_sparsity = min(f + 1, n) if k > 1 else 1
        return sparse(k, n, wanted.sparsity or default_sparsity)
    _require_agents(wanted, k, n)
    return banded(k, n) if wanted.kind == "banded" else repetition(k, n)


def holders_of(wanted: RequestedAssignment, k: int, n: int, f: int) -> list[list[int]]:
    """The nonzeros in each row of the requested matrix."""
    if wanted.automatic or wanted.needs_matrix:
        return [np.flatnonzero(row).tolist() for row in build_assignment(wanted, k, n, f)]
    _require_agents(wanted, k, n)
    return [list(group) for _, group in groupby(range(n), lambda agent: agent * k // n)]


def _require_agents(wanted: RequestedAssignment, k: int, n: int) -> None:
    if k > n or (wanted.kind == "identity" and k < n):
        cause = f"{wanted.kind} cannot distribute {k} functions among {n} agents"
        needed = "exactly one agent" if wanted.kind == "identity" else "at least one agent"
        raise ScenarioError(cause, f"Provide {needed} for each function.", "assignment.kind")


def repetition(k: int, n: int) -> Matrix:
    """Each agent holds one function, and group sizes differ by at most one."""
    return np.eye(k)[np.arange(n) * k // n].T.copy()


def banded(k: int, n: int) -> Matrix:
    """Row `j` holds binomial coefficients from column `j` on. Any `k` columns are independent."""
    band = [math.comb(n - k, at) for at in range(n - k + 1)]
    matrix = np.zeros((k, n))
    for column in range(n):
        rows = range(max(0, column - (n - k)), min(k, column + 1))
        total = sum(band[column - row] for row in rows)
        matrix[rows, column] = [band[column - row] / total for row in rows]
    return matrix


def cyclic(k: int, n: int, f: int, seed: int) -> Matrix:
    """Evenly spread bands with random weights, which often amplify rounding less than `banded`."""
    rng = np.random.default_rng(seed)
    width = min(n, max(2 * f + 1, n - k + 1))
    matrix = np.zeros((k, n))
    for row in range(k):
        matrix[row, (row * n // k + np.arange(width)) % n] = 0.01 + rng.random(width) ** 3
    return normalised(matrix)


def sparse(k: int, n: int, sparsity: int) -> Matrix:
    """The fewest nonzeros with this `sp(A)`: rows of `n − sp + 1`, laid end to end."""
    if sparsity > n or (k == 1 and sparsity > 1):
        cause = f"no assignment of {k} to {n} agents has sp(A) = {sparsity} and no empty column"
        raise ScenarioError(cause, f"Use at most {n if k > 1 else 1}.", "assignment.sparsity")
    width = n - sparsity + 1
    matrix = np.zeros((k, n))
    for row in range(k):
        matrix[row, (row * width + np.arange(width)) % n] = 1
    matrix[-1, k * width :] = 1  # no agent may be left without a function
    return normalised(matrix)


def normalised(matrix: Matrix) -> Matrix:
    sums = matrix.sum(axis=0)
    # A column that sums to 1 up to rounding is left unchanged, so a saved matrix loads identically.
    return np.asarray(matrix / np.where(np.abs(sums - 1) < 1e-14, 1.0, sums))
