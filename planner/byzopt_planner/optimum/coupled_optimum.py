"""The true optimum of users' smooth functions that couple their coordinates.

scipy's L-BFGS-B comes close. Values give out at half the digits, so a search for a root of the
gradient carries on from there.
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

_LEVEL = 1e-9
"""A gradient of this share of those a little way off counts as none."""

_COARSE_LEVEL = 1e-6
"""The same for functions that compute in float32."""

_DENSE = 500
"""Up to this many coordinates, a whole Jacobian is affordable."""


def solve(
    functions: Sequence[InputFunction], start: Vector, bounds: Proximal | None
) -> tuple[Optimum, int]:
    """An optimum of the sum, and which of the paper's cases the functions fall under."""
    total = Mixture((1.0, function) for function in functions)
    bounds = bounds or Proximal(*(np.full(start.size, each) for each in (0.0, -np.inf, np.inf)))
    coarse = any(_is_coarse(function, start, bounds) for function in functions)
    point = _minimise(total, start, bounds, coarse)
    offset = np.random.default_rng(0).normal(size=point.size) * _size(point)
    nearby = [bounds.clip(point + offset), bounds.clip(point - offset)]
    scale = max(np.abs(function.gradient(at)).max() for function in functions for at in nearby)
    none = (_COARSE_LEVEL if coarse else _LEVEL) * scale
    if not _steepness(total, point, bounds) <= none:
        raise not_found()
    apart = max(np.abs(_minimise(total, other, bounds, coarse) - point).max() for other in nearby)
    several = apart > (1e-3 if coarse else 1e-7) * np.abs(offset).max()
    level = (1e-7 if coarse else 1e-14) * scale if several else None
    shared = all(_steepness(function, point, bounds) <= none for function in functions)
    return Optimum(point, point, level=level), 2 if shared else 3


def _is_coarse(function: Function, start: Vector, bounds: Proximal) -> bool:
    """Whether its gradient moves in jumps, as one does that is computed in float32."""
    offset = np.random.default_rng(1).normal(size=start.size) * _size(start)
    near, nearly, far = (
        function.gradient(bounds.clip(start + share * offset))
        for share in (0.1, 0.1 + 1e-11, 0.101)
    )
    if np.abs(nearly - near).max() < 1e-10 * np.abs(far - near).max():
        return True
    rounded = far.astype(np.float32)
    return bool(np.array_equal(rounded, far) and not np.array_equal(near, far))


def _minimise(total: Function, start: Vector, bounds: Proximal, coarse: bool) -> Vector:
    from scipy import optimize

    # L-BFGS takes its first step at length 1, which is no way to an optimum far off.
    downhill, stride = -total.gradient(start), 1.0
    downhill = downhill / (np.abs(downhill).max() or 1.0)
    while _slopes(total, bounds.clip(start + 4 * stride * downhill), bounds) @ downhill < 0:
        if (stride := 4 * stride) > FAR:
            raise no_minimum()
    room = [(each - start) / stride for each in (bounds.lower, bounds.upper)]
    moved = optimize.minimize(
        lambda move: total.value(bounds.clip(start + stride * move)),
        np.zeros_like(start),
        jac=lambda move: stride * total.gradient(bounds.clip(start + stride * move)),
        method="L-BFGS-B",
        bounds=optimize.Bounds(*room),
        options={"ftol": 0, "gtol": 0, "maxiter": 20_000},
    ).x
    point = np.select(
        [moved <= room[0], moved >= room[1]], [bounds.lower, bounds.upper], start + stride * moved
    )
    if not np.abs(point).max() < FAR:
        raise no_minimum()
    polished = _polish(total, point, bounds, coarse)
    return min(point, polished, key=lambda each: _steepness(total, each, bounds))


def _polish(total: Function, point: Vector, bounds: Proximal, coarse: bool) -> Vector:
    """Where the gradient vanishes in the coordinates that no bound holds."""
    from scipy import optimize

    free = (_slopes(total, point, bounds) != 0) | ((bounds.lower < point) & (point < bounds.upper))

    def whole(part: Vector) -> Vector:
        x = point.copy()
        x[free] = part
        return bounds.clip(x)

    def slopes(part: Vector) -> Vector:
        return total.gradient(whole(part)).compress(free)

    part = point[free]
    if not part.size:
        return point
    if not coarse or part.size > _DENSE:
        method = "hybr" if part.size <= _DENSE else "df-sane"
        return whole(optimize.root(slopes, part, method=method, tol=1e-15).x)
    # scipy's differences would be shorter than float32 can feel.
    reach = 1e-3 * _size(point)
    bends = [(slopes(part + h) - slopes(part - h)) / (2 * reach) for h in reach * np.eye(part.size)]
    inverse = np.linalg.pinv(np.nan_to_num(bends).T, 1e-4)
    for _ in range(10):
        part = part - inverse @ slopes(part)
    return whole(part)


def _slopes(function: Function, x: Vector, bounds: Proximal) -> Vector:
    """The gradient, with 0 where a bound holds a coordinate against it."""
    gradient = function.gradient(x)
    held = ((x <= bounds.lower) & (gradient > 0)) | ((x >= bounds.upper) & (gradient < 0))
    return np.where(held, 0.0, gradient)


def _steepness(function: Function, x: Vector, bounds: Proximal) -> float:
    return float(np.abs(_slopes(function, x, bounds)).max())


def _size(point: Vector) -> float:
    return max(1.0, float(np.abs(point).max()))
