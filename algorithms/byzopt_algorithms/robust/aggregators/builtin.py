"""The built-in aggregators.

They treat each coordinate alone, go by the distances between whole vectors, try every way to leave
`f` vectors out, or go by a top eigenvalue.

Eigenvalues are found without LAPACK, whose bits depend on the CPU.
A positive semidefinite matrix that is squared over and over, and scaled to trace 1, turns into the
projection on its top eigenvector.
"""

from functools import lru_cache
from itertools import combinations

import numpy as np

from byzopt_algorithms.geometry import (
    HEADROOM,
    clipped,
    geometric_median,
    krum_scores,
    lengths,
    mean,
    median,
    squared_distances,
    valid_radius,
)
from byzopt_algorithms.robust.aggregators.base import Aggregator
from byzopt_model.portable import product
from byzopt_model.vectors import TINY, Matrix, Vector

_FAR = 1e140
"""The squares of this, summed over any coordinates and agents, are finite."""

_SQUARINGS = 56
"""So many tell apart any two eigenvalues that differ by more than rounding."""


class Mean(Aggregator):
    """The plain average: no defence at all."""

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        return mean(vectors)


class Median(Aggregator):
    """The median of each coordinate."""

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        return median(vectors)


class TrimmedMean(Aggregator):
    """Per coordinate, the mean without the f smallest and the f largest (Yin et al. 2018)."""

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        return mean(np.sort(vectors, axis=0, kind="stable")[f : len(vectors) - f])


class Meamed(Aggregator):
    """Per coordinate, the mean of the m − f values nearest the median (Xie et al. 2018)."""

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        gaps = np.abs(vectors / HEADROOM - median(vectors) / HEADROOM)
        nearest = np.argsort(gaps, axis=0, kind="stable")[: len(vectors) - f]
        return mean(np.take_along_axis(vectors, nearest, axis=0))


def rescaled(vectors: Matrix, f: int) -> Matrix:
    """The vectors in a unit that no liar sets, so that their squared distances can be compared.

    The unit is a power of 2, which changes no rounding. Lies that are far larger stay far.
    """
    typical = np.sort(np.abs(vectors).max(axis=1))[-1 - f]
    with np.errstate(over="ignore"):
        scaled = np.ldexp(vectors, -np.frexp(max(typical, TINY))[1])
    return np.asarray(np.clip(scaled, -_FAR, _FAR))


def shortened(vectors: Matrix, radius: float) -> Matrix:
    """Each vector clipped to `radius`, even one whose length would overflow."""
    return clipped(vectors, lengths(vectors / HEADROOM), radius / HEADROOM)


def mean_of_least(vectors: Matrix, scores: Vector, count: int) -> Vector:
    """Summed in agent order, so that equal choices have equal means."""
    return mean(vectors[np.sort(np.argsort(scores, kind="stable")[:count])])


class GeometricMedian(Aggregator):
    """The point with the least summed distance to all vectors."""

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        return geometric_median(vectors)


class Krum(Aggregator):
    """Of the m vectors, the one closest to its m − f − 2 nearest (Blanchard et al. 2017)."""

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        return np.asarray(vectors[krum_scores(rescaled(vectors, f), f).argmin()])


class MultiKrum(Aggregator):
    """The mean of the m − f vectors that krum ranks best (Blanchard et al. 2017)."""

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        return mean_of_least(vectors, krum_scores(rescaled(vectors, f), f), len(vectors) - f)


class CenteredClipping(Aggregator):
    """The last aggregate plus the mean offset, each clipped to radius (Karimireddy et al. 2021)."""

    def __init__(self, radius: float = 1.0) -> None:
        self.radius = valid_radius(radius)

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        halves = shortened(vectors / 2 - previous / 2, self.radius / 2)  # these cannot overflow
        return 2 * (previous / 2 + mean(halves))


class SubsetSearch(Aggregator):
    """The mean of the best `m − f` vectors. The plan refuses an `n` with too many subsets."""

    def best(self, distances: Matrix) -> int:
        """Which subset, given a matrix of squared distances for each."""
        raise NotImplementedError

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        subsets = _subsets(len(vectors), len(vectors) - f)
        distances = squared_distances(rescaled(vectors, f))
        return mean(vectors[subsets[self.best(distances[subsets[:, :, None], subsets[:, None]])]])


class Mda(SubsetSearch):
    """The mean of the m − f vectors with the least diameter (El Mhamdi et al. 2018)."""

    def best(self, distances: Matrix) -> int:
        return int(distances.max(axis=(1, 2)).argmin())


class Smea(SubsetSearch):
    """The mean of the m − f whose covariance has the least top eigenvalue (Allouah et al. 2023)."""

    def best(self, distances: Matrix) -> int:
        # This gives twice the products of the offsets from each subset's mean. That matrix has the
        # covariance's eigenvalues, up to one factor, and its size does not grow with the dimension.
        means = distances.mean(axis=2, keepdims=True)
        overall = means.mean(axis=1, keepdims=True)
        return least_top_eigenvalue(means + means.transpose(0, 2, 1) - overall - distances)


@lru_cache(maxsize=4)
def _subsets(count: int, size: int) -> np.ndarray:
    return np.array(list(combinations(range(count), size)))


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
