"""The step size schedule `α(t) = size / (t+1)^decay`, the `l1` penalty and the bounds."""

import math
from decimal import Context, Decimal
from functools import lru_cache

import numpy as np
from msgspec import Struct

from byzopt_model.vectors import Vector


class Proximal(Struct, frozen=True):
    """The `l1` penalty and the bounds, each with a number for every coordinate."""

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
        """The gradient mapping: a proximal step's move over `step`. Zero exactly at an optimum."""
        # Subtracting the stepped point from `point` would round a small gradient to zero.
        shrunk = gradient + np.clip(point / step - gradient, -self.l1, self.l1)
        return np.asarray(np.clip(shrunk, (point - self.upper) / step, (point - self.lower) / step))


_DIGITS = Context(prec=20)


class Steps(Struct, frozen=True):
    size: float
    """0 if it is unknown, which only a rule with a line search allows."""
    decay: float
    method: str = "gradient"
    """The step rule."""
    momentum: float = 0.0
    memory: int = 0
    """The number of vector pairs that `lbfgs` stores. 0 for rules without a line search."""
    proximal: Proximal | None = None

    def at(self, round: int) -> float:
        """The step size of a round, which is `α(round − 1)`."""
        return self.size * math.pow(max(round, 1), -self.decay)

    def too_long(self, round: int, curvature: float) -> bool:
        """Whether gradient descent with that round's step size may fail to converge."""
        return not self.memory and self.at(round) * curvature >= 2 * (1 + self.momentum)

    def exactly_at(self, round: int) -> float:
        """`at`, but bit-identical on every platform, which `pow` does not promise."""
        return self.size * _power(round, -self.decay) if self.decay else self.size


@lru_cache(maxsize=1)
def _power(base: int, exponent: float) -> float:
    return float(_DIGITS.power(Decimal(base), Decimal(exponent)))
