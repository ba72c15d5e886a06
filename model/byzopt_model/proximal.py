"""The `l1` penalty and the bounds. Every agent knows them, so they need no message."""

import numpy as np
from msgspec import Struct

from byzopt_model.vectors import Vector


class Proximal(Struct, frozen=True):
    """Each has a number for every coordinate."""

    l1: Vector
    lower: Vector
    upper: Vector

    def clip(self, point: Vector) -> Vector:
        # CPUs disagree on which of 0.0 and −0.0 is the larger. Adding 0.0 makes both 0.0.
        return np.asarray(np.clip(point, self.lower, self.upper) + 0.0)

    def apply(self, point: Vector, step: float) -> Vector:
        """Shrink each coordinate toward 0 by `step·l1`, then clip it to its bounds."""
        return self.clip(point - np.clip(point, -step * self.l1, step * self.l1))

    def gradient(self, point: Vector, gradient: Vector, step: float) -> Vector:
        """The move of a proximal step, over `step`. It is zero exactly at an optimum."""
        # Subtracting the stepped point from `point` would round a small gradient to zero.
        shrunk = gradient + np.clip(point / step - gradient, -self.l1, self.l1)
        return np.asarray(np.clip(shrunk, (point - self.upper) / step, (point - self.lower) / step))
