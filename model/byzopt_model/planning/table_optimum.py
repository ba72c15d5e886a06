"""The true optimum of a table's loss, by Newton's method, which shares nothing with a run."""

from collections.abc import Sequence

import numpy as np

from byzopt_model.errors import ScenarioError, listed
from byzopt_model.functions.losses import Loss, Rows
from byzopt_model.optimum import Optimum
from byzopt_model.vectors import Matrix, Vector

_COLLINEAR = 1e-11
"""A direction whose singular value is below this share of the largest changes no prediction."""

_NEARLY_COLLINEAR = 1e-4
"""Below this share, gradient descent needs a hundred million rounds along a direction."""

_ITERATIONS = 300
_REMEDY = "drop one, or set problem.l2"


def solve(rows: Rows, coordinates: Sequence[str], noise: float) -> tuple[Optimum, list[str]]:
    """The optimum, and what a user should know about it. `noise` is the features' own rounding."""
    count, size = rows.design.shape
    ridge = np.diag(np.sqrt(count * Loss(rows).ridge))
    _, singular, directions = np.linalg.svd(np.vstack([rows.design, ridge]), full_matrices=False)
    shares = singular / np.sqrt(count * size)
    felt = shares > max(_COLLINEAR, 4 * noise)
    # In this basis the squared loss is a round bowl, however the columns are correlated.
    basis = directions[felt].T / singular[felt] * np.sqrt(count)
    x = _newton(rows, basis, precision=1e-9 + 1e-14 / shares[felt].min())

    def columns(along: Matrix) -> str:
        return listed(coordinates[int(c)] for c in np.flatnonzero(np.abs(along).max(axis=0) > 1e-3))

    notes, flat, level = [], None, None
    if not felt.all():
        flat = directions[~felt]
        notes.append(
            f"the optimum is not unique: {columns(flat)}: constant or collinear; {_REMEDY}"
        )
    if (faint := directions[felt & (shares < _NEARLY_COLLINEAR)]).size:
        notes.append(f"{columns(faint)} are so nearly collinear that descent crawls; {_REMEDY}")
    if rows.loss == "huber":
        inner = np.abs(rows.design @ x - rows.target) < rows.delta * (1 - 1e-6)
        if np.linalg.matrix_rank(np.vstack([rows.design[inner], ridge]) @ basis) < felt.sum():
            level = min(1e-14 * float(np.abs(rows.target).max()), 1e-9 * rows.delta)
            notes.append("the optimum may not be unique: few rows lie within problem.delta of it")
    return Optimum(x, x, flat, level), notes


def _newton(rows: Rows, basis: Matrix, precision: float) -> Vector:
    loss, count = Loss(rows), len(rows.target)
    design, penalty = rows.design @ basis, basis.T * loss.ridge @ basis
    x, settled = np.zeros(len(basis)), 0
    for _ in range(_ITERATIONS):
        hessian = design.T * _bends(rows, rows.design @ x) @ design / count + penalty
        if rows.loss == "logistic" and np.linalg.eigvalsh(hessian)[0] < 1e-12:
            cause = "some features separate the two classes, so the loss has no minimum"
            raise ScenarioError(cause, "Set problem.l2 above 0.", "problem.l2")
        step = -basis @ np.linalg.lstsq(hessian, basis.T @ loss.gradient(x))[0]
        step *= 1.0 if rows.loss == "squared" else _best_share(loss, rows.design, x, step)
        x = x + step
        moved, reach = (np.abs(rows.design @ each).max() for each in (step, x))
        settled += moved <= precision * max(reach, 1e-3 * np.abs(rows.target).max())
        if settled == 2:
            return np.asarray(x)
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
