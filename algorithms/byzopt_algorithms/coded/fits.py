"""The least-squares fit of the vectors of all agents but some suspects, and its acceptance test."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from byzopt_algorithms.coded.codes import RESIDUAL_TOLERANCE
from byzopt_model.portable import LeastSquares, least_squares, product
from byzopt_model.vectors import TINY, Matrix, Vector, from_bytes, to_bytes

Vectors = Matrix | Sequence[Vector]
"""One for each agent. Long ones are not copied into a matrix."""

BLOCK = 4096
"""The coordinates fitted at once: few enough to stay in the cache."""

_CACHED_FITS = 32


class Fit(NamedTuple):
    suspects: tuple[int, ...]
    gradient: Vector
    deviations: Vector
    """Each agent's deviation from the fit, in its worst coordinate."""
    residuals: Vector
    """In each coordinate, the largest deviation of an agent that was used."""
    scales: Vector
    """Per coordinate, the largest gradient. An accepted fit is true, so no adversary sets it."""

    def misfits(self, floor: float | Vector) -> Vector:
        """The residuals, relative to scales of at least `floor`."""
        return self.residuals / np.maximum(self.scales, floor)

    def passes(self, floor: float | Vector) -> bool:
        """The acceptance test."""
        return bool(self.misfits(floor).max() <= RESIDUAL_TOLERANCE)


def fit_without(assignment: Matrix, received: Vectors, suspects: tuple[int, ...]) -> Fit | None:
    """None if the other agents do not determine the gradients."""
    operator = _operator(assignment.shape, to_bytes(assignment), suspects)
    if operator is None:
        return None
    size = received[0].size
    if size <= BLOCK:
        return _fit_block(np.asarray(received), suspects, *operator)
    whole = Fit(suspects, np.empty(size), np.zeros(len(received)), np.empty(size), np.empty(size))
    for at in range(0, size, BLOCK):
        block = slice(min(at, size - BLOCK), at + BLOCK)
        fit = _fit_block(np.array([each[block] for each in received]), suspects, *operator)
        whole.gradient[block] = fit.gradient
        whole.residuals[block] = fit.residuals
        whole.scales[block] = fit.scales
        np.maximum(whole.deviations, fit.deviations, out=whole.deviations)
    return whole


def _fit_block(
    received: Matrix, suspects: tuple[int, ...], matrix: Matrix, used: np.ndarray
) -> Fit:
    k = len(matrix) - len(received)
    solved = product(matrix, received)
    sizes = np.abs(solved)
    return Fit(
        suspects,
        np.add.reduce(solved[:k]),
        np.maximum.reduce(sizes[k:], axis=1),
        np.maximum.reduce(sizes[k:][used]),
        np.maximum.reduce(sizes[:k], initial=TINY),
    )


@lru_cache(_CACHED_FITS)
def _operator(
    shape: tuple[int, ...], code: bytes, suspects: tuple[int, ...]
) -> tuple[Matrix, np.ndarray] | None:
    """The matrix that maps all vectors to the `k` gradients and the `n` deviations."""
    k, n = shape
    assignment = from_bytes(code).reshape(shape)
    excluded = np.array(suspects, dtype=int)
    used = np.delete(np.arange(n), excluded)
    (inverse,), (residual,), (full_rank,) = least_squares(assignment[None, :, used])
    matrix = np.zeros((k + n, n))
    matrix[:k, used] = inverse
    matrix[np.ix_(k + used, used)] = residual
    matrix[k + excluded] = -product(assignment[:, excluded].T, matrix[:k])
    matrix[k + excluded, excluded] = 1
    return (matrix, used) if full_rank else None


@lru_cache(maxsize=2)  # simulated agents share one table
def tabulate(assignment: bytes, n: int, f: int) -> tuple[np.ndarray, LeastSquares]:
    """Every subset of `n − f` agents, and the operators that fit it."""
    subsets = np.array(list(combinations(range(n), n - f)))
    columns = from_bytes(assignment).reshape(-1, n).T
    return subsets, least_squares(columns[subsets].transpose(0, 2, 1))
