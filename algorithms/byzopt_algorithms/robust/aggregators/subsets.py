"""Aggregators that try every way to leave `f` vectors out."""

from functools import lru_cache
from itertools import combinations

import numpy as np

from byzopt_algorithms.geometry.points import mean, squared_distances
from byzopt_algorithms.robust.aggregators.base import Aggregator
from byzopt_algorithms.robust.aggregators.distances import rescaled
from byzopt_algorithms.robust.aggregators.spectral import least_top_eigenvalue
from byzopt_model.vectors import Matrix, Vector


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
