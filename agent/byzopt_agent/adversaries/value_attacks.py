"""Attacks on values, from the literature. `μ` and `σ` are those of the honest values."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from byzopt_agent.adversaries.base import Adversary, Context, fitted
from byzopt_algorithms.coordinatewise import in_blocks
from byzopt_algorithms.geometry import lengths
from byzopt_model.plugins.family import AgentName, Numbers
from byzopt_model.sharing import shared
from byzopt_model.vectors import Matrix, Vector

_FACTORS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0, 30.0, 100.0)
"""The initial search grid. It must be bounded: against a mean, a larger factor is always worse."""

_REFINEMENTS = 10


class SignFlip(Adversary):
    """Sends its honest value times −scale."""

    def __init__(self, scale: float = 1.0) -> None:
        self.scale = scale

    def value(self, honest: Vector, to: str, context: Context) -> Vector:
        return -self.scale * honest


class Noise(Adversary):
    """Adds Gaussian noise of standard deviation scale, drawn for each receiver."""

    def __init__(self, scale: float = 1.0) -> None:
        self.scale = scale

    def value(self, honest: Vector, to: str, context: Context) -> Vector:
        return honest + self.scale * context.rng.standard_normal(honest.size)


class _Consistent(Adversary):
    """Sends all receivers the same false value, since agreement would discard equivocation."""

    _cached_for: Context | None = None

    def lie(self, honest: Vector, context: Context) -> Vector:
        raise NotImplementedError

    def value(self, honest: Vector, to: str, context: Context) -> Vector:
        if context is not self._cached_for:
            self._lies: dict[object, Vector] = {}
            self._cached_for = context
        place = (context.exchange, context.position)
        if place not in self._lies:
            self._lies[place] = self.lie(honest, context)
        return self._lies[place]


def _honest_values(own: Vector, context: Context) -> Matrix:
    values = list(context.honest_values.values())
    return np.array(values if values else [own])


def _moments(own: Vector, context: Context) -> Matrix:
    """`μ` and `σ` as two rows. All colluders need the same."""

    def of_block(values: Matrix) -> Matrix:
        return np.array([values.mean(axis=0), values.std(axis=0)])

    inputs = tuple(context.honest_values.values()) or (own,)
    return shared("moments", inputs, lambda: in_blocks(of_block, np.array(inputs)))


class Gaussian(_Consistent):
    """Sends everyone the same draw from N(mean, scale²), which is new in every round."""

    def __init__(self, mean: Numbers = 0.0, scale: float = 1.0) -> None:
        if scale < 0:
            raise ValueError("scale must be at least 0")
        self.mean = np.array(mean, dtype=float)
        self.scale = scale

    def lie(self, honest: Vector, context: Context) -> Vector:
        return np.asarray(
            fitted(self.mean, honest) + self.scale * context.rng.standard_normal(honest.size)
        )


class Alie(_Consistent):
    """Sends μ − zσ: "a little is enough" (Baruch et al. 2019). z may be "optimal"."""

    omniscient = True

    def __init__(self, z: float | str = 1.5) -> None:
        self.z = _checked_factor("z", z)

    def lie(self, honest: Vector, context: Context) -> Vector:
        mean, std = _moments(honest, context)
        if self.z is None:
            both_signs = [*_FACTORS, *(-each for each in _FACTORS)]
            return _strongest(lambda z: mean - z * std, both_signs, mean, context)
        return np.asarray(mean - self.z * std)


class Ipm(_Consistent):
    """Sends −epsilon·μ: inner product manipulation (Xie et al. 2019). epsilon may be "optimal"."""

    omniscient = True

    def __init__(self, epsilon: float | str = 0.5) -> None:
        self.epsilon = _checked_factor("epsilon", epsilon)

    def lie(self, honest: Vector, context: Context) -> Vector:
        mean = _honest_values(honest, context).mean(axis=0)
        if self.epsilon is None:
            return _strongest(lambda epsilon: -epsilon * mean, _FACTORS, mean, context)
        return np.asarray(-self.epsilon * mean)


class MinMax(_Consistent):
    """Sends μ − γσ, as far out as the honest diameter allows (Shejwalkar and Houmansadr 2021)."""

    omniscient = True

    def lie(self, honest: Vector, context: Context) -> Vector:
        values = _honest_values(honest, context)
        mean, std = _moments(honest, context)
        diameter = max(((values - each) ** 2).sum(axis=1).max() for each in values)
        # Each honest v bounds γ by the larger root of |μ − v − γσ|² = the squared diameter.
        a = (std**2).sum()
        b = ((mean - values) * std).sum(axis=1)
        c = ((mean - values) ** 2).sum(axis=1) - diameter
        gamma = ((b + np.sqrt(np.maximum(b * b - a * c, 0))) / a).min() if a else 0.0
        return np.asarray(mean - gamma * std)


class Mimic(Adversary):
    """Copies the honest agent target, by default the first (Karimireddy et al. 2022)."""

    omniscient = True

    def __init__(self, target: AgentName = None) -> None:
        self.target = target

    def value(self, honest: Vector, to: str, context: Context) -> Vector:
        first = next(iter(context.honest_values.values()), honest)
        return first if self.target is None else context.honest_values.get(str(self.target), first)


class Dissensus(Adversary):
    """Cancels the pull of each receiver's honest neighbours, times epsilon (He et al. 2022)."""

    omniscient = True

    def __init__(self, epsilon: float = 1.0) -> None:
        self.epsilon = epsilon

    def value(self, honest: Vector, to: str, context: Context) -> Vector:
        values = context.honest_values
        if to not in values:
            return honest
        senders = [sender for sender, receiver in context.edges if receiver == to]
        pulls = [values[sender] - values[to] for sender in senders if sender in values]
        return values[to] - self.epsilon * sum(pulls) / max(1, len(senders) - len(pulls))


