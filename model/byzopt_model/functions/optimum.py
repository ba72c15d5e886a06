"""The set `X` of optima, as the monitor measures against it."""

import numpy as np
from msgspec import Struct

from byzopt_model.functions.base import Function
from byzopt_model.steps import Proximal
from byzopt_model.vectors import Matrix, Vector

_DESCENT_STEPS = 500
_NEARLY = 1e12
"""From a point that is this many times steeper than level, no descent is tried."""

_PROJECTIONS = 2000


class Optimum(Struct, frozen=True):
    """A box; or, where `flat` has rows, the plane that they span through the point `low`."""

    low: Vector
    high: Vector
    flat: Matrix | None = None
    level: float | None = None
    """If given, there may be more optima than these: all points with a gradient up to this."""
    within: tuple[Vector, Vector] | None = None
    """A box, outside which `l1` or the bounds make the plane's points worse."""

    @property
    def unique(self) -> bool:
        whole = self.flat is None and self.level is None
        return whole and bool(np.allclose(self.low, self.high, rtol=1e-14, atol=1e-300))

    def nearest(self, points: Matrix) -> Matrix:
        """The closest optimum to a point, or to each row of points."""
        if self.flat is None:
            return np.minimum(np.maximum(points, self.low), self.high)
        planar: Matrix = self.low + (points - self.low) @ self.flat.T @ self.flat
        if self.within is None:
            return planar
        # Dykstra's method: project on box and plane in turn, and give back what the box took.
        taken, rounding = np.zeros_like(points), 1e-14 * np.abs(planar).max()
        for _ in range(_PROJECTIONS):
            boxed = np.clip(planar + taken, *self.within)
            taken, gap = planar + taken - boxed, np.abs(planar - boxed).max()
            if not gap > rounding:
                break
            planar = self.low + (boxed - self.low) @ self.flat.T @ self.flat
        return np.asarray(boxed)

    def towards(
        self, estimate: Vector, total: Function, curvature: float, bounds: Proximal | None
    ) -> "Optimum":
        """The optimum moved to one near the estimate, if descent from there finds level ground."""
        if self.level is None:
            return self
        point, ahead, run = estimate, estimate, 0
        for _ in range(_DESCENT_STEPS):
            ahead = bounds.clip(ahead) if bounds else ahead
            gradient = total.gradient(ahead)
            gradient = bounds.gradient(ahead, gradient, 1 / curvature) if bounds else gradient
            if (steepness := np.abs(gradient).max()) <= self.level:
                return Optimum(ahead, ahead, self.flat, self.level)
            if not steepness < _NEARLY * self.level:
                break
            move = ahead - gradient / curvature - point
            run = 0 if gradient @ move > 0 else run + 1
            point, ahead = point + move, point + move * (1 + run / (run + 3))
        return self
