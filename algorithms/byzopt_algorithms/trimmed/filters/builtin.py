"""The built-in filters: the paper's `trim`, and those from the literature to compare it with."""

import numpy as np

from byzopt_algorithms.geometry import (
    clipped,
    geometric_median,
    krum_scores,
    mean_around,
    median,
    valid_radius,
)
from byzopt_algorithms.trimmed.filters.base import Filter
from byzopt_model.vectors import Matrix, Vector


class Trim(Filter):
    """Drops the f smallest and the f largest values, and averages the rest with its own."""

    def combine(self, own: Vector, received: Matrix, f: int) -> Vector:
        if len(received) <= 2 * f:
            return own
        middle = np.sort(received, axis=0, kind="stable")[f : len(received) - f]
        # Rounding must not carry the mean out of the range that the guarantee is about.
        low = np.minimum(own, middle[0])
        high = np.maximum(own, middle[-1])
        return np.asarray(np.minimum(np.maximum(mean_around(own, middle), low), high))


_WEISZFELD_TOLERANCE = 1e-12
"""Weiszfeld's point is the median if its relative error is at most this."""


def _lengths(rows: Matrix) -> Vector:
    """Stored runs replay only with the rounding of `hypot`. Filters may differ between CPUs."""
    return np.asarray(np.hypot.reduce(rows, axis=1, initial=0.0))


class Mean(Filter):
    """The plain average: no defence at all."""

    def combine(self, own: Vector, received: Matrix, f: int) -> Vector:
        return mean_around(own, received)


class Median(Filter):
    """The median of each coordinate, its own value included."""

    def combine(self, own: Vector, received: Matrix, f: int) -> Vector:
        return median(np.vstack([own, received]))


class Wmsr(Filter):
    """Drops up to f values above its own and up to f below, then averages (LeBlanc et al. 2013)."""

    def combine(self, own: Vector, received: Matrix, f: int) -> Vector:
        ordered = np.sort(received, axis=0)
        ranks = np.arange(len(received))[:, None]
        dropped = ((ranks < f) & (ordered < own)) | ((ranks[::-1] < f) & (ordered > own))
        total = np.where(dropped, 0.0, ordered - own).sum(axis=0)
        return np.asarray(own + total / (1 + (~dropped).sum(axis=0)))


class Krum(Filter):
    """Of m values, the one closest to its max(f, m − f − 2) nearest (Blanchard et al. 2017)."""

    def combine(self, own: Vector, received: Matrix, f: int) -> Vector:
        values = np.vstack([own, received])
        return np.asarray(values[krum_scores(values, f).argmin()])


class GeometricMedian(Filter):
    """The point with the least summed distance to all values.

    It takes up to `iterations` Weiszfeld steps. If those do not converge, it finds the median
    by Newton's method, unless `finish` is false.
    """

    def __init__(self, iterations: int = 200, finish: bool = True) -> None:
        self.iterations = iterations
        self.finish = finish

    def combine(self, own: Vector, received: Matrix, f: int) -> Vector:
        values = np.vstack([own, received])
        point = median(values)
        if own.size == 1:
            return point
        for _ in range(self.iterations):
            offsets = values - point
            distances = _lengths(offsets)
            distinct = distances > 0
            resultant = (offsets[distinct] / distances[distinct, None]).sum(axis=0)
            # Values at the point itself damp the step (Vardi and Zhang 2000).
            resultant_norm = _lengths(resultant[None])[0]
            coincident = (~distinct).sum()
            if resultant_norm <= coincident + 1e-12:
                return point
            damping = 1 - coincident / resultant_norm
            point = point + damping * resultant / (1 / distances[distinct]).sum()
        if not self.finish:
            return point
        exact = geometric_median(values)
        converged = np.abs(point - exact).max() <= _WEISZFELD_TOLERANCE * np.abs(exact).max()
        return point if converged else exact


class Clipped(Filter):
    """Its own value plus the average difference to it, each clipped to radius (He et al. 2022)."""

    def __init__(self, radius: float = 1.0) -> None:
        self.radius = valid_radius(radius)

    def combine(self, own: Vector, received: Matrix, f: int) -> Vector:
        offsets = received - own
        total = clipped(offsets, _lengths(offsets), self.radius).sum(axis=0)
        return np.asarray(own + total / (len(received) + 1))


class Ios(Filter):
    """f times over, drops the neighbour farthest from the mean; then averages (Wu et al. 2023)."""

    def combine(self, own: Vector, received: Matrix, f: int) -> Vector:
        for _ in range(min(f, len(received))):
            farthest = _lengths(received - mean_around(own, received)).argmax()
            received = np.delete(received, farthest, axis=0)
        return mean_around(own, received)
