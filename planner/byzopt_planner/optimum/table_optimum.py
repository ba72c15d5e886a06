"""The true optimum of a table's loss, by Newton's method, which no run uses.

It works in a frame with one coordinate for each independent column, so with no more coordinates
than the table has rows, but for an intercept.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from msgspec import structs

from byzopt_model.errors import listed
from byzopt_model.functions.losses import TableLoss
from byzopt_model.functions.optimum import Optimum, Subspace
from byzopt_model.functions.rows import Rows, RowsLoss, weighted
from byzopt_model.vectors import Matrix, Vector
from byzopt_planner.optimum import newton
from byzopt_planner.optimum.failures import Uncertified
from byzopt_planner.optimum.outliers import Elimination, Outliers, shrink_rows
from byzopt_planner.optimum.spectrum import NEARLY_COLLINEAR, Spectrum, spectrum_of

_ITERATIONS = 300

_MAX_DENSE = 1000
"""Up to this many columns, computing all eigenvalues costs no more than computing the largest."""

_REMEDY = "drop one, or set problem.l2"


@dataclass(frozen=True, eq=False)
class _Frame:
    """Coordinates for one output's weights, in which Newton's method is well conditioned."""

    design: Matrix
    basis: Matrix
    """From these coordinates to the standardised ones."""
    precision: float
    flat: Subspace | None
    weak: Matrix
    """Rows of standardised weights that hardly change the predictions."""
    ridge: Matrix | None = None
    """The Hessian of the `l2` penalty."""
    pivoted: bool = False
    """Whether the columns with outliers are kept apart, so that only the rest are whitened."""


def solve(
    loss: TableLoss, rows: Rows, names: Sequence[str], noise: Vector, outliers: Outliers | None
) -> tuple[Optimum, list[str]]:
    """The optimum, and notes for the user. `noise` is each column's rounding error."""
    if rows.part.l2:
        return _solve_in(_regularised_frame(rows), loss, rows, names)
    frame = _whitened_frame(rows.design, noise)
    if outliers is None:
        return _solve_in(frame, loss, rows, names)
    count, size = rows.design.shape
    if count < size:
        if spectrum_of(outliers.balanced(), outliers.noise()).rank > frame.design.shape[1]:
            raise newton.not_found()
        return _solve_in(frame, loss, rows, names)
    pivoted = _pivoted_frame(outliers)
    if frame.flat and pivoted.design.shape[1] <= frame.design.shape[1]:
        # Of many optima, the pivoted frame may find one too large to measure distances from.
        with suppress(Uncertified):
            return _solve_in(frame, loss, rows, names)
    return _solve_in(pivoted, loss, rows, names)


def _whitened_frame(design: Matrix, noise: Vector | float) -> _Frame:
    """Here the squared loss is isotropic, however correlated the columns are."""
    spectrum = spectrum_of(design, noise)
    basis = spectrum.basis * np.sqrt(len(design))
    return _Frame(design @ basis, basis, _precision(spectrum), spectrum.flat(), _weak(spectrum))


def _regularised_frame(rows: Rows) -> _Frame:
    count, size = rows.design.shape
    design = rows.design
    span = None
    if count < size - 1:
        # The penalty keeps the weights in the span of the rows.
        span = np.zeros((size, count + 1))
        span[:-1, :-1] = np.linalg.qr(design[:, :-1].T)[0]
        span[~design.any(axis=0)] = 0  # A constant column's weight is exactly 0.
        span[-1, -1] = 1
        design = design @ span
    roots = np.append(np.full(design.shape[1] - 1, np.sqrt(rows.part.l2)), 0.0)
    stacked = np.vstack([design, np.diag(roots * np.sqrt(count))])
    spectrum = Spectrum(stacked, 0.0, np.sqrt(count * size))
    basis = spectrum.basis * np.sqrt(count)
    ridge = basis.T * roots**2 @ basis
    design = design @ basis
    flat = spectrum.flat()
    weak = _weak(spectrum)
    if span is not None:
        basis = span @ basis
        weak = weak @ span.T
        flat = flat and Subspace(spectrum.directions @ span.T, complement=True)
    return _Frame(design, basis, _precision(spectrum), flat, weak, ridge)


