"""The step sizes `α(t) = size / (t+1)^decay`."""

import math
from decimal import Context, Decimal
from functools import lru_cache

from msgspec import Struct

from byzopt_model.proximal import Proximal

_DIGITS = Context(prec=20)


class Steps(Struct, frozen=True):
    size: float
    """0 if it is unknown, which only a rule that searches for its steps allows."""
    decay: float
    method: str = "gradient"
    """The step rule."""
    momentum: float = 0.0
    memory: int = 0
    """The pairs of vectors that `lbfgs` keeps. 0 under the rules that do not search."""
    proximal: Proximal | None = None

    def at(self, round: int) -> float:
        """The step of a round, which is `α(round − 1)`."""
        return self.size * math.pow(max(round, 1), -self.decay)

    def too_long(self, round: int, curvature: float) -> bool:
        """Whether gradient descent with the step of that round may fail to converge."""
        return not self.memory and self.at(round) * curvature >= 2 * (1 + self.momentum)

    def exactly_at(self, round: int) -> float:
        """The same step with the same bits on every platform, which `pow` does not promise."""
        return self.size * _power(round, -self.decay) if self.decay else self.size


@lru_cache(maxsize=1)
def _power(base: int, exponent: float) -> float:
    return float(_DIGITS.power(Decimal(base), Decimal(exponent)))
