"""Distributions of the random part of a delay. Each is drawn through its quantile function."""

import math
from statistics import NormalDist

from msgspec import Struct

from byzopt_model.vectors import from_bytes

_LONGEST_S = 1e6
"""Keeps a draw from a very heavy tail within what a deadline can express."""

_NORMAL = NormalDist()


class Lognormal(Struct, frozen=True, tag=True):
    median_s: float
    sigma: float

    def quantile_s(self, share: float) -> float:
        if not share:
            return 0.0
        return min(self.median_s * math.exp(self.sigma * _NORMAL.inv_cdf(share)), _LONGEST_S)


class Exponential(Struct, frozen=True, tag=True):
    mean_s: float

    def quantile_s(self, share: float) -> float:
        return min(-self.mean_s * math.log1p(-share), _LONGEST_S)


class Pareto(Struct, frozen=True, tag=True):
    scale_s: float
    """The least value."""
    shape: float

    def quantile_s(self, share: float) -> float:
        return min(self.scale_s * math.pow(1 - share, -1 / self.shape), _LONGEST_S)


class Samples(Struct, frozen=True, tag=True):
    sorted_s: bytes
    """A vector, as bytes so that a link can be hashed."""

    def quantile_s(self, share: float) -> float:
        samples = from_bytes(self.sorted_s)
        return float(samples[int(share * len(samples))])


Jitter = Lognormal | Exponential | Pareto | Samples
"""Each has `quantile_s(share)`, for a share from 0 up to, but not including, 1."""
