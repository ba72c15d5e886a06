"""Top eigenvalues without LAPACK, whose bits depend on the CPU, and the aggregator `caf`.

A positive semidefinite matrix that is squared over and over, and scaled to trace 1, turns into the
projection on its top eigenvector.
"""

import numpy as np

from byzopt_algorithms.geometry.points import HEADROOM, mean
from byzopt_algorithms.robust.aggregators.base import Aggregator
from byzopt_model.linear import product
from byzopt_model.vectors import Matrix, Vector

_SQUARINGS = 56
"""So many tell apart any two eigenvalues that differ by more than rounding."""


def least_top_eigenvalue(matrices: Matrix) -> int:
    """Which matrix of a stack has it. Each is squared only until it is known to have lost."""
    upper = np.trace(matrices, axis1=1, axis2=2)
    if upper.min() <= 0:
        return int(upper.argmin())
    candidates, powers = np.arange(len(matrices)), matrices / upper[:, None, None]
    for squarings in range(1, _SQUARINGS):
        # With trace 1, a matrix has its top eigenvalue between this sum and its square root.
        squares = factor = (powers * powers).sum(axis=(1, 2))
        for _ in range(squarings):
            factor = np.sqrt(factor)
        upper = upper * factor
        left = upper * np.minimum(factor, 1.0) <= upper.min()
        candidates, upper = candidates[left], upper[left]
        if len(candidates) == 1:
            break
        powers = _squared(powers[left]) / squares[left, None, None]
    return int(candidates[upper.argmin()])


def _squared(matrices: Matrix) -> Matrix:
    total = np.zeros_like(matrices)
    for column in matrices.transpose(1, 0, 2):
        total += column[:, :, None] * column[:, None, :]
    return total


def _top_eigenvector(matrix: Matrix) -> Vector:
    """Of any length."""
    power = matrix / np.trace(matrix)
    for _ in range(_SQUARINGS):
        square = product(power, power)
        power, settled = square / np.trace(square), np.trace(square) > 1 - 1e-9
        if settled:
            break
    return np.asarray(power[power.diagonal().argmax()])


class Caf(Aggregator):
    """A mean whose weights shrink along the covariance's top eigenvector (Allouah et al. 2025)."""

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        best, least = mean(vectors) / HEADROOM, np.inf
        points, weights = vectors / HEADROOM, np.ones(len(vectors))
        while weights.sum() > len(vectors) - 2 * f:
            shares = weights / weights.sum()
            centre = (points * shares[:, None]).sum(axis=0)
            spread, along = _widest(points - centre, shares)
            if spread < least:
                best, least = centre, spread
            if not spread:
                break
            weights = weights * (1 - (along / np.abs(along).max()) ** 2)
            points, weights = points[weights > 0], weights[weights > 0]
        return HEADROOM * best


def _widest(offsets: Matrix, shares: Vector) -> tuple[float, Vector]:
    """The deviation along the top eigenvector, and in some unit each offset along it."""
    if not (unit := np.abs(offsets).max()):
        return 0.0, shares
    offsets = offsets / unit
    weighted = offsets * np.sqrt(shares)[:, None]
    mixture = _top_eigenvector(np.array([(weighted * each).sum(axis=1) for each in weighted]))
    direction = (weighted * mixture[:, None]).sum(axis=0)
    along = (offsets * direction).sum(axis=1)
    variance = (shares * along * along).sum() / (direction * direction).sum()
    return float(unit * np.sqrt(variance)), along
