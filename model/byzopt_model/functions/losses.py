"""The loss of a linear model on some rows of a table."""

from typing import Literal

import numpy as np
from msgspec import Struct

from byzopt_model.functions.base import Function
from byzopt_model.functions.distances import huber
from byzopt_model.vectors import Matrix, Vector

LossName = Literal["squared", "huber", "logistic"]


class Rows(Struct, frozen=True, tag=True):
    loss: LossName
    delta: float
    design: Matrix
    """Standardised features, then a column of ones."""
    target: Vector
    """For the logistic loss, −1 or +1."""
    total: int
    """The rows of the whole table, so that the parts sum to its mean loss."""
    l2: float


class Loss(Function):
    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        # Simulated agents, faulty ones too, share these arrays.
        rows.design.flags.writeable = rows.target.flags.writeable = False
        self.ridge = np.append(np.full(rows.design.shape[1] - 1, rows.l2), 0.0)
        self.lipschitz = rows.loss != "squared" and not rows.l2

    def value(self, x: Vector) -> float:
        rows, predicted = self._rows, self._rows.design @ x
        if rows.loss == "logistic":
            losses = np.logaddexp(0, -rows.target * predicted)
        else:
            losses = huber(predicted - rows.target, rows.delta if rows.loss == "huber" else np.inf)
        return float(losses.sum() / rows.total + (self.ridge * x * x).sum() / 2)

    def gradient(self, x: Vector) -> Vector:
        design = self._rows.design
        return np.asarray(self.slopes(design @ x) @ design / self._rows.total + self.ridge * x)

    def slopes(self, predicted: Vector) -> Vector:
        """Each row's derivative by its prediction."""
        rows = self._rows
        if rows.loss == "logistic":
            return np.asarray(-rows.target * np.exp(-np.logaddexp(0, rows.target * predicted)))
        errors = predicted - rows.target
        return errors if rows.loss == "squared" else np.clip(errors, -rows.delta, rows.delta)
