"""The built-in aggregators.

They work coordinate-wise, compare distances between vectors, search all subsets of `m − f` vectors,
or use the top eigenvalue of the covariance.

Eigenvalues are found without LAPACK, whose bits depend on the CPU.
A positive semidefinite matrix that is squared repeatedly, and scaled to trace 1, converges to the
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
    means,
    median,
    squared_distances,
    trimmed_mean,
    valid_radius,
)
from byzopt_algorithms.robust.aggregators.base import Aggregator
from byzopt_model.portable import product
from byzopt_model.vectors import TINY, Matrix, Vector

_MAX_RESCALED = 1e140
"""The squares of this, summed over any coordinates and agents, are finite."""

_SQUARINGS = 56
"""This many squarings separate any two eigenvalues that differ by more than rounding."""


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
        return trimmed_mean(vectors, f)


class Meamed(Aggregator):
    """Per coordinate, the mean of the m − f values nearest the median (Xie et al. 2018)."""

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        gaps = np.abs(vectors / HEADROOM - median(vectors) / HEADROOM)
        nearest = np.argsort(gaps, axis=0, kind="stable")[: len(vectors) - f]
        return mean(np.take_along_axis(vectors, nearest, axis=0))


def rescaled(vectors: Matrix, f: int) -> Matrix:
    """The vectors in a unit that no adversary controls, so that squared distances are comparable.

    The unit is a power of 2, which changes no rounding. Far larger lies are clipped, but remain
    outliers.
    """
    largest = np.maximum(vectors.max(axis=1), -vectors.min(axis=1))
    exponent = -np.frexp(max(np.sort(largest)[-1 - f], TINY))[1]
    with np.errstate(over="ignore"):
        # The factor is at least 2⁻¹⁰²⁴, so it is exact, and multiplying is faster than `ldexp`.
        factor = np.ldexp(1.0, exponent)
        scaled = vectors * factor
        if largest.max() * factor > _MAX_RESCALED:
            np.clip(scaled, -_MAX_RESCALED, _MAX_RESCALED, out=scaled)
    return np.asarray(scaled)


def clip_to_radius(vectors: Matrix, radius: float) -> Matrix:
    """Each vector clipped to `radius`, even one whose length would overflow."""
    return clipped(vectors, lengths(vectors / HEADROOM), radius / HEADROOM)


def lowest(scores: Vector, count: int) -> tuple[int, ...]:
    """Who has the `count` lowest scores, in agent order, so that their mean rounds equally."""
    return tuple(sorted(np.argsort(scores, kind="stable")[:count].tolist()))


def mean_of_lowest(vectors: Matrix, scores: Vector, count: int) -> Vector:
    return np.asarray(means(vectors, [lowest(scores, count)])[0])


class GeometricMedian(Aggregator):
    """The point with the least summed distance to all vectors."""

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        return geometric_median(vectors)


class Krum(Aggregator):
    """Of m vectors, the one closest to its max(f, m − f − 2) nearest (Blanchard et al. 2017)."""

    def scores(self, vectors: Matrix, f: int) -> Vector:
        return krum_scores(rescaled(vectors, f), f)

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        return np.asarray(vectors[self.scores(vectors, f).argmin()])


class MultiKrum(Krum):
    """The mean of the m − f vectors that krum ranks best (Blanchard et al. 2017)."""

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        return mean_of_lowest(vectors, self.scores(vectors, f), len(vectors) - f)


class Cge(Aggregator):
    """The mean without the f longest: comparative gradient elimination (Gupta and Vaidya 2020)."""

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        return mean_of_lowest(vectors, lengths(vectors / HEADROOM), len(vectors) - f)


class CenteredClipping(Aggregator):
    """The last aggregate plus the mean offset, each clipped to radius (Karimireddy et al. 2021)."""

    def __init__(self, radius: float = 1.0) -> None:
        self.radius = valid_radius(radius)

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        # Halving first keeps the differences from overflowing.
        halves = clip_to_radius(vectors / 2 - previous / 2, self.radius / 2)
        return 2 * (previous / 2 + mean(halves))


class SubsetSearch(Aggregator):
    """The mean of the best `m − f` vectors. The plan refuses an `n` with too many subsets."""

    def best(self, distances: Matrix) -> int:
        """The index of the best subset, given a matrix of squared distances for each."""
        raise NotImplementedError

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        subsets = _subsets(len(vectors), len(vectors) - f)
        distances = squared_distances(rescaled(vectors, f))
        distances_by_subset = distances[subsets[:, :, None], subsets[:, None]]
        return mean(vectors[subsets[self.best(distances_by_subset)]])


class Mda(SubsetSearch):
    """The mean of the m − f vectors with the least diameter (El Mhamdi et al. 2018)."""

    def best(self, distances: Matrix) -> int:
        return int(distances.max(axis=(1, 2)).argmin())


class Smea(SubsetSearch):
    """The mean of the m − f whose covariance has the least top eigenvalue (Allouah et al. 2023)."""

    def best(self, distances: Matrix) -> int:
        # This gives twice the Gram matrix of the offsets from each subset's mean. It has the
        # covariance's eigenvalues, up to one factor, and its size does not grow with the dimension.
        means = distances.mean(axis=2, keepdims=True)
        overall = means.mean(axis=1, keepdims=True)
        return least_top_eigenvalue(means + means.transpose(0, 2, 1) - overall - distances)


@lru_cache(maxsize=4)
def _subsets(count: int, size: int) -> np.ndarray:
    return np.array(list(combinations(range(count), size)))


def least_top_eigenvalue(matrices: Matrix) -> int:
    """The index of the matrix with the least top eigenvalue. Each is squared until ruled out."""
    upper = np.trace(matrices, axis1=1, axis2=2)
    if upper.min() <= 0:
        return int(upper.argmin())
    candidates = np.arange(len(matrices))
    powers = matrices / upper[:, None, None]
    for squarings in range(1, _SQUARINGS):
        # With trace 1, a matrix has its top eigenvalue between this sum and its square root.
        squares = factor = (powers * powers).sum(axis=(1, 2))
        for _ in range(squarings):
            factor = np.sqrt(factor)
        upper = upper * factor
        viable = upper * np.minimum(factor, 1.0) <= upper.min()
        candidates = candidates[viable]
        upper = upper[viable]
        if len(candidates) == 1:
            break
        powers = _squared(powers[viable]) / squares[viable, None, None]
    return int(candidates[upper.argmin()])


def _squared(matrices: Matrix) -> Matrix:
    total = np.zeros_like(matrices)
    for column in matrices.transpose(1, 0, 2):
        total += column[:, :, None] * column[:, None, :]
    return total


def _top_eigenvector(matrix: Matrix) -> Vector:
    """Not normalised."""
    power = matrix / np.trace(matrix)
    for _ in range(_SQUARINGS):
        square = product(power, power)
        trace = np.trace(square)
        power = square / trace
        if trace > 1 - 1e-9:
            break
    return np.asarray(power[power.diagonal().argmax()])


class Caf(Aggregator):
    """A mean whose weights shrink along the covariance's top eigenvector (Allouah et al. 2025)."""

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        best = mean(vectors) / HEADROOM
        least_spread = np.inf
        points = vectors / HEADROOM
        weights = np.ones(len(vectors))
        while weights.sum() > len(vectors) - 2 * f:
            shares = weights / weights.sum()
            centre = (points * shares[:, None]).sum(axis=0)
            spread, projections = _principal_spread(points - centre, shares)
            if spread < least_spread:
                best = centre
                least_spread = spread
            if not spread:
                break
            weights = weights * (1 - (projections / np.abs(projections).max()) ** 2)
            positive = weights > 0
            points = points[positive]
            weights = weights[positive]
        return HEADROOM * best


def _principal_spread(offsets: Matrix, shares: Vector) -> tuple[float, Vector]:
    """The standard deviation along the top eigenvector, and the offsets' scaled projections."""
    unit = np.abs(offsets).max()
    if not unit:
        return 0.0, shares
    offsets = offsets / unit
    weighted = offsets * np.sqrt(shares)[:, None]
    gram = np.array([(weighted * each).sum(axis=1) for each in weighted])
    coefficients = _top_eigenvector(gram)
    direction = (weighted * coefficients[:, None]).sum(axis=0)
    projections = (offsets * direction).sum(axis=1)
    variance = (shares * projections * projections).sum() / (direction * direction).sum()
    return float(unit * np.sqrt(variance)), projections
