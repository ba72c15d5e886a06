"""The set `X` of optima, as the monitor measures against it."""

import numpy as np
from msgspec import Struct

from byzopt_model.functions.base import Function
from byzopt_model.vectors import Matrix, Vector

_DESCENT_STEPS = 500
_NEARLY = 1e12
"""From a point that is this many times steeper than level, no descent is tried."""


class Optimum(Struct, frozen=True):
    """A box; or, where `flat` has rows, the plane that they span through the point `low`."""

    low: Vector
    high: Vector
    flat: Matrix | None = None
    level: float | None = None
    """If given, there may be more optima than these: all points with a gradient up to this."""

    @property
    def unique(self) -> bool:
        whole = self.flat is None and self.level is None
        return whole and bool(np.allclose(self.low, self.high, rtol=1e-14, atol=1e-300))

    def nearest(self, points: Matrix) -> Matrix:
        """The closest optimum to a point, or to each row of points."""
        if self.flat is None:
            return np.minimum(np.maximum(points, self.low), self.high)
        return self.low + (points - self.low) @ self.flat.T @ self.flat

    def towards(self, estimate: Vector, total: Function, curvature: float) -> "Optimum":
        """The optimum moved to one near the estimate, if descent from there finds level ground."""
        if self.level is None:
            return self
        point, ahead, run = estimate, estimate, 0
        for _ in range(_DESCENT_STEPS):
            gradient = total.gradient(ahead)
            if (steepness := np.abs(gradient).max()) <= self.level:
                return Optimum(ahead, ahead, self.flat, self.level)
            if not steepness < _NEARLY * self.level:
                break
            move = ahead - gradient / curvature - point
            run = 0 if gradient @ move > 0 else run + 1
            point, ahead = point + move, point + move * (1 + run / (run + 3))
        return self


class Units(Struct, frozen=True):
    """How a table's features were standardised. The intercept is the last coordinate."""

    means: Vector
    spreads: Vector

    def outward(self, standard: Vector) -> Vector:
        weights = standard[:-1] / self.spreads
        return np.append(weights, standard[-1] - (weights * self.means).sum())

    def inward(self, own: Vector) -> Vector:
        return np.append(own[:-1] * self.spreads, own[-1] + (own[:-1] * self.means).sum())
