"""The assignment matrices `A`: `k × n`, nonnegative, with columns that sum to 1."""

import math
from pathlib import Path

import numpy as np

from byzopt_model import limits
from byzopt_model.errors import ScenarioError
from byzopt_model.files.matrix import read_assignment
from byzopt_model.graph import Graph
from byzopt_model.scenario.tables import AssignmentTable
from byzopt_model.vectors import Matrix

_TYPED = 1e-6
"""A column this close to summing to 1 was meant to, and is scaled so that it does."""


def build_assignment(table: AssignmentTable, k: int, graph: Graph, f: int) -> Matrix:
    """The matrix that the table names. Here `auto` is `sparse`; for a code, see `certificate`."""
    n = graph.n
    limits.CELLS.enforce(k * n, "Use fewer functions or agents.", "assignment")
    if (table.kind != "auto") + (table.matrix is not None) + (table.file is not None) > 1:
        remedy = "Give only one of kind, matrix and file."
        raise ScenarioError("it describes more than one matrix", remedy, "assignment")
    if table.file is not None:
        matrix = read_assignment(Path(table.file), graph.agents)
        return _given(matrix.tolist(), k, graph, "", table.file)
    if table.matrix is not None:
        return _given(table.matrix, k, graph, "assignment.matrix", None)
    if table.kind in ("auto", "sparse"):
        return sparse(k, n, table.sparsity or (min(f + 1, n) if k > 1 else 1))
    if k > n or (table.kind == "identity" and k < n):
        cause = f"{table.kind} cannot share {k} functions among {n} agents"
        wanted = "exactly one agent" if table.kind == "identity" else "at least one agent"
        raise ScenarioError(cause, f"Have {wanted} for each function.", "assignment.kind")
    return banded(k, n) if table.kind == "banded" else repetition(k, n)


def repetition(k: int, n: int) -> Matrix:
    """Each agent holds one function, in groups as equal as can be."""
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
    return _normalised(matrix)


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
    return _normalised(matrix)


def _given(rows: list[list[float]], k: int, graph: Graph, place: str, file: str | None) -> Matrix:
    if len(rows) != k or any(len(row) != graph.n for row in rows):
        widths = " or ".join(map(str, sorted({len(row) for row in rows})))
        cause = f"the matrix has {len(rows)} rows of {widths} columns, not {k} of {graph.n}"
        remedy = "Give a row for each function and a column for each agent."
        raise ScenarioError(cause, remedy, place, file)
    matrix = np.array(rows, dtype=float)
    for agent, column in zip(graph.agents, matrix.T, strict=True):
        if not (column >= 0).all():
            cause = f"the column of agent {agent} has a negative or missing entry"
            raise ScenarioError(cause, "Give shares of 0 or more.", place, file)
        if not abs(column.sum() - 1) <= _TYPED:
            cause = f"the column of agent {agent} sums to {column.sum():.9g}, not 1"
            raise ScenarioError(cause, "Divide each column by its sum.", place, file)
    return _normalised(matrix)


def _normalised(matrix: Matrix) -> Matrix:
    sums = matrix.sum(axis=0)
    # A column that is right up to rounding keeps its bits, so that it reads back as it was written.
    return np.asarray(matrix / np.where(np.abs(sums - 1) < 1e-14, 1.0, sums))
