"""The pieces of Newton's method on a linear model's loss."""

from itertools import combinations_with_replacement

import numpy as np

from byzopt_model.functions.rows import Rows, RowsLoss
from byzopt_model.vectors import Matrix, Vector
from byzopt_planner.optimum.failures import NoMinimum

COLLINEAR = 1e-11
"""A direction whose singular value is below this share of the largest changes no prediction."""

TAIL = 1e-6
"""The linear tails of the Huber loss get this trace of curvature, so that a step exists."""

_FADED = 1e-12
"""Where a loss bends less than this, it only fades away, and has no minimum."""


def hessian(rows: Rows, x: Vector, basis: Matrix | None = None) -> Matrix:
    """Of the loss with its `l2`. Each output's coordinates are in `basis`, if one is given."""
    loss, outputs = RowsLoss(rows), rows.part.model.outputs
    design, ridge = rows.design, np.diag(loss.ridge[: rows.design.shape[1]])
    predicted = loss.model.predict(x, design)
    if basis is not None:
        design, ridge = design @ basis, basis.T @ ridge @ basis
    if outputs == 1:
        return np.asarray(design.T * _bends(rows, predicted) @ design / rows.total + ridge)
    chances, size = loss.loss.expected(predicted), design.shape[1]
    blocks = np.zeros((outputs, size, outputs, size))
    for a, b in combinations_with_replacement(range(outputs), 2):
        bends = chances[:, a] * ((a == b) - chances[:, b])
        blocks[a, :, b] = blocks[b, :, a] = (
            design.T * bends @ design / rows.total + (a == b) * ridge
        )
    whole = blocks.reshape(outputs * size, -1)
    # No loss feels a shift that is common to all classes. It gets a curvature, and so stays put.
    shifts = np.eye(size) if basis is not None else np.diag(np.eye(size)[-1])
    return np.asarray(whole + np.kron(np.full((outputs, outputs), 1 / outputs), shifts))


def check_attained(rows: Rows, hessian: Matrix) -> None:
    """In the basis of `hessian`, the squared loss would be a round bowl."""
    counts = rows.part.model.loss == "poisson"
    least = _FADED * (min(1, rows.target.mean()) if counts else 1)
    try:
        np.linalg.cholesky(hessian - least * np.eye(len(hessian)))  # far quicker than eigenvalues
    except np.linalg.LinAlgError:
        separated = "rows whose count is 0" if counts else "the classes"
        cause = f"some features separate {separated}, so the loss has no minimum"
        raise NoMinimum(cause, "Set problem.l2 above 0.", "problem.l2") from None


def best_share(rows: Rows, loss: RowsLoss, x: Vector, step: Vector, pull: Vector | float) -> float:
    """How much of the step to take: up to where the loss, plus a slope of `pull`, stops falling."""
    predicted, change = (loss.model.predict(each, rows.design) for each in (x, step))

    def falling(share: float) -> bool:
        slope = np.vdot(loss.loss.slopes(predicted + share * change, rows.target), change)
        return bool(slope / rows.total + (loss.ridge * (x + share * step) + pull) @ step < 0)

    low, high = 0.0, 1.0
    for _ in range(0 if falling(1.0) else 50):
        middle = (low + high) / 2
        low, high = (middle, high) if falling(middle) else (low, middle)
    return high


def _bends(rows: Rows, predicted: Vector) -> Vector:
    """Each row's second derivative by its prediction."""
    model = rows.part.model
    if model.loss == "logistic":
        return np.asarray(np.exp(-np.logaddexp(0, predicted) - np.logaddexp(0, -predicted)))
    if model.loss == "poisson":
        return np.asarray(np.exp(predicted))
    if model.loss == "squared":
        return np.ones_like(predicted)
    errors = np.maximum(np.abs(predicted - rows.target), model.delta)
    return np.where(errors > model.delta, TAIL * model.delta / errors, 1.0)
