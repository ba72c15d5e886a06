"""Per-row losses of a model's prediction, which is one number, or one number per class."""

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np

from byzopt_model import portable
from byzopt_model.functions.distances import huber
from byzopt_model.vectors import Matrix, Vector

LossName = Literal["squared", "huber", "logistic", "softmax", "poisson"]


class Loss(ABC):
    smoothness: float = 1.0
    """The smoothness constant: an upper bound on the second derivative, or 0 if it is unbounded."""
    lipschitz = True
    classifies = False
    may_lack_minimum = False

    def __init__(self, delta: float, same_bits: bool) -> None:
        """With `same_bits`, derivatives are bit-identical on every CPU."""
        self.delta = delta
        self.same_bits = same_bits

    @abstractmethod
    def values(self, predicted: Matrix, target: Vector) -> Vector: ...

    @abstractmethod
    def slopes(self, predicted: Matrix, target: Vector) -> Matrix:
        """Each row's derivative with respect to the prediction."""

    def expected(self, predicted: Matrix) -> Matrix:
        """Each row's expected target; for a classifier, the probability of each class."""
        return predicted

    def reversed(self, target: Vector, outputs: int) -> Vector:
        return -target

    def _exp(self, x: Matrix) -> Matrix:
        return portable.exp(x) if self.same_bits else np.exp(x)


class Squared(Loss):
    lipschitz = False

    def values(self, predicted: Vector, target: Vector) -> Vector:
        return huber(predicted - target, np.inf)

    def slopes(self, predicted: Vector, target: Vector) -> Vector:
        return predicted - target


class Huber(Loss):
    def values(self, predicted: Vector, target: Vector) -> Vector:
        return huber(predicted - target, self.delta)

    def slopes(self, predicted: Vector, target: Vector) -> Vector:
        return np.clip(predicted - target, -self.delta, self.delta)


class Logistic(Loss):
    """The target is −1 or +1."""

    smoothness = 0.25
    classifies = True
    may_lack_minimum = True

    def values(self, predicted: Vector, target: Vector) -> Vector:
        return np.asarray(np.logaddexp(0, -target * predicted))

    def slopes(self, predicted: Vector, target: Vector) -> Vector:
        return -target * self._sigmoid(-target * predicted)

    def expected(self, predicted: Vector) -> Matrix:
        return np.column_stack([self._sigmoid(-predicted), self._sigmoid(predicted)])

    def _sigmoid(self, x: Vector) -> Vector:
        if not self.same_bits:
            return np.asarray(np.exp(-np.logaddexp(0, -x)))
        odds = portable.exp(-np.abs(x))
        return np.where(x < 0, odds, 1.0) / (1 + odds)


class Softmax(Loss):
    """The target is the class's index, from 0."""

    smoothness = 0.5
    classifies = True
    may_lack_minimum = True

    def values(self, predicted: Matrix, target: Vector) -> Vector:
        true_class = predicted[np.arange(len(target)), target.astype(int)]
        return np.asarray(np.logaddexp.reduce(predicted - true_class[:, None], axis=1))

    def slopes(self, predicted: Matrix, target: Vector) -> Matrix:
        slopes = self.expected(predicted)
        true_class = (np.arange(len(target)), target.astype(int))
        # Summing the other classes keeps the precision that subtracting 1 would lose.
        slopes[true_class] = 0
        slopes[true_class] = -slopes.sum(axis=1)
        return slopes

    def expected(self, predicted: Matrix) -> Matrix:
        odds = self._exp(predicted - predicted.max(axis=1, keepdims=True))
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))

    def reversed(self, target: Vector, outputs: int) -> Vector:
        return outputs - 1 - target


class Poisson(Loss):
    """Half the deviance of a count, whose mean is `exp` of the prediction."""

    smoothness = 0.0
    lipschitz = False
    may_lack_minimum = True

    def values(self, predicted: Vector, target: Vector) -> Vector:
        log_target = np.log(np.where(target > 0, target, 1.0))
        return np.asarray(np.exp(predicted) - target + target * (log_target - predicted))

    def slopes(self, predicted: Vector, target: Vector) -> Vector:
        return self._exp(predicted) - target

    def expected(self, predicted: Vector) -> Vector:
        return self._exp(predicted)

    def reversed(self, target: Vector, outputs: int) -> Vector:
        return np.asarray(target.max() + target.min() - target)


LOSSES: dict[LossName, type[Loss]] = {
    "squared": Squared,
    "huber": Huber,
    "logistic": Logistic,
    "softmax": Softmax,
    "poisson": Poisson,
}
