"""Attacks on values, from the literature. `μ` and `σ` are those of the honest values."""

import numpy as np

from byzopt_agent.adversaries.base import Adversary
from byzopt_agent.adversaries.context import Context
from byzopt_model.plugins.family import AgentName
from byzopt_model.vectors import Matrix, Vector


class SignFlip(Adversary):
    """Sends its honest value times −scale."""

    def __init__(self, scale: float = 1.0) -> None:
        self.scale = scale

    def value(self, honest: Vector, to: str, context: Context) -> Vector:
        return -self.scale * honest


class Noise(Adversary):
    """Adds Gaussian noise of deviation scale, drawn for each receiver."""

    def __init__(self, scale: float = 1.0) -> None:
        self.scale = scale

    def value(self, honest: Vector, to: str, context: Context) -> Vector:
        return honest + self.scale * context.rng.standard_normal(honest.size)


class _Informed(Adversary):
    """Works out one lie in each round, from all honest values."""

    omniscient = True
    _made_for: Context | None = None

    def lie(self, values: Matrix) -> Vector:
        raise NotImplementedError

    def value(self, honest: Vector, to: str, context: Context) -> Vector:
        if context is not self._made_for:
            values = np.array([*context.honest_values.values()] or [honest])
            self._made_for, self._lie = context, self.lie(values)
        return self._lie


class Alie(_Informed):
    """Sends μ − zσ: "a little is enough" (Baruch et al. 2019)."""

    def __init__(self, z: float = 1.5) -> None:
        self.z = z

    def lie(self, values: Matrix) -> Vector:
        return np.asarray(values.mean(axis=0) - self.z * values.std(axis=0))


class Ipm(_Informed):
    """Sends −epsilon·μ: inner product manipulation (Xie et al. 2019)."""

    def __init__(self, epsilon: float = 0.5) -> None:
        self.epsilon = epsilon

    def lie(self, values: Matrix) -> Vector:
        return np.asarray(-self.epsilon * values.mean(axis=0))


class MinMax(_Informed):
    """Sends μ − γσ, as far out as the honest diameter allows (Shejwalkar and Houmansadr 2021)."""

    def lie(self, values: Matrix) -> Vector:
        mean, spread = values.mean(axis=0), values.std(axis=0)
        diameter = max(((values - each) ** 2).sum(axis=1).max() for each in values)
        # Each honest v bounds γ by the larger root of |μ − v − γσ|² = the squared diameter.
        a, b = (spread**2).sum(), ((mean - values) * spread).sum(axis=1)
        c = ((mean - values) ** 2).sum(axis=1) - diameter
        gamma = ((b + np.sqrt(np.maximum(b * b - a * c, 0))) / a).min() if a else 0.0
        return np.asarray(mean - gamma * spread)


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
    """Works honestly on its data with the target negated; a formula is mirrored at 0."""

    def value(self, honest: Vector, to: str, context: Context) -> Vector:
        # For every loss, negating the target turns g(x) into g(−x).
        flipped = -context.problem.own.gradient(-context.estimate)
        if context.algorithm == "trimmed":
            return context.estimate - context.step * flipped
        return flipped if context.round else honest
