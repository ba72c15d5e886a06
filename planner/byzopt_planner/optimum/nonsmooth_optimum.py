"""The true optimum of users' non-smooth functions that couple their coordinates.

Quasi-Newton methods stall at a non-smooth point. Shor's r-algorithm keeps descending, because it
contracts space in each direction in which the subgradient jumps. Its answer is accepted only with a
certificate: some convex combination of the subgradients within a small radius is nearly zero, so a
convex function cannot be much lower anywhere else.

If the non-smooth points form a curved surface, as for a hinge loss with L2 regularisation, rounding
across the surface hides the slope along it beyond about half the digits. The certificate's radius
may have to be that large.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from byzopt_model import limits
from byzopt_model.functions.base import Function, InputFunction
from byzopt_model.functions.optimum import Optimum
from byzopt_model.functions.terms import Mixture
from byzopt_model.steps import Proximal
from byzopt_model.vectors import Matrix, Vector
from byzopt_planner.optimum.failures import enforce_audit_limit, no_minimum, not_found
from byzopt_planner.optimum.separable_optimum import FAR

# More aggressive factors diverge on the maximum of fifty coordinates.
_CONTRACTION = 2.0
_STRIDE_GROWTH = 1.1

# Limits per coordinate: on steps, on steps without a lower value, and on a certificate's probes.
_MAX_STEPS = 300
_MAX_IDLE_STEPS = 20
_MAX_PROBES = 20

_MIN_MOVE = 1e-14
"""The descent stops at a move this small, relative to the point's size."""

_RADII = (1e-9, 1e-8, 1e-7, 1e-6)
"""The certificate radii to try, relative to the point's size. The residual slope must be equally
small, relative to the gradients at nearby points."""

_DISTINCT_RADII = 100
"""A restart that ends this many radii away has found another optimum."""


def solve(
    functions: Sequence[InputFunction], start: Vector, bounds: Proximal | None
) -> tuple[Optimum, int]:
    """An optimum of the sum, and which of the paper's cases the functions fall under."""
    remedy = "Use smooth functions, or set separable = True on each sum over coordinates."
    enforce_audit_limit(limits.NONSMOOTH_COORDINATES, start.size, remedy, "problem.functions")
    total = _penalised(Mixture((1.0, function) for function in functions), start, bounds)
    point, slopes = _minimise(total, start)
    if not _size(point) < FAR:
        raise no_minimum() if total.value(point) < total.value(start) else not_found()

    offset = np.random.default_rng(0).normal(size=point.size) * _size(point)
    nearby = [point + offset, point - offset]
    scale = max(np.abs(function.gradient(at)).max() for function in functions for at in nearby)
    certified = (each for each in _RADII if _certify(total, point, slopes, each, scale or 1.0))
    radius = next(certified, None)
    feasible = bounds.clip(point) if bounds else point
    if radius is None or np.abs(feasible - point).max() > radius * _size(point):
        raise not_found()

    distance = max(np.abs(_minimise(total, other)[0] - point).max() for other in nearby)
    level = _MIN_MOVE * scale if distance > _DISTINCT_RADII * radius * _size(point) else None
    shared = True
    if len(functions) > 1:
        singles = [_penalised(each, start, bounds) for each in functions]
        gains = (each.value(point) - each.value(_minimise(each, point)[0]) for each in singles)
        shared = all(gain <= radius * scale * _size(point) for gain in gains)
    return Optimum(feasible, feasible, level=level), 2 if shared else 3


class _BoundViolation(InputFunction):
    """The distance from the bounds, summed over coordinates."""

    def __init__(self, bounds: Proximal) -> None:
        self._bounds = bounds

    def value(self, x: Vector) -> float:
        return float(np.abs(x - self._bounds.clip(x)).sum())

    def gradient(self, x: Vector) -> Vector:
        return np.sign(x - self._bounds.clip(x))


def _penalised(function: InputFunction, start: Vector, bounds: Proximal | None) -> InputFunction:
    """An exact penalty, steeper than the function, keeps the minimum within the bounds."""
    if bounds is None:
        return function
    steepest = max(np.abs(function.gradient(start + side * _size(start))).max() for side in (-1, 1))
    return Mixture([(1.0, function), (100 * steepest or 1.0, _BoundViolation(bounds))])


def _minimise(function: Function, start: Vector) -> tuple[Vector, Matrix]:
    """The best point of the descent, and the subgradients that were sampled close to it."""
    point = start
    slope = function.gradient(start)
    transform = np.eye(start.size)
    stride = _size(start)
    samples = deque([(point, slope)], maxlen=50 * start.size)
    best = point
    best_value = function.value(point)
    idle_steps = 0
    for _ in range(_MAX_STEPS * start.size):
        previous = point
        previous_slope = slope
        uphill = transform @ _unit(transform.T @ slope)
        strides = 0
        while slope @ uphill > 0 and _size(point) < FAR:
            point = point - stride * uphill
            strides += 1
            if strides > 2:
                stride *= _STRIDE_GROWTH
            slope = function.gradient(point)
            samples.append((point, slope))
        if not np.abs(point - previous).max() > _MIN_MOVE * _size(point):
            best = point
            break
        value = function.value(point)
        if value < best_value:
            best = point
            best_value = value
            idle_steps = 0
        else:
            idle_steps += 1
            if idle_steps > _MAX_IDLE_STEPS * (start.size + 5):
                break
        jump = _unit(transform.T @ (slope - previous_slope))
        transform += (1 / _CONTRACTION - 1) * np.outer(transform @ jump, jump)
    radius = _RADII[0] * _size(best)
    close = [each for at, each in samples if not np.abs(at - best).max() > radius]
    return best, np.array([function.gradient(best), *close])


def _certify(
    function: Function, point: Vector, slopes: Matrix, radius: float, scale: float
) -> bool:
    """Wolfe's search for subgradients that cancel: probe where those so far point downhill."""
    from scipy.optimize import nnls

    slopes = slopes / scale
    residual = np.inf
    for _ in range(_MAX_PROBES * (point.size + 5)):
        if not np.isfinite(slopes).all():
            break
        system = np.vstack([slopes.T, np.ones(len(slopes))])
        weights = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(slopes))[0]
        combination = weights @ slopes / weights.sum()
        previous = residual
        residual = float(np.linalg.norm(combination))
        if residual <= radius or not residual < previous:
            break
        probe = point - radius * _size(point) * combination / np.abs(combination).max()
        slopes = np.vstack([slopes[weights > 0], function.gradient(probe) / scale])
    return residual <= radius


def _unit(vector: Vector) -> Vector:
    return vector / (np.linalg.norm(vector) or 1.0)


def _size(point: Vector) -> float:
    return max(1.0, float(np.abs(point).max()))
