"""The true optimum of a table's loss, by Newton's method, which shares nothing with a run."""

from collections.abc import Sequence

import numpy as np

from byzopt_model.errors import ScenarioError
from byzopt_model.functions.losses import Loss, Rows
from byzopt_model.optimum import Optimum
from byzopt_model.vectors import Matrix, Vector

_COLLINEAR = 1e-11
"""A direction whose singular value is below this share of the largest changes no prediction."""

_ITERATIONS = 300


def solve(rows: Rows) -> Optimum:
    loss, count = Loss(rows), len(rows.target)
    ridge = np.diag(np.sqrt(count * loss.ridge))
    _, singular, directions = np.linalg.svd(np.vstack([rows.design, ridge]), full_matrices=False)
    felt = singular > _COLLINEAR * singular[0]
    # In this basis the squared loss is a round bowl, however the columns are correlated.
    basis = directions[felt].T / singular[felt] * np.sqrt(count)
    design, penalty = rows.design @ basis, basis.T * loss.ridge @ basis

    x, settled = np.zeros(len(basis)), 0
    for _ in range(_ITERATIONS):
        hessian = design.T * _bends(rows, rows.design @ x) @ design / count + penalty
        if rows.loss == "logistic" and np.linalg.eigvalsh(hessian)[0] < 1e-12:
            cause = "some features separate the two classes, so the loss has no minimum"
            raise ScenarioError(cause, "Set problem.l2 above 0.", "problem.l2")
        step = -basis @ np.linalg.solve(hessian, basis.T @ loss.gradient(x))
        step *= 1.0 if rows.loss == "squared" else _best_share(loss, rows.design, x, step)
        x = x + step
        settled += np.abs(rows.design @ step).max() <= 1e-9 * np.abs(rows.design @ x).max(initial=1)
        if settled == 2:
            return Optimum(x, x, None if felt.all() else directions[~felt])
    raise ScenarioError("its optimum could not be found", "Set problem.l2 above 0.", "problem")


def curvature(rows: Rows) -> float:
    """The Lipschitz constant of the gradient."""
    steepest = np.linalg.eigvalsh(rows.design.T @ rows.design)[-1] / rows.total
    return float(steepest * (0.25 if rows.loss == "logistic" else 1.0) + rows.l2)


def case(parts: Sequence[Rows], optimum: Optimum, magnitude: float) -> int:
    """Which of the paper's three cases the parts fall under."""
    if any(np.abs(Loss(part).gradient(optimum.low)).max() > 1e-11 * magnitude for part in parts):
        return 3
    single = all(
        part.l2 or np.linalg.matrix_rank(part.design) == optimum.low.size for part in parts
    )
    return 1 if single else 2


def _bends(rows: Rows, predicted: Vector) -> Vector:
    """Each row's second derivative by its prediction."""
    if rows.loss == "logistic":
        return np.asarray(np.exp(-np.logaddexp(0, predicted) - np.logaddexp(0, -predicted)))
    if rows.loss == "squared":
        return np.ones_like(predicted)
    errors = np.maximum(np.abs(predicted - rows.target), rows.delta)
    # The linear tails get a trace of curvature, so that the step exists.
    return np.where(errors > rows.delta, 1e-6 * rows.delta / errors, 1.0)


def _best_share(loss: Loss, design: Matrix, x: Vector, step: Vector) -> float:
    """How much of the step to take: up to where the loss stops falling."""
    predicted, change = design @ x, design @ step

    def falling(share: float) -> bool:
        slope = loss.slopes(predicted + share * change) @ change / len(design)
        return bool(slope + (loss.ridge * (x + share * step)) @ step < 0)

    low, high = 0.0, 1.0
    for _ in range(0 if falling(1.0) else 50):
        middle = (low + high) / 2
        low, high = (middle, high) if falling(middle) else (low, middle)
    return high
