"""The true optimum of a table's loss, by Newton's method, which no run uses."""

from collections.abc import Sequence

import numpy as np

from byzopt_model.errors import listed
from byzopt_model.functions.optimum import Optimum
from byzopt_model.functions.rows import Rows, RowsLoss
from byzopt_model.vectors import Matrix, Vector
from byzopt_planner.optimum import newton
from byzopt_planner.optimum.failures import Uncertified

_NEARLY_COLLINEAR = 1e-4
"""Below this relative singular value, gradient descent needs a hundred million rounds."""

_ITERATIONS = 300

_MAX_DENSE = 1000
"""Up to this many columns, computing all eigenvalues costs no more than computing the largest."""

_REMEDY = "drop one, or set problem.l2"


def solve(rows: Rows, names: Sequence[str], noise: float) -> tuple[Optimum, list[str]]:
    """The optimum, and notes for the user. `noise` is the rounding error of the features."""
    count, size = rows.design.shape
    model = rows.part.model
    ridge = np.diag(np.sqrt(count * RowsLoss(rows).ridge[:size]))
    _, singular, directions = np.linalg.svd(np.vstack([rows.design, ridge]), full_matrices=False)
    relative = singular / np.sqrt(count * size)
    significant = relative > max(newton.COLLINEAR, 4 * noise)
    # In this whitened basis the squared loss is isotropic, however correlated the columns are.
    basis = directions[significant].T / singular[significant] * np.sqrt(count)
    x = _newton(rows, basis, precision=1e-9 + 1e-14 / relative[significant].min())

    def columns(along: Matrix) -> str:
        return listed(names[int(c)] for c in np.flatnonzero(np.abs(along).max(axis=0) > 1e-3))

    notes = []
    flat = None
    level = None
    if not significant.all():
        flat = np.kron(np.eye(model.outputs), directions[~significant])
        redundant = columns(directions[~significant])
        notes.append(f"the optimum is not unique: {redundant}: constant or collinear; {_REMEDY}")
    weak = directions[significant & (relative < _NEARLY_COLLINEAR)]
    if weak.size:
        notes.append(f"{columns(weak)} are nearly collinear, so convergence is slow; {_REMEDY}")
    if model.loss == "huber":
        inliers = np.abs(rows.design @ x - rows.target) < model.delta * (1 - 1e-6)
        rank = np.linalg.matrix_rank(np.vstack([rows.design[inliers], ridge]) @ basis)
        if rank < significant.sum():
            level = min(1e-14 * float(np.abs(rows.target).max()), 1e-9 * model.delta)
            notes.append("the optimum may not be unique: few residuals are below problem.delta")
    return Optimum(x, x, flat, level), notes


def _newton(rows: Rows, basis: Matrix, precision: float) -> Vector:
    loss = RowsLoss(rows)
    model = rows.part.model
    x = np.zeros(model.outputs * len(basis))
    converged_steps = 0
    for _ in range(_ITERATIONS):
        hessian = newton.hessian(rows, x, basis)
        if loss.loss.may_lack_minimum:
            newton.check_attained(rows, hessian)
        slopes = loss.gradient(x).reshape(model.outputs, -1) @ basis
        moves = np.linalg.solve(hessian, slopes.ravel()).reshape(model.outputs, -1)
        step = -(moves @ basis.T).ravel()
        if model.loss != "squared":
            step *= newton.line_search(rows, loss, x, step, 0.0)
        x = x + step
        change = np.abs(loss.model.predict(step, rows.design)).max()
        largest = np.abs(loss.model.predict(x, rows.design)).max()
        unit = 1.0 if loss.loss.may_lack_minimum else np.abs(rows.target).max()
        if change <= precision * max(largest, 1e-3 * unit):
            converged_steps += 1
        if converged_steps == 2:
            return x
    raise Uncertified("the optimum could not be found", "Set problem.l2 above 0.", "problem")


def curvature(rows: Rows) -> float:
    """The Lipschitz constant of the gradient; 0 if it is unbounded or unknown."""
    design = rows.design
    smoothness = rows.part.model.make_loss().smoothness
    if rows.part.model.neural or not smoothness:
        return 0.0
    if design.shape[1] > _MAX_DENSE and len(design) > _MAX_DENSE:
        from scipy.sparse.linalg import svds

        eigenvalue = svds(design, 1, v0=np.cos(np.arange(min(design.shape))))[1][0] ** 2
    else:
        gram = design @ design.T if design.shape[1] > _MAX_DENSE else design.T @ design
        eigenvalue = np.linalg.eigvalsh(gram)[-1]
    return float(eigenvalue / rows.total * smoothness + rows.part.l2)


def case(parts: Sequence[Rows], optimum: Optimum, magnitude: float) -> int:
    """Which of the paper's three cases the parts fall under."""
    gradients = (RowsLoss(rows).gradient(optimum.low) for rows in parts)
    if any(np.abs(gradient).max() > 1e-11 * magnitude for gradient in gradients):
        return 3
    unique = all(
        rows.part.l2 or np.linalg.matrix_rank(rows.design) == rows.design.shape[1] for rows in parts
    )
    return 1 if unique else 2
