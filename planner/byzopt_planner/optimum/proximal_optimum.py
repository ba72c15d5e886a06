"""The true optimum of a table's loss with `l1` or bounds, by methods that a run does not use.

scipy's L-BFGS-B comes close, with each weight written as the difference of two positive numbers.
Once no weight changes its sign or leaves its bound, the objective is smooth, and Newton's method on
the other coordinates gives every digit.
"""

import numpy as np
from numpy.typing import NDArray

from byzopt_model.functions.optimum import Optimum
from byzopt_model.functions.rows import Rows, RowsLoss
from byzopt_model.steps import Proximal
from byzopt_model.vectors import Matrix, Vector
from byzopt_planner.optimum import newton
from byzopt_planner.optimum.failures import Uncertified

_LEVEL, _TIED = 1e-12, 1e-10
"""Shares of the gradients' scale: the slope at an optimum, and one that ties two points."""

_DAMPING = 1e-13
"""Of the largest curvature. Along a direction that has none, a step then ends at a kink."""

_ITERATIONS = 200


def solve(
    rows: Rows, proximal: Proximal, noise: float, magnitude: float
) -> tuple[Optimum, list[str]]:
    """The optimum, and what a user should know about it. `noise` is the features' own rounding."""
    loss, scale = RowsLoss(rows), magnitude or 1.0
    x = _polish(rows, loss, proximal, _approach(loss, proximal), scale)
    gradient, outputs = loss.gradient(x), rows.part.model.outputs
    if outputs > 1:
        intercepts = loss.model.is_weight == 0
        x[intercepts] -= x[intercepts].mean()
    low, high = _tied(x, gradient, proximal, _TIED * scale)
    loose = low < high
    _, singular, directions = np.linalg.svd(_effects(rows, loss)[:, loose], full_matrices=False)
    felt = singular / np.sqrt(rows.design.shape[1]) > max(newton.COLLINEAR, 4 * noise)
    basis = directions[felt].T / singular[felt]
    hessian = basis.T @ newton.hessian(rows, x)[np.ix_(loose, loose)] @ basis
    if loss.loss.may_lack_minimum and not proximal.l1.any():
        newton.check_attained(rows, hessian)
    steepness = np.abs(proximal.gradient(x, gradient, np.finfo(float).eps ** 2)).max()
    bent = rows.part.model.loss != "huber" or np.linalg.eigvalsh(hessian)[0] > newton.TAIL
    if not (steepness <= _LEVEL * scale and bent):
        raise Uncertified("its optimum could not be found", "Set problem.l2 above 0.", "problem")
    if felt.all():
        return Optimum(x, x), []
    flat = np.zeros(((~felt).sum(), x.size))
    flat[:, loose] = directions[~felt]
    note = "the optimum may not be unique; problem.l2 above 0 makes it so"
    return Optimum(x, x, flat, within=(low, high)), [note]


def _approach(loss: RowsLoss, proximal: Proximal) -> Vector:
    from scipy import optimize

    def objective(halves: Vector) -> tuple[float, Vector]:
        positive, negative = halves.reshape(2, -1)
        value, gradient = loss.value(positive - negative), loss.gradient(positive - negative)
        slopes = np.concatenate([proximal.l1 + gradient, proximal.l1 - gradient])
        return value + float(proximal.l1 @ (positive + negative)), slopes

    least = np.maximum(np.concatenate([proximal.lower, -proximal.upper]), 0)
    most = np.maximum(np.concatenate([proximal.upper, -proximal.lower]), 0)
    found = optimize.minimize(
        objective,
        least,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(least, most),
        options={"ftol": 1e-14, "gtol": 0, "maxiter": 3000},
    )
    positive, negative = found.x.reshape(2, -1)
    return proximal.clip(positive - negative)


def _polish(rows: Rows, loss: RowsLoss, proximal: Proximal, x: Vector, scale: float) -> Vector:
    settled = 0
    for _ in range(_ITERATIONS + x.size):
        gradient, kinked = loss.gradient(x), proximal.l1 > 0
        side = np.where(x != 0, np.sign(x), -np.sign(gradient) * (np.abs(gradient) > proximal.l1))
        low = np.where(kinked & (side >= 0), np.maximum(proximal.lower, 0), proximal.lower)
        high = np.where(kinked & (side <= 0), np.minimum(proximal.upper, 0), proximal.upper)
        pull = proximal.l1 * side
        slope = gradient + pull
        free = ~((x <= low) & (slope >= 0)) & ~((x >= high) & (slope <= 0))
        settled += not np.abs(slope[free]).max(initial=0) > _LEVEL * scale
        if settled == 2:
            break
        step = _step(newton.hessian(rows, x), slope, free, x <= low, x >= high)
        ends = np.where(step < 0, low, high)
        room = np.where(step != 0, (ends - x) / step, np.inf)
        most = min(1.0, room.min())
        share = most * newton.best_share(rows, loss, x, most * step, pull)
        x = np.where(room <= share, ends, np.clip(x + share * step, low, high))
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
        if not (blocked := (at_low & (step < 0)) | (at_high & (step > 0))).any():
            return step
        free = free & ~blocked


def _tied(x: Vector, gradient: Vector, proximal: Proximal, level: float) -> tuple[Vector, Vector]:
    """The box in which `l1` makes up for any change that the gradient gives, within the bounds."""
    negative, positive = (np.abs(gradient + side * proximal.l1) <= level for side in (-1, 1))
    low = np.where(negative, -np.inf, np.where(positive, 0.0, x))
    high = np.where(positive, np.inf, np.where(negative, 0.0, x))
    return np.minimum(proximal.clip(low), x), np.maximum(proximal.clip(high), x)


def _effects(rows: Rows, loss: RowsLoss) -> Matrix:
    """It takes a move to zero exactly if that changes no prediction and no `l2` penalty."""
    outputs = rows.part.model.outputs
    effects = np.linalg.qr(rows.design, mode="r") / np.sqrt(rows.total)
    if outputs > 1:
        # The monitor takes the shift that is common to all intercepts out of each estimate.
        shift = (1 - loss.model.is_weight) / np.sqrt(outputs)
        effects = np.vstack([np.kron(np.eye(outputs) - 1 / outputs, effects), shift])
    return np.vstack([effects, np.diag(np.sqrt(loss.ridge))])
