"""The paper's filter."""

import numpy as np

from byzopt_algorithms.geometry import mean_around
from byzopt_algorithms.trimmed.filters.base import Filter
from byzopt_model.vectors import Matrix, Vector


class Trim(Filter):
    """Drops the f smallest and the f largest values, and averages the rest with its own."""

    def combine(self, own: Vector, received: Matrix, f: int) -> Vector:
        if len(received) <= 2 * f:
            return own
        kept = np.sort(received, axis=0, kind="stable")[f : len(received) - f]
        # Rounding must not carry the mean out of the range that the guarantee is about.
        low, high = np.minimum(own, kept[0]), np.maximum(own, kept[-1])
        return np.asarray(np.minimum(np.maximum(mean_around(own, kept), low), high))
