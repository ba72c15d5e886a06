"""Filters from the literature, to compare trimming with."""

import numpy as np

from byzopt_agent.filters.base import Filter
from byzopt_agent.filters.trim import mean_around
from byzopt_model.vectors import Matrix, Vector


def _lengths(rows: Matrix) -> Vector:
    return np.asarray(np.hypot.reduce(rows, axis=1, initial=0.0))  # squares of lies would overflow


class Mean(Filter):
    """The plain average: no defence at all."""

    def combine(self, own: Vector, received: Matrix, f: int) -> Vector:
        return mean_around(own, received)


class Median(Filter):
    """The median of each coordinate, its own value included."""

    def combine(self, own: Vector, received: Matrix, f: int) -> Vector:
        return np.asarray(np.median(np.vstack([own, received]), axis=0))


class Wmsr(Filter):
    """Drops up to f values above its own and up to f below, then averages (LeBlanc et al. 2013)."""

    def combine(self, own: Vector, received: Matrix, f: int) -> Vector:
        ordered, ranks = np.sort(received, axis=0), np.arange(len(received))[:, None]
        dropped = ((ranks < f) & (ordered < own)) | ((ranks[::-1] < f) & (ordered > own))
        pull = np.where(dropped, 0.0, ordered - own).sum(axis=0)
        return np.asarray(own + pull / (1 + (~dropped).sum(axis=0)))


class Krum(Filter):
    """Of the m values, the one closest to its m − f − 2 nearest (Blanchard et al. 2017)."""

    def combine(self, own: Vector, received: Matrix, f: int) -> Vector:
        values = np.vstack([own, received])
        nearest = slice(1, 1 + max(1, len(values) - f - 2))
        scores = [np.sort(((values - each) ** 2).sum(axis=1))[nearest].sum() for each in values]
        return np.asarray(values[np.argmin(scores)])


class GeometricMedian(Filter):
    """The point with the least summed distance to all values, by Weiszfeld's iteration."""

    def __init__(self, iterations: int = 200) -> None:
        self.iterations = iterations

    def combine(self, own: Vector, received: Matrix, f: int) -> Vector:
        values = np.vstack([own, received])
        point: Vector = np.median(values, axis=0)
        for _ in range(self.iterations if own.size > 1 else 0):
            offsets = values - point
            distances = _lengths(offsets)
            apart = distances > 0
            pull = (offsets[apart] / distances[apart, None]).sum(axis=0)
            # Values at the point itself hold it back (Vardi and Zhang 2000).
            strength, held = _lengths(pull[None])[0], (~apart).sum()
            if strength <= held + 1e-12:
                break
            point = point + (1 - held / strength) * pull / (1 / distances[apart]).sum()
        return point


class Clipped(Filter):
    """Its own value plus the average difference to it, each clipped to radius (He et al. 2022)."""

    def __init__(self, radius: float = 1.0) -> None:
        if not radius > 0:
            raise ValueError("radius must be above 0")
        self.radius = radius

    def combine(self, own: Vector, received: Matrix, f: int) -> Vector:
        offsets = received - own
        shares = self.radius / np.maximum(_lengths(offsets), self.radius)
        return np.asarray(own + (offsets * shares[:, None]).sum(axis=0) / (len(received) + 1))


class Ios(Filter):
    """f times over, drops the neighbour farthest from the mean; then averages (Wu et al. 2023)."""

    def combine(self, own: Vector, received: Matrix, f: int) -> Vector:
        for _ in range(min(f, len(received))):
            farthest = _lengths(received - mean_around(own, received)).argmax()
            received = np.delete(received, farthest, axis=0)
        return mean_around(own, received)