def _pivoted_frame(outliers: Outliers) -> _Frame:
    """Whitening would mix each outlier into every coordinate, so its column is kept apart."""
    eliminated = Elimination(outliers)
    remaining = eliminated.remaining
    pivots = ~remaining
    rest = _whitened_frame(eliminated.design[:, remaining], eliminated.noise[remaining])
    standardised = outliers.to_standardised(eliminated.transform.T)

    def orthonormal(moves: Matrix) -> Matrix:
        # Rounding error in a move would be magnified by the scale of an outlier's column.
        moves = moves * (np.abs(moves) > 1e-13)
        return np.asarray(np.linalg.qr((moves @ standardised[remaining]).T)[0].T)

    return _Frame(
        np.hstack([eliminated.design[:, pivots], rest.design]),
        np.hstack([standardised[pivots].T, standardised[remaining].T @ rest.basis]),
        rest.precision,
        rest.flat and Subspace(orthonormal(rest.flat.rows)),
        orthonormal(rest.weak),
        pivoted=True,
    )


def _precision(spectrum: Spectrum) -> float:
    return float(1e-9 + 1e-14 / spectrum.relative.min(initial=1.0))


def _weak(spectrum: Spectrum) -> Matrix:
    return spectrum.directions[spectrum.relative < NEARLY_COLLINEAR]


def _solve_in(
    frame: _Frame, loss: TableLoss, rows: Rows, names: Sequence[str]
) -> tuple[Optimum, list[str]]:
    model = rows.part.model
    in_doubt = newton.has_asymptote(loss) and not rows.part.l2
    if in_doubt and (frame.pivoted or loss.counts):
        # Whether a minimum exists does not depend on the size of a row, or of a count.
        balanced = _whitened_frame(shrink_rows(frame.design), 0.0) if frame.pivoted else frame
        plain = structs.replace(rows, target=newton.plain_target(loss, rows.target))
        _newton(loss, balanced, plain, 1.0, in_doubt=True)
        in_doubt = False
    unit = 1.0 if loss.may_lack_minimum else newton.target_size(loss, rows.target)
    point = _newton(loss, frame, rows, unit, in_doubt)
    weights = point.reshape(model.outputs, -1)
    if model.outputs > 1:
        weights = weights - weights.mean(axis=0)
    x = (weights @ frame.basis.T).ravel()

    def columns(along: Subspace) -> str:
        return listed(names[int(c)] for c in np.flatnonzero(along.shares() > 1e-6))

    notes = []
    level = None
    if frame.flat:
        redundant = columns(frame.flat)
        notes.append(f"the optimum is not unique: {redundant}: constant or collinear; {_REMEDY}")
    if frame.weak.size:
        weak = columns(Subspace(frame.weak))
        notes.append(f"{weak} are nearly collinear, so convergence is slow; {_REMEDY}")
    if loss.delta:
        inliers = newton.inliers(structs.replace(rows, design=frame.design), point, loss.delta)
        if frame.ridge is not None:
            curved = bool(inliers.any())  # Only the intercept is not penalised.
        else:
            curved = _has_full_rank(shrink_rows(frame.design[inliers]))
        if not curved:
            level = min(1e-14 * float(np.abs(rows.target).max()), 1e-9 * loss.delta)
            notes.append("the optimum may not be unique: few residuals are below problem.delta")
    return Optimum(x, x, frame.flat, level), notes


