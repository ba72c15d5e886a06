"""The built-in preaggregators, which a scenario lists under `aggregator.before`."""

import random

import numpy as np

from byzopt_algorithms.geometry import (
    HEADROOM,
    clipped,
    lengths,
    means,
    squared_distances,
    valid_radius,
)
from byzopt_algorithms.robust.aggregators.base import Preaggregator
from byzopt_algorithms.robust.aggregators.builtin import clip_to_radius, lowest, rescaled
from byzopt_model.vectors import Matrix


class BuiltIn(Preaggregator):
    """It needs no dry run, since it says how many vectors it returns."""

    seed = ""
    """Set before each call: the same at all agents, and new in every round."""

    def output_count(self, count: int, f: int = 0) -> int:
        """How many vectors it returns when given `count`, of which `f` may be false."""
        return count


class Nnm(BuiltIn):
    """Each vector becomes the mean of its m − f nearest, itself included (Allouah et al. 2023)."""

    def apply(self, vectors: Matrix, f: int) -> Matrix:
        distances = squared_distances(rescaled(vectors, f))
        return means(vectors, [lowest(row, len(vectors) - f) for row in distances])


class Bucketing(BuiltIn):
    """The means of seeded random groups of size (Karimireddy et al. 2022)."""

    def __init__(self, size: int = 2) -> None:
        if size < 1:
            raise ValueError("size must be at least 1")
        self.size = size

    def apply(self, vectors: Matrix, f: int) -> Matrix:
        count = len(vectors)
        size = self._size_for(count, f)
        draw = random.Random(self.seed).random  # unlike shuffle, it is the same in every Python
        shuffled = tuple(sorted(range(count), key=lambda _: draw()))
        return means(vectors, [shuffled[at : at + size] for at in range(0, count, size)])

    def output_count(self, count: int, f: int = 0) -> int:
        return -(-count // self._size_for(count, f))

    def _size_for(self, count: int, f: int) -> int:
        """Where vectors are missing, groups shrink so that those with a lie stay a minority."""
        return min(self.size, (count - 1) // (2 * f)) if f else self.size


class Clipping(BuiltIn):
    """Each vector is clipped to radius."""

    def __init__(self, radius: float = 1.0) -> None:
        self.radius = valid_radius(radius)

    def apply(self, vectors: Matrix, f: int) -> Matrix:
        return clip_to_radius(vectors, self.radius)


class Arc(BuiltIn):
    """Each vector is clipped to the largest length after the top ⌊2f(m − f)/m⌋."""

    def apply(self, vectors: Matrix, f: int) -> Matrix:
        count = len(vectors)
        sizes = lengths(vectors / HEADROOM)
        clipped_count = 2 * f * (count - f) // count
        return clipped(vectors, sizes, np.sort(sizes)[-1 - clipped_count])
