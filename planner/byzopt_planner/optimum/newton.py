"""The pieces of Newton's method on a linear model's loss.

A point has one weight for each output and each column of the design, output by output.
"""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from byzopt_model.functions.losses import TableLoss
from byzopt_model.functions.model_base import Model
from byzopt_model.functions.rows import Rows, weighted
from byzopt_model.vectors import Matrix, Vector
from byzopt_planner.optimum.failures import NoMinimum, Uncertified

Mask = NDArray[np.bool_]

MIN_CURVATURE = 1e-12
"""A loss with less curvature than this is approaching an asymptote, and has no minimum."""

_QUADRATIC = 1e-3
"""Over so small a change of the predictions, a smooth loss keeps its curvature. Newton's full step
is then right, whereas a line search may see only rounding error."""


class Expansion:
    """The mean loss around a point, without any regularisation."""

    def __init__(self, loss: TableLoss, rows: Rows, x: Vector) -> None:
        self._model = rows.part.model
        self._loss = loss
        self._design = rows.design
        self._target = rows.target
        self._row_weights = rows.weights
        self._x = x
        self._predicted = predict(self._model, rows.design, x)

    def gradient(self) -> Vector:
        return (self._slopes(self._predicted).T @ self._design).ravel() / len(self._design)

    def gradient_terms(self) -> Vector:
        """For each coordinate, the size of the terms whose rounding limits the gradient."""
        cells = np.abs(self._design)
        sizes = predict(self._model, cells, np.abs(self._x))
        curvatures = np.column_stack([self._weights(a, a) for a in range(self._model.outputs)])
        terms = np.abs(self._slopes(self._predicted)) + curvatures.reshape(sizes.shape) * sizes
        return np.asarray(terms.T @ cells).ravel() / len(cells)

    def hessian(self, chosen: Mask) -> Matrix:
        """In the chosen coordinates."""
        columns = chosen.reshape(self._model.outputs, -1)
        ends = np.append(0, columns.sum(axis=1).cumsum())
        matrix = np.empty((ends[-1], ends[-1]))
        for a, b in combinations_with_replacement(range(len(columns)), 2):
            left = self._design[:, columns[a]].T * self._weights(a, b)
            right = self._design if columns[b].all() else self._design[:, columns[b]]
            block = left @ right / len(self._design)
            matrix[ends[a] : ends[a + 1], ends[b] : ends[b + 1]] = block
            matrix[ends[b] : ends[b + 1], ends[a] : ends[a + 1]] = block.T
        return matrix

    def is_wide(self, chosen: Mask) -> bool:
        """Whether `root` is smaller than `hessian`."""
        return bool(chosen.sum() > self._predicted.size)

    def root(self, chosen: Mask) -> Matrix:
        """A matrix `R`, with a row for each prediction, such that the Hessian is `RᵀR`."""
        outputs = self._model.outputs
        classes, columns = np.nonzero(chosen.reshape(outputs, -1))
        cells = self._design[:, columns] / np.sqrt(len(self._design))
        if outputs == 1:
            return np.asarray(np.sqrt(self._weights(0, 0))[:, None] * cells)
        p = self._probabilities
        cells = weighted(cells, np.sqrt(self._row_weights))
        return np.vstack(
            [np.sqrt(p[:, [c]]) * ((classes == c) - p[:, classes]) * cells for c in range(outputs)]
        )

    def line_search(self, step: Vector, penalty_slope: float, penalty_curvature: float) -> float:
        """The fraction of `step` at which the loss, plus a quadratic penalty, stops falling."""
        change = predict(self._model, self._design, step)
        if self._model.outputs > 1:
            # A change that is common to all classes would add only rounding error to the slope.
            change -= change[np.arange(len(change)), self._target.astype(int)][:, None]
        if not self._loss.piecewise and np.abs(change).max() < _QUADRATIC:
            return 1.0

        def falling(fraction: float) -> bool:
            slopes = self._slopes(self._predicted + fraction * change)
            slope = np.vdot(slopes, change) / len(change)
            return bool(slope + penalty_slope + fraction * penalty_curvature < 0)

        if falling(1.0):
            return 1.0
        # Beside an outlier, the loss may turn upwards after a tiny fraction of the step.
        high = 1.0
        while high > 1e-80 and not falling(high / 1024):
            high /= 1024
        low = 0.0
        for _ in range(50):
            middle = (low + high) / 2
            if falling(middle):
                low = middle
            else:
                high = middle
        return high

    def _slopes(self, predicted: Matrix) -> Matrix:
        return weighted(self._loss.gradient(predicted, self._target), self._row_weights)

    @cached_property
    def _probabilities(self) -> Matrix:
        return self._loss.expected(self._predicted)

    @cached_property
    def _second_derivatives(self) -> Vector:
        return self._loss.second_derivative(self._predicted, self._target) * self._row_weights

    def _weights(self, a: int, b: int) -> Vector:
        """The second derivative of each row's loss, with respect to its predictions `a` and `b`."""
        if self._model.outputs > 1:
            p = self._probabilities
            # Summing the other classes keeps the precision that subtracting from 1 would lose.
            other = np.delete(p, a, axis=1).sum(axis=1) if a == b else -p[:, b]
            return np.asarray(p[:, a] * other * self._row_weights)
        return self._second_derivatives


def predict(model: Model, design: Matrix, x: Vector) -> Matrix:
    return np.asarray(design @ (x if model.outputs == 1 else x.reshape(model.outputs, -1).T))


def solve_scaled(hessian: Matrix, slope: Vector) -> Vector:
    """`H⁻¹·slope`, whatever the scale of each coordinate."""
    scales = np.sqrt(hessian.diagonal())
    try:
        scaled = np.linalg.solve(hessian / scales / scales[:, None], slope / scales)
    except np.linalg.LinAlgError:
        raise not_found() from None
    return np.asarray(scaled / scales)


def check_attained(loss: TableLoss, hessian: Matrix) -> None:
    """`hessian` must be in a whitened basis, where that of the squared loss is the identity."""
    try:
        # Factorising is faster than computing the least eigenvalue.
        np.linalg.cholesky(hessian - MIN_CURVATURE * np.eye(len(hessian)))
    except np.linalg.LinAlgError:
        separated = "rows whose count is 0" if loss.counts else "the classes"
        cause = f"some features separate {separated}, so the loss has no minimum"
        raise NoMinimum(cause, "Set problem.l2 above 0.", "problem.l2") from None


def inliers(rows: Rows, x: Vector, delta: float) -> Mask:
    """The rows that are well within the quadratic part of the Huber loss."""
    return np.asarray(np.abs(rows.design @ x - rows.target) < delta * (1 - 1e-6))


def has_asymptote(loss: TableLoss) -> bool:
    """Whether vanishing curvature shows that there is no minimum. A user's loss may be flat."""
    return loss.may_lack_minimum and not loss.opaque


def plain_target(loss: TableLoss, target: Vector) -> Vector:
    """Whether there is a minimum depends on which counts are 0, not on the others' sizes."""
    return np.sign(target) if loss.counts else target


def target_size(loss: TableLoss, target: Vector) -> float:
    """A size for tolerances. Only under the squared loss does a huge target scale every slope."""
    sizes = np.abs(target)
    if loss.quadratic:
        return float(sizes.max())
    return float(min(sizes.max(), max(loss.delta or 1.0, np.median(sizes))))


def not_found() -> Uncertified:
    return Uncertified("the optimum could not be found", "Set problem.l2 above 0.", "problem")