def _newton(loss: TableLoss, frame: _Frame, rows: Rows, unit: float, in_doubt: bool) -> Vector:
    """The minimum in the frame's coordinates. `in_doubt` says that there may be none."""
    design = frame.design
    framed = structs.replace(rows, design=design)
    model = rows.part.model
    outputs = model.outputs
    size = design.shape[1]
    ridge = np.zeros((size, size)) if frame.ridge is None else frame.ridge
    x = np.zeros(outputs * size)
    converged_steps = 0
    for _ in range(_ITERATIONS):
        expansion = newton.Expansion(loss, framed, x)
        free = np.ones(x.size, dtype=bool)
        hessian = expansion.hessian(free)
        blocks = hessian.reshape(outputs, size, outputs, size)
        blocks[range(outputs), :, range(outputs)] += ridge
        # Softmax ignores a shift that is common to all classes, so its Hessian is singular.
        if outputs > 1 and frame.pivoted:
            # Fix the class that an outlier holds most firmly at 0. Any class that competes for
            # that row then has a small weight, not a small difference between large ones.
            fixed = hessian.diagonal().reshape(outputs, size).argmax(axis=0) * size + range(size)
            x = x - np.tile(x[fixed], outputs)
            free[fixed] = False
            hessian = hessian[np.ix_(free, free)]
        elif outputs > 1:
            blocks += np.eye(size)[:, None] / outputs
        if in_doubt:
            newton.check_attained(loss, hessian)
        penalty = (x.reshape(outputs, -1) @ ridge).ravel()
        step = np.zeros_like(x)
        step[free] = -newton.solve_scaled(hessian, (expansion.gradient() + penalty)[free])
        if not np.isfinite(step).all():
            break
        fraction = 1.0
        if not loss.quadratic:
            along = np.vdot(step.reshape(outputs, -1) @ ridge, step)
            fraction = expansion.line_search(step, float(penalty @ step), float(along))
        x = x + fraction * step
        # Where the loss is linear, the length of a full step means nothing.
        change = newton.predict(model, design, fraction * step if loss.piecewise else step)
        # Each row is judged by its own size, or an outlier's would excuse all the others.
        sizes = newton.predict(model, np.abs(design), np.abs(x))
        usual = max(float(np.median(sizes)), 1e-3 * unit)
        if (np.abs(change) <= frame.precision * np.maximum(sizes, usual)).all():
            converged_steps += 1
        if converged_steps == 2:
            return x
    raise newton.not_found()


def curvature(loss: TableLoss, rows: Rows) -> float:
    """The Lipschitz constant of the gradient; 0 if it is unbounded or unknown."""
    # Like a non-smooth function, a non-smooth loss takes its step size from a curvature of 1.
    smoothness = loss.curvature or (0.0 if loss.smooth else 1.0)
    if rows.part.model.neural or not smoothness:
        return 0.0
    design = weighted(rows.design, np.sqrt(rows.weights))
    if design.shape[1] > _MAX_DENSE and len(design) > _MAX_DENSE:
        from scipy.sparse.linalg import svds

        eigenvalue = svds(design, 1, v0=np.cos(np.arange(min(design.shape))))[1][0] ** 2
    else:
        gram = design @ design.T if design.shape[1] > _MAX_DENSE else design.T @ design
        eigenvalue = np.linalg.eigvalsh(gram)[-1]
    return float(eigenvalue / rows.total * smoothness + rows.part.l2)


def case(loss: TableLoss, parts: Sequence[Rows], optimum: Optimum, magnitude: float) -> int:
    """Which of the paper's three cases the parts fall under."""
    gradients = (RowsLoss(rows, loss=loss).gradient(optimum.low) for rows in parts)
    if any(np.abs(gradient).max() > 1e-11 * magnitude for gradient in gradients):
        return 3
    return 1 if all(rows.part.l2 or _has_full_rank(rows.design) for rows in parts) else 2


def _has_full_rank(design: Matrix) -> bool:
    count, size = design.shape
    return count >= size and bool(np.linalg.matrix_rank(design) == size)
