"""The search for the factor with which a lie moves the run's own aggregate farthest."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from byzopt_agent.adversaries.context import Context
from byzopt_algorithms.geometry.points import lengths
from byzopt_model.vectors import Vector

FACTORS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0, 30.0, 100.0)
"""Those that are tried first. They end somewhere, since against a mean more is always worse."""

_REFINEMENTS = 10


def checked_factor(name: str, given: object) -> float | None:
    """None stands for "optimal"."""
    if isinstance(given, str) and given.strip().lower() == "optimal":
        return None
    if isinstance(given, bool) or not isinstance(given, int | float):
        raise ValueError(f'{name} must be a number or "optimal"')
    return given


def strongest(
    lie: Callable[[float], Vector], factors: Sequence[float], mean: Vector, context: Context
) -> Vector:
    """The lie that, sent by all faulty agents, takes the aggregate farthest from the honest mean.

    The harm often grows up to the factor at which the aggregator rejects the lie. So the search
    takes the best of `factors`, and then halves the gaps on both sides of the best so far.
    """

    @cache
    def harm(factor: float) -> float:
        told = lie(factor)
        vectors = np.array([context.honest_values.get(name, told) for name in context.agents])
        if not np.isfinite(vectors).all():
            return 0.0
        return float(lengths((context.aggregate(vectors) - mean)[None])[0])

    best = max(factors, key=harm)
    below = max((each for each in factors if each < best), default=best)
    above = min((each for each in factors if each > best), default=best)
    for _ in range(_REFINEMENTS):
        left, right = (below + best) / 2, (best + above) / 2
        choices = [(left, best, right), (below, left, best), (best, right, above)]
        below, best, above = max(choices, key=lambda choice: harm(choice[1]))
    return lie(best)
