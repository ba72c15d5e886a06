"""Whether the point that a solver found under a user's loss is its optimum.

The solvers stop when they make no more progress, which also happens on an asymptote, at the edge of
a flat region and at a non-smooth point. So the point is tested on its own. Within a small radius of
each row's prediction, the gradient's slower rise, to the left or to the right, gives a curvature.
If Newton's step under those curvatures stays far inside the radius, then the objective rises in
every direction before the radius is reached. A convex one has no other minimum.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from byzopt_model.functions.losses.guarded import GuardedLoss
from byzopt_model.functions.optimum import Optimum
from byzopt_model.functions.rows import Rows
from byzopt_model.plugins.guard import PluginError
from byzopt_model.steps import Proximal
from byzopt_model.vectors import Vector
from byzopt_planner.optimum.failures import NotConvex, Uncertified
from byzopt_planner.optimum.loss_probing import Profiles
from byzopt_planner.optimum.newton import Mask
from byzopt_planner.optimum.spectrum import spectrum_of

_RADIUS = 1e-7
"""Relative to the size of a prediction."""

_INSIDE = 1e-2
"""The fraction of the radius that Newton's step may reach."""

_FAR = 100
"""Convexity is also probed at this multiple of the usual scales."""

_EPSILON = float(np.finfo(float).eps)

Solution = tuple[Optimum, list[str]]


def certified(
    solve: Callable[[], Solution],
    loss: GuardedLoss,
    rows: Rows,
    proximal: Proximal | None,
    noise: Vector,
) -> Solution:
    """What `solve` returns, if it is the optimum. `noise` is each column's rounding error."""
    _check_convexity(loss, rows.target)
    if not loss.smooth:
        cause = f"{loss.name} is not smooth, so its optimum cannot be certified"
        raise Uncertified(cause, "Smooth it, or set audit = false.", "problem.loss")
    with suppress(Uncertified, np.linalg.LinAlgError):
        optimum, notes = solve()
        if _is_minimum(loss, rows, optimum, proximal, noise):
            return optimum, notes
    cause = f"no optimum of {loss.name} could be certified: there may be none, or many"
    remedy = "Set problem.l2 above 0. If the gradient jumps, set smooth = False."
    raise Uncertified(cause, remedy, "problem.loss")


def _check_convexity(loss: GuardedLoss, target: Vector) -> None:
    decreases = Profiles(loss, target).slope_decreases()
    with suppress(PluginError):  # it need not be defined this far out
        decreases = decreases or Profiles(loss, target, _FAR).slope_decreases()
    if decreases or not loss.convex:
        proof = "has a decreasing slope" if loss.convex else "sets convex = False"
        cause = f"{loss.name} {proof}, so it is not convex, and a minimum may be only a local one"
        raise NotConvex(cause, "Try several starts.", "problem.loss")


def _is_minimum(
    loss: GuardedLoss, rows: Rows, optimum: Optimum, proximal: Proximal | None, noise: Vector
) -> bool:
    x = optimum.low
    target = rows.target
    count = len(target)
    predicted = rows.design @ x
    sizes = loss.sizes(np.abs(rows.design) @ np.abs(x), target)
    radius = _RADIUS * sizes
    slopes = loss.gradient(predicted, target)
    right = loss.gradient(predicted + radius, target) - slopes
    left = slopes - loss.gradient(predicted - radius, target)
    curvatures = np.minimum(left, right) / radius * rows.weights
    slopes = slopes * rows.weights
    if not np.isfinite(curvatures).all():
        return False

    ridge = np.append(np.full(x.size - 1, rows.part.l2), 0.0)
    gradient = slopes @ rows.design / count + ridge * x
    free = np.ones(x.size, dtype=bool)
    if proximal:
        gradient, free = _on_face(proximal, x, gradient)
    design = rows.design[:, free]
    basis = np.eye(design.shape[1])
    if not rows.part.l2:
        spectrum = spectrum_of(design, noise[free])
        if spectrum.flat() and not optimum.flat:
            return False
        basis = spectrum.basis
    effects = design @ basis
    hessian = effects.T * curvatures @ effects / count + basis.T * ridge[free] @ basis
    eigenvalues, directions = np.linalg.eigh(hessian)
    if not eigenvalues[0] > _EPSILON * len(hessian) * eigenvalues[-1]:
        return False

    # A gradient that is zero only by rounding must not pass for one that is zero.
    effects = effects @ directions
    rounding = _EPSILON * (np.abs(slopes) + curvatures * sizes) @ np.abs(effects) / count
    moves = (np.abs(gradient[free] @ basis @ directions) + rounding) / eigenvalues
    return bool((np.abs(effects) @ moves <= _INSIDE * radius).all())


def _on_face(proximal: Proximal, x: Vector, gradient: Vector) -> tuple[Vector, Mask]:
    """The least subgradient, and the coordinates that neither `l1` nor a bound holds in place."""
    upward = gradient + np.where(x >= 0, proximal.l1, -proximal.l1)
    downward = gradient + np.where(x > 0, proximal.l1, -proximal.l1)
    upward = np.where(x >= proximal.upper, np.inf, upward)
    downward = np.where(x <= proximal.lower, -np.inf, downward)
    least = np.minimum(upward, 0) + np.maximum(downward, 0)
    return least, ~((upward > 0) & (downward < 0))
