"""The rules that filters and aggregators have in common."""

import numpy as np

from byzopt_model.vectors import Matrix, Vector

HEADROOM = 2.0**16
"""Finite points that are divided by this have finite differences and lengths, and lose no bits."""


def mean_around(own: Vector, others: Matrix) -> Vector:
    """The mean of `own` and `others`, which is exact when they are equal."""
    return np.asarray(own + np.add.reduce((others - own) / (len(others) + 1)))


def mean(points: Matrix) -> Vector:
    """The same for points of any size."""
    return HEADROOM * mean_around(points[0] / HEADROOM, points[1:] / HEADROOM)


def median(points: Matrix) -> Vector:
    """Of each coordinate."""
    with np.errstate(over="ignore"):
        middle = np.median(points, axis=0)
    return np.asarray(middle if np.isfinite(middle).all() else 2 * np.median(points / 2, axis=0))


def lengths(points: Matrix) -> Vector:
    """Each point is scaled first, or the squares of a large lie would overflow."""
    largest = np.abs(points).max(axis=1, keepdims=True)
    scaled = points / np.where(largest > 0, largest, 1.0)
    return np.asarray(largest[:, 0] * np.sqrt((scaled * scaled).sum(axis=1)))


def clipped(points: Matrix, sizes: Vector, radius: float) -> Matrix:
    """Each point, whose length is in `sizes`, shortened to at most `radius`."""
    shares = np.divide(radius, sizes, out=np.ones_like(sizes), where=sizes > radius)
    return np.asarray(points * shares[:, None])


def valid_radius(radius: float) -> float:
    if not radius > 0:
        raise ValueError("radius must be above 0")
    return radius


def squared_distances(points: Matrix) -> Matrix:
    return np.array([((points - each) ** 2).sum(axis=1) for each in points])


def krum_scores(points: Matrix, f: int) -> Vector:
    """Each of the `m` points' summed squared distance to its `m − f − 2` nearest."""
    nearest = slice(1, 1 + max(1, len(points) - f - 2))
    return np.array([np.sort(row)[nearest].sum() for row in squared_distances(points)])
