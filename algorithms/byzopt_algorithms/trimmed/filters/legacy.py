"""Krum as it scores under `rules = 1`. It exists only so that old run folders replay and resume."""

import numpy as np

from byzopt_algorithms.geometry import neighbour_scores
from byzopt_algorithms.trimmed.filters.base import Filter
from byzopt_model.vectors import Matrix, Vector


class Krum(Filter):
    """It may count fewer than `f` neighbours, but only on a graph that fails Condition 1."""

    def combine(self, own: Vector, received: Matrix, f: int) -> Vector:
        values = np.vstack([own, received])
        return np.asarray(values[neighbour_scores(values, max(1, len(values) - f - 2)).argmin()])
