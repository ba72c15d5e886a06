"""The built-in functions. Each sums a penalty on the distance `u` from a point or an interval."""

import math

import numpy as np

from byzopt_model.functions.base import Function
from byzopt_model.plugins.family import Numbers
from byzopt_model.vectors import MAX_MAGNITUDE, Vector


def huber(u: Vector, delta: float) -> Vector:
    inner = np.minimum(np.abs(u), delta)
    return np.asarray(inner * (np.abs(u) - inner / 2))


class Interval(Function):
    """The distance u from [low, high]; with delta > 0, the Huber function of u."""

    separable = True

    def __init__(self, low: Numbers, high: Numbers, delta: float = 0.0) -> None:
        self.low = np.array(low, dtype=float)
        self.high = np.array(high, dtype=float)
        if self.low.ndim and self.high.ndim and self.low.shape != self.high.shape:
            raise ValueError(f"low has {self.low.size} coordinates, and high has {self.high.size}")
        in_range = (np.abs(self.low) < MAX_MAGNITUDE).all() and (
            np.abs(self.high) < MAX_MAGNITUDE
        ).all()
        if not in_range:
            raise ValueError(f"its numbers must be finite, and below {MAX_MAGNITUDE:g}")
        if (self.low > self.high).any():
            raise ValueError("low is above high")
        if not delta >= 0:
            raise ValueError("delta is negative")
        self.delta = delta
        self.smooth = delta > 0
        self.lipschitz = delta < math.inf
        self.curvature = 1.0 if self.smooth else None

    def value(self, x: Vector) -> float:
        u = self._offset(x)
        return float((huber(u, self.delta) if self.smooth else np.abs(u)).sum())

    def gradient(self, x: Vector) -> Vector:
        u = self._offset(x)
        return np.minimum(np.maximum(u, -self.delta), self.delta) if self.smooth else np.sign(u)

    def _offset(self, x: Vector) -> Vector:
        return np.asarray(x - np.minimum(np.maximum(x, self.low), self.high))


class Quadratic(Interval):
    """u²/2, with u the distance from center."""

    def __init__(self, center: Numbers = 0.0) -> None:
        super().__init__(center, center, math.inf)

    def gradient(self, x: Vector) -> Vector:
        return np.asarray(x - self.low)


class Huber(Interval):
    """u²/2 up to delta, then delta·(u − delta/2), with u the distance from center."""

    def __init__(self, center: Numbers = 0.0, delta: float = 1.0) -> None:
        if not delta > 0:
            raise ValueError("delta must be above 0")
        super().__init__(center, center, delta)


class Absolute(Interval):
    """The distance u from center."""

    def __init__(self, center: Numbers = 0.0) -> None:
        super().__init__(center, center)
