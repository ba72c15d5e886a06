"""Aggregators that go by the distances between whole vectors."""

import numpy as np

from byzopt_algorithms.geometry.geometric_median import geometric_median
from byzopt_algorithms.geometry.points import (
    HEADROOM,
    clipped,
    krum_scores,
    lengths,
    mean,
    valid_radius,
)
from byzopt_algorithms.robust.aggregators.base import Aggregator
from byzopt_model.vectors import TINY, Matrix, Vector

_FAR = 1e140
"""The squares of this, summed over any coordinates and agents, are finite."""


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
