"""Confidence intervals of a mean, by Student's t."""

import math
import statistics
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

CONFIDENCE = 0.95


class Estimate(NamedTuple):
    mean: float | None
    low: float | None
    high: float | None
    runs: int
    """How many values it rests on. One gives no interval."""


def estimate(values: Sequence[float]) -> Estimate:
    """`statistics` is exact, so equal values have no spread, and large ones do not overflow."""
    count = len(values)
    if count < 2:
        return Estimate(float(values[0]) if values else None, None, None, count)
    mean = float(statistics.mean(values))
    try:
        margin = margin_per_deviation(count) * statistics.stdev(values)
    except OverflowError:
        margin = math.inf
    if not math.isfinite(abs(mean) + margin):
        return Estimate(mean, None, None, count)
    return Estimate(mean, mean - margin, mean + margin, count)


@cache
def margin_per_deviation(count: int) -> float:
    """Half the interval's width, in sample standard deviations."""
    from scipy.special import stdtrit  # slow to import, and a sweep of one seed does without

    return float(stdtrit(count - 1, (1 + CONFIDENCE) / 2)) / math.sqrt(count)
