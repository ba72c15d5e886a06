"""Least squares that gives the same bits on every CPU.

Matrix products and LAPACK round differently from one CPU to the next, and honest agents would drift
apart. Elementwise arithmetic, `sqrt` and `sum` do not, so nothing else is used here.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt_model.vectors import Matrix

_DEPENDENT = 1e-13
"""A row that shrinks by this factor when the earlier rows are taken out of it depends on them."""

_BLOCK = 2**18
"""Products formed at once: few enough to stay in the cache."""


class LeastSquares(NamedTuple):
    """For `y ≈ dA`: `d = inverse · y`, and `y − dA = residual · y`."""

    inverse: Matrix
    residual: Matrix
    full_rank: NDArray[np.bool_]


def least_squares(matrices: Matrix) -> LeastSquares:
    """The operators for each `k × m` matrix of a stack, by Gram-Schmidt applied twice."""
    count, k, m = matrices.shape
    # The identity on the right records the row operations, which turn A into an orthonormal basis.
    rows = np.concatenate([matrices, np.broadcast_to(np.eye(k), (count, k, k))], axis=2)
    full_rank = np.ones(count, dtype=bool)
    inverse, residual = np.zeros((count, k, m)), np.tile(np.eye(m), (count, 1, 1))
    for j in range(k):
        row, earlier = rows[:, j], rows[:, :j]
        before = _lengths(row[:, :m])
        for _ in range(2):
            overlaps = (earlier[:, :, :m] * row[:, None, :m]).sum(axis=2, keepdims=True)
            row -= (overlaps * earlier).sum(axis=1)
        after = _lengths(row[:, :m])
        independent = after > _DEPENDENT * before
        full_rank &= independent[:, 0]
        row /= np.where(independent, after, np.inf)
        inverse += row[:, m:, None] * row[:, None, :m]
        residual -= row[:, :m, None] * row[:, None, :m]
    return LeastSquares(inverse, residual, full_rank)


def product(left: Matrix, right: Matrix) -> Matrix:
    """`left @ right`."""
    width = max(1, _BLOCK // max(1, left.size))
    if right.shape[1] <= width:
        return np.asarray(np.add.reduce(left[:, :, None] * right, axis=1))
    starts = range(0, right.shape[1], width)
    return np.concatenate([product(left, right[:, at : at + width]) for at in starts], axis=1)


def _lengths(rows: Matrix) -> Matrix:
    return np.asarray(np.sqrt((rows * rows).sum(axis=1, keepdims=True)))
