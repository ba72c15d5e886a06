"""The true optimum of users' smooth functions that couple their coordinates.

scipy's L-BFGS-B comes close, but comparing function values resolves only half the digits. A search
for a root of the gradient refines its result.
"""

from collections.abc import Sequence

import numpy as np

from byzopt_model.functions.base import Function, InputFunction
from byzopt_model.functions.optimum import Optimum
from byzopt_model.functions.terms import Mixture
from byzopt_model.steps import Proximal
from byzopt_model.vectors import Vector
from byzopt_planner.optimum.failures import no_minimum, not_found
from byzopt_planner.optimum.separable_optimum import FAR

_TOLERANCE = 1e-9
"""A gradient counts as zero if it is below this fraction of the gradients at nearby points."""

_FLOAT32_TOLERANCE = 1e-6

_MAX_DENSE = 500
"""Up to this many coordinates, a dense Jacobian is affordable."""


def solve(
    functions: Sequence[InputFunction], start: Vector, bounds: Proximal | None
) -> tuple[Optimum, int]:
    """An optimum of the sum, and which of the paper's cases the functions fall under."""
    total = Mixture((1.0, function) for function in functions)
    if bounds is None:
        infinite = np.full(start.size, np.inf)
        bounds = Proximal(np.zeros(start.size), -infinite, infinite)
    float32 = any(_is_float32(function, start, bounds) for function in functions)
    point = _minimise(total, start, bounds, float32)

    offset = np.random.default_rng(0).normal(size=point.size) * _size(point)
    nearby = [bounds.clip(point + offset), bounds.clip(point - offset)]
    scale = max(np.abs(function.gradient(at)).max() for function in functions for at in nearby)
    tolerance = (_FLOAT32_TOLERANCE if float32 else _TOLERANCE) * scale
    if not _gradient_norm(total, point, bounds) <= tolerance:
        raise not_found()

    # If a restart ends somewhere else, the optimum is not unique.
    restarts = (_minimise(total, other, bounds, float32) for other in nearby)
    distance = max(np.abs(end - point).max() for end in restarts)
    level = None
    if distance > (1e-3 if float32 else 1e-7) * np.abs(offset).max():
        level = (1e-7 if float32 else 1e-14) * scale
    shared = all(_gradient_norm(function, point, bounds) <= tolerance for function in functions)
    return Optimum(point, point, level=level), 2 if shared else 3


def _is_float32(function: Function, start: Vector, bounds: Proximal) -> bool:
    """Whether its gradient changes in discrete jumps, as one computed in float32 does."""
    offset = np.random.default_rng(1).normal(size=start.size) * _size(start)

    def gradient_at(fraction: float) -> Vector:
        return function.gradient(bounds.clip(start + fraction * offset))

    base = gradient_at(0.1)
    near = gradient_at(0.1 + 1e-11)
    far = gradient_at(0.101)
    if np.abs(near - base).max() < 1e-10 * np.abs(far - base).max():
        return True
    rounded = far.astype(np.float32)
    return bool(np.array_equal(rounded, far) and not np.array_equal(base, far))


def _minimise(total: Function, start: Vector, bounds: Proximal, float32: bool) -> Vector:
    from scipy import optimize

    # The first step of L-BFGS has length 1, so rescale the variables to reach a distant optimum.
    downhill = -total.gradient(start)
    downhill = downhill / (np.abs(downhill).max() or 1.0)
    stride = 1.0
    while True:
        ahead = bounds.clip(start + 4 * stride * downhill)
        if not _projected_gradient(total, ahead, bounds) @ downhill < 0:
            break
        stride *= 4
        if stride > FAR:
            raise no_minimum()
    lower = (bounds.lower - start) / stride
    upper = (bounds.upper - start) / stride
    moved = optimize.minimize(
        lambda move: total.value(bounds.clip(start + stride * move)),
        np.zeros_like(start),
        jac=lambda move: stride * total.gradient(bounds.clip(start + stride * move)),
        method="L-BFGS-B",
        bounds=optimize.Bounds(lower, upper),
        options={"ftol": 0, "gtol": 0, "maxiter": 20_000},
    ).x
    point = np.select(
        [moved <= lower, moved >= upper], [bounds.lower, bounds.upper], start + stride * moved
    )
    if not np.abs(point).max() < FAR:
        raise no_minimum()
    refined = _refine(total, point, bounds, float32)
    return min(point, refined, key=lambda each: _gradient_norm(total, each, bounds))


def _refine(total: Function, point: Vector, bounds: Proximal, float32: bool) -> Vector:
    """A root of the gradient in the free coordinates: those without an active bound."""
    from scipy import optimize

    interior = (bounds.lower < point) & (point < bounds.upper)
    free = (_projected_gradient(total, point, bounds) != 0) | interior

    def full_point(values: Vector) -> Vector:
        x = point.copy()
        x[free] = values
        return bounds.clip(x)

    def gradient(values: Vector) -> Vector:
        return total.gradient(full_point(values)).compress(free)

    values = point[free]
    if not values.size:
        return point
    if not float32 or values.size > _MAX_DENSE:
        method = "hybr" if values.size <= _MAX_DENSE else "df-sane"
        return full_point(optimize.root(gradient, values, method=method, tol=1e-15).x)
    # scipy's finite differences would be below the resolution of float32.
    spacing = 1e-3 * _size(point)
    hessian = [
        (gradient(values + h) - gradient(values - h)) / (2 * spacing)
        for h in spacing * np.eye(values.size)
    ]
    inverse = np.linalg.pinv(np.nan_to_num(hessian).T, 1e-4)
    for _ in range(10):
        values = values - inverse @ gradient(values)
    return full_point(values)


def _projected_gradient(function: Function, x: Vector, bounds: Proximal) -> Vector:
    """The gradient, with 0 in each coordinate whose bound is active."""
    gradient = function.gradient(x)
    active = ((x <= bounds.lower) & (gradient > 0)) | ((x >= bounds.upper) & (gradient < 0))
    return np.where(active, 0.0, gradient)


def _gradient_norm(function: Function, x: Vector, bounds: Proximal) -> float:
    return float(np.abs(_projected_gradient(function, x, bounds)).max())


def _size(point: Vector) -> float:
    return max(1.0, float(np.abs(point).max()))
