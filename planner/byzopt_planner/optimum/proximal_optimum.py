"""The true optimum of a table's loss with `l1` or bounds, by methods that a run does not use.

scipy's L-BFGS-B comes close, with each weight written as the difference of two positive numbers.
Once no weight changes its sign or leaves its bound, the objective is smooth, and Newton's method on
the free coordinates gives full precision.
"""

import numpy as np
from numpy.typing import NDArray

from byzopt_model.functions.optimum import Optimum
from byzopt_model.functions.rows import Rows, RowsLoss
from byzopt_model.steps import Proximal
from byzopt_model.vectors import Matrix, Vector
from byzopt_planner.optimum import newton
from byzopt_planner.optimum.failures import Uncertified

_TOLERANCE = 1e-12
"""The largest slope at an optimum, relative to the gradients' scale."""

_TIE_TOLERANCE = 1e-10
"""The relative slope below which two points count as equally good."""

_DAMPING = 1e-13
"""Relative to the largest curvature. A step in a flat direction then ends at zero or a bound."""

_ITERATIONS = 200


def solve(
    rows: Rows, proximal: Proximal, noise: float, magnitude: float
) -> tuple[Optimum, list[str]]:
    """The optimum, and notes for the user. `noise` is the rounding error of the features."""
    loss = RowsLoss(rows)
    scale = magnitude or 1.0
    x = _refine(rows, loss, proximal, _approximate(loss, proximal), scale)
    gradient = loss.gradient(x)
    if rows.part.model.outputs > 1:
        intercepts = loss.model.is_weight == 0
        x[intercepts] -= x[intercepts].mean()
    low, high = _tied_box(x, gradient, proximal, _TIE_TOLERANCE * scale)
    tied = low < high
    _, singular, directions = np.linalg.svd(_effects(rows, loss)[:, tied], full_matrices=False)
    significant = singular / np.sqrt(rows.design.shape[1]) > max(newton.COLLINEAR, 4 * noise)
    basis = directions[significant].T / singular[significant]
    hessian = basis.T @ newton.hessian(rows, x)[np.ix_(tied, tied)] @ basis
    if loss.loss.may_lack_minimum and not proximal.l1.any():
        newton.check_attained(rows, hessian)
    residual = np.abs(proximal.gradient(x, gradient, np.finfo(float).eps ** 2)).max()
    is_huber = rows.part.model.loss == "huber"
    curved = not is_huber or np.linalg.eigvalsh(hessian)[0] > newton.TAIL_CURVATURE
    if not (residual <= _TOLERANCE * scale and curved):
        raise Uncertified("the optimum could not be found", "Set problem.l2 above 0.", "problem")
    if significant.all():
        return Optimum(x, x), []
    flat = np.zeros(((~significant).sum(), x.size))
    flat[:, tied] = directions[~significant]
    note = "the optimum may not be unique; set problem.l2 above 0 to make it unique"
    return Optimum(x, x, flat, within=(low, high)), [note]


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


def _refine(rows: Rows, loss: RowsLoss, proximal: Proximal, x: Vector, scale: float) -> Vector:
    penalised = proximal.l1 > 0
    converged_steps = 0
    for _ in range(_ITERATIONS + x.size):
        gradient = loss.gradient(x)
        leaves_zero = np.abs(gradient) > proximal.l1
        side = np.where(x != 0, np.sign(x), -np.sign(gradient) * leaves_zero)
        low = np.where(penalised & (side >= 0), np.maximum(proximal.lower, 0), proximal.lower)
        high = np.where(penalised & (side <= 0), np.minimum(proximal.upper, 0), proximal.upper)
        l1_slope = proximal.l1 * side
        slope = gradient + l1_slope
        free = ~((x <= low) & (slope >= 0)) & ~((x >= high) & (slope <= 0))
        if not np.abs(slope[free]).max(initial=0) > _TOLERANCE * scale:
            converged_steps += 1
        if converged_steps == 2:
            break
        step = _step(newton.hessian(rows, x), slope, free, x <= low, x >= high)
        ends = np.where(step < 0, low, high)
        room = np.where(step != 0, (ends - x) / step, np.inf)
        longest = min(1.0, room.min())
        fraction = longest * newton.line_search(rows, loss, x, longest * step, l1_slope)
        x = np.where(room <= fraction, ends, np.clip(x + fraction * step, low, high))
    return x


def _step(
    hessian: Matrix,
    slope: Vector,
    free: NDArray[np.bool_],
    at_low: NDArray[np.bool_],
    at_high: NDArray[np.bool_],
) -> Vector:
    """Newton's step in the free coordinates, without those that it would take out of bounds."""
    damped = hessian + (_DAMPING * hessian.max() or 1.0) * np.eye(slope.size)
    while True:
        step = np.zeros_like(slope)
        step[free] = -np.linalg.solve(damped[np.ix_(free, free)], slope[free])
        blocked = (at_low & (step < 0)) | (at_high & (step > 0))
        if not blocked.any():
            return step
        free = free & ~blocked


def _tied_box(
    x: Vector, gradient: Vector, proximal: Proximal, tolerance: float
) -> tuple[Vector, Vector]:
    """The box around `x`, within the bounds, in which the slope of `l1` cancels the gradient."""
    negative = np.abs(gradient - proximal.l1) <= tolerance
    positive = np.abs(gradient + proximal.l1) <= tolerance
    low = np.where(negative, -np.inf, np.where(positive, 0.0, x))
    high = np.where(positive, np.inf, np.where(negative, 0.0, x))
    return np.minimum(proximal.clip(low), x), np.maximum(proximal.clip(high), x)


def _effects(rows: Rows, loss: RowsLoss) -> Matrix:
    """A matrix whose null space is the moves that change no prediction and no `l2` penalty."""
    outputs = rows.part.model.outputs
    effects = np.linalg.qr(rows.design, mode="r") / np.sqrt(rows.total)
    if outputs > 1:
        # The checker removes the shift that is common to all intercepts from each estimate.
        shift = (1 - loss.model.is_weight) / np.sqrt(outputs)
        effects = np.vstack([np.kron(np.eye(outputs) - 1 / outputs, effects), shift])
    return np.vstack([effects, np.diag(np.sqrt(loss.ridge))])
