"""The set `X` of optima, as the monitor measures against it."""

import numpy as np
from msgspec import Struct

from byzopt_model.vectors import Matrix, Vector


class Optimum(Struct, frozen=True):
    """A box; or, where `flat` has rows, the plane that they span through the point `low`."""

    low: Vector
    high: Vector
    flat: Matrix | None = None

    @property
    def unique(self) -> bool:
        return self.flat is None and bool(np.allclose(self.low, self.high, rtol=1e-14, atol=1e-300))

    def nearest(self, points: Matrix) -> Matrix:
        """The closest optimum to a point, or to each row of points."""
        if self.flat is None:
            return np.minimum(np.maximum(points, self.low), self.high)
        return self.low + (points - self.low) @ self.flat.T @ self.flat


class Units(Struct, frozen=True):
    """How a table's features were standardised. The intercept is the last coordinate."""

    means: Vector
    spreads: Vector

    def outward(self, standard: Vector) -> Vector:
        weights = standard[:-1] / self.spreads
        return np.append(weights, standard[-1] - (weights * self.means).sum())

    def inward(self, own: Vector) -> Vector:
        return np.append(own[:-1] * self.spreads, own[-1] + (own[:-1] * self.means).sum())
