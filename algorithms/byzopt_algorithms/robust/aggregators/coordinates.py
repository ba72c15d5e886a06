"""Aggregators that treat each coordinate alone."""

import numpy as np

from byzopt_algorithms.geometry.points import HEADROOM, mean, median
from byzopt_algorithms.robust.aggregators.base import Aggregator
from byzopt_model.vectors import Matrix, Vector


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
