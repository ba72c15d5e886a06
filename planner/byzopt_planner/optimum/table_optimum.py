"""The true optimum of a table's loss, by Newton's method, which shares nothing with a run."""

from collections.abc import Sequence

import numpy as np

from byzopt_model.errors import listed
from byzopt_model.functions.optimum import Optimum
from byzopt_model.functions.rows import Rows, RowsLoss
from byzopt_model.vectors import Matrix, Vector
from byzopt_planner.optimum import newton
from byzopt_planner.optimum.failures import Uncertified

_NEARLY_COLLINEAR = 1e-4
"""Below this share, gradient descent needs a hundred million rounds along a direction."""

_ITERATIONS = 300

_SMALL = 1000
"""Up to this many columns, all eigenvalues cost no more than the largest."""

_REMEDY = "drop one, or set problem.l2"


def solve(rows: Rows, names: Sequence[str], noise: float) -> tuple[Optimum, list[str]]:
    """The optimum, and what a user should know about it. `noise` is the features' own rounding."""
    count, size = rows.design.shape
    model, ridge = rows.part.model, np.diag(np.sqrt(count * RowsLoss(rows).ridge[:size]))
    _, singular, directions = np.linalg.svd(np.vstack([rows.design, ridge]), full_matrices=False)
    shares = singular / np.sqrt(count * size)
    felt = shares > max(newton.COLLINEAR, 4 * noise)
    # In this basis the squared loss is a round bowl, however the columns are correlated.
    basis = directions[felt].T / singular[felt] * np.sqrt(count)
    x = _newton(rows, basis, precision=1e-9 + 1e-14 / shares[felt].min())

    def columns(along: Matrix) -> str:
        return listed(names[int(c)] for c in np.flatnonzero(np.abs(along).max(axis=0) > 1e-3))

    notes, flat, level = [], None, None
    if not felt.all():
        flat = np.kron(np.eye(model.outputs), directions[~felt])
        notes.append(
            f"the optimum is not unique: {columns(directions[~felt])}: constant or collinear; "
            f"{_REMEDY}"
        )
    if (faint := directions[felt & (shares < _NEARLY_COLLINEAR)]).size:
        notes.append(f"{columns(faint)} are so nearly collinear that descent crawls; {_REMEDY}")
    if model.loss == "huber":
        inner = np.abs(rows.design @ x - rows.target) < model.delta * (1 - 1e-6)
        if np.linalg.matrix_rank(np.vstack([rows.design[inner], ridge]) @ basis) < felt.sum():
            level = min(1e-14 * float(np.abs(rows.target).max()), 1e-9 * model.delta)
            notes.append("the optimum may not be unique: few rows lie within problem.delta of it")
    return Optimum(x, x, flat, level), notes


def _newton(rows: Rows, basis: Matrix, precision: float) -> Vector:
    loss, model = RowsLoss(rows), rows.part.model
    x, settled = np.zeros(model.outputs * len(basis)), 0
    for _ in range(_ITERATIONS):
        hessian = newton.hessian(rows, x, basis)
        if loss.loss.may_lack_minimum:
            newton.check_attained(rows, hessian)
        slopes = loss.gradient(x).reshape(model.outputs, -1) @ basis
        moves = np.linalg.solve(hessian, slopes.ravel()).reshape(model.outputs, -1)
        step = -(moves @ basis.T).ravel()
        step *= 1.0 if model.loss == "squared" else newton.best_share(rows, loss, x, step, 0.0)
        x = x + step
        moved, reach = (np.abs(loss.model.predict(each, rows.design)).max() for each in (step, x))
        unit = 1.0 if loss.loss.may_lack_minimum else np.abs(rows.target).max()
        settled += moved <= precision * max(reach, 1e-3 * unit)
        if settled == 2:
            return x
    raise Uncertified("its optimum could not be found", "Set problem.l2 above 0.", "problem")


def curvature(rows: Rows) -> float:
    """The Lipschitz constant of the gradient; 0 where there is none, or none is known."""
    design, bend = rows.design, rows.part.model.make_loss().bend
    if rows.part.model.neural or not bend:
        return 0.0
    if design.shape[1] > _SMALL and len(design) > _SMALL:
        from scipy.sparse.linalg import svds

        steepest = svds(design, 1, v0=np.cos(np.arange(min(design.shape))))[1][0] ** 2
    else:
        gram = design @ design.T if design.shape[1] > _SMALL else design.T @ design
        steepest = np.linalg.eigvalsh(gram)[-1]
    return float(steepest / rows.total * bend + rows.part.l2)


def case(parts: Sequence[Rows], optimum: Optimum, magnitude: float) -> int:
    """Which of the paper's three cases the parts fall under."""
    gradients = (RowsLoss(rows).gradient(optimum.low) for rows in parts)
    if any(np.abs(gradient).max() > 1e-11 * magnitude for gradient in gradients):
        return 3
    single = all(
        rows.part.l2 or np.linalg.matrix_rank(rows.design) == rows.design.shape[1] for rows in parts
    )
    return 1 if single else 2
