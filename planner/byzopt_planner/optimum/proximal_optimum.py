"""The true optimum of a table's loss with `l1` or bounds, by methods that a run does not use.

scipy's L-BFGS-B comes close, with each weight written as the difference of two positive numbers.
Once no weight changes its sign or leaves its bound, the objective is smooth, and Newton's method on
the free coordinates gives full precision.
"""

import numpy as np
from msgspec import structs

from byzopt_model.functions.losses import TableLoss
from byzopt_model.functions.optimum import Optimum, Subspace
from byzopt_model.functions.rows import Rows, RowsLoss
from byzopt_model.steps import Proximal
from byzopt_model.vectors import Matrix, Vector
from byzopt_planner.optimum import newton
from byzopt_planner.optimum.newton import Expansion, Mask
from byzopt_planner.optimum.outliers import Outliers
from byzopt_planner.optimum.spectrum import Spectrum

_TOLERANCE = 1e-12
"""The largest slope at an optimum, relative to the gradients' scale."""

_ROUNDING = 1e-14
"""A slope that is this small beside the terms of its sum is rounding error."""

_TIE_FACTOR = 100
"""Two points count as equally good if the slope between them is within this many tolerances."""

_DAMPING = 1e-13
"""Relative to the largest curvature. A step in a flat direction then ends at zero or a bound."""

_ITERATIONS = 200


def solve(
    loss: TableLoss,
    rows: Rows,
    proximal: Proximal,
    noise: Vector,
    outliers: Outliers | None,
    magnitude: float,
) -> tuple[Optimum, list[str]]:
    """The optimum, and notes for the user. `noise` is each column's rounding error."""
    model = rows.part.model
    in_doubt = newton.has_asymptote(loss) and not (rows.part.l2 or proximal.l1.any())
    if in_doubt and (outliers or loss.counts):
        _check_attained(loss, rows, proximal, noise, outliers)
        in_doubt = False
    if outliers:
        recentred = structs.replace(rows, design=outliers.design)
        search = _Search(loss, recentred, proximal, magnitude, outliers.typical)
    else:
        search = _Search(loss, rows, proximal, magnitude, np.ones(noise.size))
    point = search.minimise()
    low, high = search.tied_box(point)
    tied = low < high
    flat = None
    if rows.part.l2:
        # Only the intercept is not penalised.
        certified = not loss.delta or bool(newton.inliers(search.rows, point, loss.delta).any())
    else:
        spectrum = _spectrum(rows.design, tied, noise)
        flat = spectrum.flat()
        certified = True
        design = rows.design
        if in_doubt:
            newton.check_attained(loss, search.hessian_along(point, tied, spectrum.basis))
        # `l1` keeps the weights too small for the digits that outliers hide to matter.
        hidden = outliers and proximal.l1.max() <= _TIE_FACTOR * _TOLERANCE * magnitude
        if outliers and hidden:
            design = outliers.balanced()
            noise = outliers.noise()
            plain_rank = spectrum.rank
            spectrum = _spectrum(design, tied, noise)
            flat = spectrum.flat() and flat
            certified = spectrum.rank <= plain_rank or spectrum.flat() is None
        if loss.delta:
            inliers = design * newton.inliers(search.rows, point, loss.delta)[:, None]
            certified &= _spectrum(inliers, tied, noise).rank >= spectrum.rank
        if hidden or loss.counts:
            certified &= search.resolves(point, tied, spectrum.rank)
    if not (certified and search.is_stationary(point)):
        raise newton.not_found()
    x = outliers.to_standardised(point) if outliers else point
    if model.outputs > 1:
        intercepts = x.reshape(model.outputs, -1)[:, -1]
        intercepts -= intercepts.mean()
    if flat is None:
        return Optimum(x, x), []
    moves = np.zeros((len(flat.rows), x.size))
    moves[:, tied] = flat.rows
    note = "the optimum may not be unique; set problem.l2 above 0 to make it unique"
    return Optimum(x, x, Subspace(moves, flat.complement), within=(low, high)), [note]


def _check_attained(
    loss: TableLoss, rows: Rows, proximal: Proximal, noise: Vector, outliers: Outliers | None
) -> None:
    """Whether a minimum exists does not depend on the size of a row, a count or a bound."""
    design = outliers.balanced() if outliers else rows.design
    balanced = structs.replace(rows, design=design, target=newton.plain_target(loss, rows.target))
    lower = np.where(np.isfinite(proximal.lower), 0.0, -np.inf)
    upper = np.where(np.isfinite(proximal.upper), 0.0, np.inf)
    search = _Search(loss, balanced, Proximal(proximal.l1, lower, upper), 1.0, np.ones(noise.size))
    point = search.minimise()
    low, high = search.tied_box(point)
    basis = _spectrum(design, low < high, outliers.noise() if outliers else noise).basis
    newton.check_attained(loss, search.hessian_along(point, low < high, basis))


