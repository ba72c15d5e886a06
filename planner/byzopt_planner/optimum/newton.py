"""The pieces of Newton's method on a linear model's loss."""

from itertools import combinations_with_replacement

import numpy as np

from byzopt_model.functions.rows import Rows, RowsLoss
from byzopt_model.vectors import Matrix, Vector
from byzopt_planner.optimum.failures import NoMinimum

COLLINEAR = 1e-11
"""A direction whose singular value is below this fraction of the largest changes no prediction."""

TAIL_CURVATURE = 1e-6
"""The linear tails of the Huber loss get this small curvature, so that a Newton step exists."""

_MIN_CURVATURE = 1e-12
"""A loss with less curvature than this is approaching an asymptote, and has no minimum."""


def hessian(rows: Rows, x: Vector, basis: Matrix | None = None) -> Matrix:
    """The Hessian of the loss with its `l2`. Each output's coordinates are in `basis`, if given."""
    loss = RowsLoss(rows)
    outputs = rows.part.model.outputs
    design = rows.design
    ridge = np.diag(loss.ridge[: design.shape[1]])
    predicted = loss.model.predict(x, design)
    if basis is not None:
        design = design @ basis
        ridge = basis.T @ ridge @ basis
    if outputs == 1:
        curvatures = _second_derivatives(rows, predicted)
        return np.asarray(design.T * curvatures @ design / rows.total + ridge)
    probabilities = loss.loss.expected(predicted)
    size = design.shape[1]
    blocks = np.zeros((outputs, size, outputs, size))
    for a, b in combinations_with_replacement(range(outputs), 2):
        delta = 1.0 if a == b else 0.0
        curvatures = probabilities[:, a] * (delta - probabilities[:, b])
        block = design.T * curvatures @ design / rows.total + delta * ridge
        blocks[a, :, b] = block
        blocks[b, :, a] = block
    matrix = blocks.reshape(outputs * size, -1)
    # The loss is invariant to a shift common to all classes. Giving that direction a curvature
    # keeps the matrix invertible, and the shift unchanged.
    shifts = np.eye(size) if basis is not None else np.diag(np.eye(size)[-1])
    return np.asarray(matrix + np.kron(np.full((outputs, outputs), 1 / outputs), shifts))


def check_attained(rows: Rows, hessian: Matrix) -> None:
    """`hessian` must be in a whitened basis, where that of the squared loss is the identity."""
    poisson = rows.part.model.loss == "poisson"
    threshold = _MIN_CURVATURE * (min(1, rows.target.mean()) if poisson else 1)
    try:
        np.linalg.cholesky(hessian - threshold * np.eye(len(hessian)))  # faster than eigenvalues
    except np.linalg.LinAlgError:
        separated = "rows whose count is 0" if poisson else "the classes"
        cause = f"some features separate {separated}, so the loss has no minimum"
        raise NoMinimum(cause, "Set problem.l2 above 0.", "problem.l2") from None


def line_search(
    rows: Rows, loss: RowsLoss, x: Vector, step: Vector, l1_slope: Vector | float
) -> float:
    """The fraction of `step` at which the loss, plus the linear term `l1_slope`, stops falling."""
    predicted = loss.model.predict(x, rows.design)
    change = loss.model.predict(step, rows.design)

    def falling(fraction: float) -> bool:
        slope = np.vdot(loss.loss.slopes(predicted + fraction * change, rows.target), change)
        penalty_slope = (loss.ridge * (x + fraction * step) + l1_slope) @ step
        return bool(slope / rows.total + penalty_slope < 0)

    if falling(1.0):
        return 1.0
    low = 0.0
    high = 1.0
    for _ in range(50):
        middle = (low + high) / 2
        if falling(middle):
            low = middle
        else:
            high = middle
    return high


def _second_derivatives(rows: Rows, predicted: Vector) -> Vector:
    """Of each row's loss, with respect to its prediction."""
    model = rows.part.model
    if model.loss == "logistic":
        return np.asarray(np.exp(-np.logaddexp(0, predicted) - np.logaddexp(0, -predicted)))
    if model.loss == "poisson":
        return np.asarray(np.exp(predicted))
    if model.loss == "squared":
        return np.ones_like(predicted)
    errors = np.maximum(np.abs(predicted - rows.target), model.delta)
    return np.where(errors > model.delta, TAIL_CURVATURE * model.delta / errors, 1.0)