class LabelFlip(Adversary):
    """Computes honestly on its data with the labels flipped; a formula is mirrored at 0."""

    _cached_for: object = None

    def value(self, honest: Vector, to: str, context: Context) -> Vector:
        if not context.round:
            return honest
        # Cached, since every receiver gets the same value and a model's gradient is expensive.
        own = context.problem.own
        key = (context.round, context.estimate.tobytes())
        if self._cached_for != (own, key):
            self._cached_for = own, key
            self._flipped = own.flipped().gradient_in(context.round, context.estimate)
        if context.lockstep:
            return self._flipped
        return context.estimate - context.step * self._flipped


def _checked_factor(name: str, given: object) -> float | None:
    """The validated factor, or None for "optimal"."""
    if isinstance(given, str) and given.strip().lower() == "optimal":
        return None
    if isinstance(given, bool) or not isinstance(given, int | float):
        raise ValueError(f'{name} must be a number or "optimal"')
    return given


def _strongest(
    lie: Callable[[float], Vector], factors: Sequence[float], mean: Vector, context: Context
) -> Vector:
    """The value that moves the aggregate farthest from the honest mean, if all colluders send it.

    The deviation often grows up to the factor at which the aggregator rejects the value. So the
    search takes the best of `factors`, and then bisects the gaps on both sides of the best so far.
    """

    @cache
    def deviation(factor: float) -> float:
        forged = lie(factor)
        vectors = np.array([context.honest_values.get(name, forged) for name in context.agents])
        if not np.isfinite(vectors).all():
            return 0.0
        return float(lengths((context.aggregate(vectors) - mean)[None])[0])

    best = max(factors, key=deviation)
    below = max((each for each in factors if each < best), default=best)
    above = min((each for each in factors if each > best), default=best)
    for _ in range(_REFINEMENTS):
        left = (below + best) / 2
        right = (best + above) / 2
        choices = [(left, best, right), (below, left, best), (best, right, above)]
        below, best, above = max(choices, key=lambda choice: deviation(choice[1]))
    return lie(best)