class _Search:
    """An active-set method. `typical` is the usual size of a cell in each column."""

    def __init__(
        self, loss: TableLoss, rows: Rows, proximal: Proximal, magnitude: float, typical: Vector
    ) -> None:
        self.rows = rows
        self._model = model = rows.part.model
        self._objective = RowsLoss(rows, loss=loss)
        self._proximal = proximal
        self._scale = magnitude or 1.0
        self._typical = np.tile(typical, model.outputs)
        self._shift = _common_shift(model.outputs, typical.size)

    def expand(self, x: Vector) -> Expansion:
        return Expansion(self._objective.loss, self.rows, x)

    def minimise(self) -> Vector:
        proximal = self._proximal
        ridge = self._objective.ridge
        penalised = proximal.l1 > 0
        x = _approximate(self._objective, proximal)
        if self._model.outputs > 1 and not penalised.any():
            x = _without_shift(x, proximal, self._model.outputs)
        converged_steps = 0
        for _ in range(_ITERATIONS + x.size):
            expansion = self.expand(x)
            gradient = expansion.gradient() + ridge * x
            leaves_zero = np.abs(gradient) > proximal.l1
            side = np.where(x != 0, np.sign(x), -np.sign(gradient) * leaves_zero)
            low = np.where(penalised & (side >= 0), np.maximum(proximal.lower, 0), proximal.lower)
            high = np.where(penalised & (side <= 0), np.minimum(proximal.upper, 0), proximal.upper)
            l1_slope = proximal.l1 * side
            slope = gradient + l1_slope
            free = ~((x <= low) & (slope >= 0)) & ~((x >= high) & (slope <= 0))
            if not (np.abs(slope) > self._tolerance(expansion))[free].any():
                converged_steps += 1
            if converged_steps == 2:
                break
            step = self._step(expansion, slope, free, x <= low, x >= high)
            ends = np.where(step < 0, low, high)
            room = np.where(step != 0, (ends - x) / step, np.inf)
            longest = min(1.0, room.min())
            move = longest * step
            penalty_slope = float((ridge * x + l1_slope) @ move)
            fraction = longest * expansion.line_search(move, penalty_slope, float(ridge @ move**2))
            x = np.where(room <= fraction, ends, np.clip(x + fraction * step, low, high))
        return x

    def is_stationary(self, x: Vector) -> bool:
        expansion = self.expand(x)
        gradient = expansion.gradient() + self._objective.ridge * x
        residual = self._proximal.gradient(x, gradient, np.finfo(float).eps ** 2)
        return bool((np.abs(residual) <= self._tolerance(expansion)).all())

    def tied_box(self, x: Vector) -> tuple[Vector, Vector]:
        """The box around `x`, within the bounds, where the slope of `l1` cancels the gradient."""
        proximal = self._proximal
        expansion = self.expand(x)
        gradient = expansion.gradient() + self._objective.ridge * x
        tolerance = _TIE_FACTOR * self._tolerance(expansion)
        negative = np.abs(gradient - proximal.l1) <= tolerance
        positive = np.abs(gradient + proximal.l1) <= tolerance
        low = np.where(negative, -np.inf, np.where(positive, 0.0, x))
        high = np.where(positive, np.inf, np.where(negative, 0.0, x))
        return np.minimum(proximal.clip(low), x), np.maximum(proximal.clip(high), x)

    def hessian_along(self, x: Vector, chosen: Mask, basis: Matrix) -> Matrix:
        """The Hessian in a basis of the chosen coordinates."""
        expansion = self.expand(x)
        if not expansion.is_wide(chosen):
            return basis.T @ self._hessian(expansion, chosen) @ basis
        root = self._root(expansion, chosen) @ basis
        return root.T @ root

    def resolves(self, x: Vector, chosen: Mask, rank: int) -> bool:
        """Whether `rank` directions have a curvature that is not lost beside an outlier's."""
        expansion = self.expand(x)
        wide = expansion.is_wide(chosen)
        if wide:
            root = self._root(expansion, chosen)
            root /= np.maximum(np.linalg.norm(root, axis=0), np.finfo(float).tiny)
            scaled = root @ root.T
        else:
            hessian = self._hessian(expansion, chosen)
            scales = np.maximum(np.sqrt(hessian.diagonal()), np.finfo(float).tiny)
            scaled = hessian / scales / scales[:, None]
        return bool(
            np.isfinite(scaled).all()
            and (np.linalg.eigvalsh(scaled) > newton.MIN_CURVATURE).sum() >= rank
        )

    def _tolerance(self, expansion: Expansion) -> Vector:
        return _TOLERANCE * self._scale * self._typical + _ROUNDING * expansion.gradient_terms()

    def _hessian(self, expansion: Expansion, chosen: Mask) -> Matrix:
        """Without `l2`. Curvature along the common shift keeps it invertible."""
        shift = self._shift[:, chosen]
        return expansion.hessian(chosen) + shift.T @ shift

    def _root(self, expansion: Expansion, chosen: Mask) -> Matrix:
        return np.vstack([expansion.root(chosen), self._shift[:, chosen]])

    def _step(
        self, expansion: Expansion, slope: Vector, free: Mask, at_low: Mask, at_high: Mask
    ) -> Vector:
        """Newton's step in the free coordinates, without those that it would take out of bounds."""
        wide = expansion.is_wide(free)
        matrix = self._root(expansion, free) if wide else self._hessian(expansion, free)
        curvatures = (matrix**2).sum(axis=0) if wide else matrix.diagonal()
        ridge = self._objective.ridge[free]
        largest = (curvatures + ridge).max(initial=0.0) or 1 / _DAMPING
        diagonal = ridge + _DAMPING * np.maximum(curvatures, largest * self._typical[free] ** 2)
        while True:
            step = np.zeros_like(slope)
            if wide:
                step[free] = -_solve_low_rank(matrix, diagonal, slope[free])
            else:
                step[free] = -newton.solve_scaled(matrix + np.diag(diagonal), slope[free])
            blocked = (at_low & (step < 0)) | (at_high & (step > 0))
            if not blocked.any():
                return step
            kept = ~blocked[free]
            matrix = matrix[:, kept] if wide else matrix[np.ix_(kept, kept)]
            diagonal = diagonal[kept]
            free = free & ~blocked


def _solve_low_rank(root: Matrix, diagonal: Vector, slope: Vector) -> Vector:
    """`(RᵀR + diag(diagonal))⁻¹·slope`, with no matrix larger than `R`."""
    scales = np.sqrt(diagonal)
    directions, singular, _ = np.linalg.svd((root / scales).T, full_matrices=False)
    along = (slope / scales) @ directions
    across = slope / scales - directions @ along
    across -= directions @ (across @ directions)  # What rounding left would outweigh `along`.
    return np.asarray((across + directions @ (along / (1 + singular**2))) / scales)


def _approximate(loss: RowsLoss, proximal: Proximal) -> Vector:
    from scipy import optimize

    def objective(halves: Vector) -> tuple[float, Vector]:
        positive, negative = halves.reshape(2, -1)
        value = loss.value(positive - negative)
        gradient = loss.gradient(positive - negative)
        slopes = np.concatenate([proximal.l1 + gradient, proximal.l1 - gradient])
        return value + float(proximal.l1 @ (positive + negative)), slopes

    lower = np.maximum(np.concatenate([proximal.lower, -proximal.upper]), 0)
    upper = np.maximum(np.concatenate([proximal.upper, -proximal.lower]), 0)
    result = optimize.minimize(
        objective,
        lower,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(lower, upper),
        options={"ftol": 1e-14, "gtol": 0, "maxiter": 3000},
    )
    positive, negative = result.x.reshape(2, -1)
    return proximal.clip(positive - negative)


def _without_shift(x: Vector, proximal: Proximal, outputs: int) -> Vector:
    """Removes as much as the bounds allow of the shift that softmax ignores: it costs digits."""
    least = (x - proximal.upper).reshape(outputs, -1).max(axis=0)
    most = (x - proximal.lower).reshape(outputs, -1).min(axis=0)
    shift = np.clip(x.reshape(outputs, -1).mean(axis=0), least, most)
    return proximal.clip(x - np.tile(shift, outputs))


def _common_shift(outputs: int, size: int) -> Matrix:
    """The move of all intercepts together, which softmax ignores; for other losses, no row."""
    intercepts = np.tile(np.arange(size) == size - 1, outputs) / np.sqrt(outputs)
    return intercepts[None] if outputs > 1 else np.empty((0, size))


def _spectrum(design: Matrix, chosen: Mask, noise: Vector) -> Spectrum:
    """Of the effects that the chosen coordinates have on the predictions."""
    count, size = design.shape
    outputs = chosen.size // size
    classes, columns = np.nonzero(chosen.reshape(outputs, size))
    reduced = np.asarray(np.linalg.qr(design, mode="r")) if count > size else design
    effects = reduced[:, columns] / np.sqrt(count)
    if outputs > 1:
        contrasts = [((classes == c) - 1 / outputs) * effects for c in range(outputs)]
        # The checker removes the shift that is common to all intercepts from each estimate.
        effects = np.vstack([*contrasts, _common_shift(outputs, size)[:, chosen]])
    return Spectrum(effects, noise[columns], np.sqrt(size))
