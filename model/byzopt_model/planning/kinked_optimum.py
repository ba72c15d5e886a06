"""The true optimum of users' functions that couple their coordinates and have kinks.

Quasi-Newton methods stall at a kink. Shor's r-algorithm goes on along it, because it shrinks space
in each direction in which the subgradient jumps. Its answer counts only with a certificate: points
right beside it have subgradients that some mixture cancels, so no convex function is much lower
anywhere else.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from byzopt_model import limits
from byzopt_model.functions.base import Function
from byzopt_model.functions.terms import Mixture
from byzopt_model.optimum import Optimum
from byzopt_model.planning.formula_optimum import FAR, no_minimum, not_found
from byzopt_model.vectors import Matrix, Vector

_SHRINKING, _LENGTHENING = 2.0, 1.1
"""Bolder ones diverge on the largest of fifty coordinates."""

_STEPS_PER_COORDINATE = 300

_STILL, _BESIDE, _APART = 1e-14, 1e-9, 1e-7
"""Shares of the point's size: the last move, the reach of a certificate, and another optimum."""

_LEVEL = 1e-9
"""A slope of this share of those a little way off counts as none."""


def solve(functions: Sequence[Function], start: Vector) -> tuple[Optimum, int]:
    """An optimum of the sum, and which of the paper's cases the functions fall under."""
    remedy = "Smooth the kinks, or set separable = True on each sum over coordinates."
    limits.KINKED_COORDINATES.enforce(start.size, remedy, "problem.functions")
    total = Mixture((1.0, function) for function in functions)
    point, slopes = _minimise(total, start)
    if not _size(point) < FAR:
        raise no_minimum() if total.value(point) < total.value(start) else not_found()
    offset = np.random.default_rng(0).normal(size=point.size) * _size(point)
    nearby = [point + offset, point - offset]
    scale = max(np.abs(function.gradient(at)).max() for function in functions for at in nearby)
    if not _least_mixture(slopes / (scale or 1.0)) <= _LEVEL:
        raise not_found()
    apart = max(np.abs(_minimise(total, other)[0] - point).max() for other in nearby)
    level = _STILL * scale if apart > _APART * _size(point) else None
    gains = (each.value(point) - each.value(_minimise(each, point)[0]) for each in functions)
    shared = all(gain <= _LEVEL * scale * _size(point) for gain in gains)
    return Optimum(point, point, level=level), 2 if shared else 3


def _minimise(function: Function, start: Vector) -> tuple[Vector, Matrix]:
    """Where the descent ends, and the subgradients that it met beside that point."""
    point, slope, space, stride = start, function.gradient(start), np.eye(start.size), _size(start)
    met = deque([(point, slope)], maxlen=50 * start.size)
    for _ in range(_STEPS_PER_COORDINATE * start.size):
        earlier, earlier_slope, uphill = point, slope, space @ _unit(space.T @ slope)
        strides = 0
        while slope @ uphill > 0 and _size(point) < FAR:
            point, strides = point - stride * uphill, strides + 1
            stride *= _LENGTHENING if strides > 2 else 1.0
            slope = function.gradient(point)
            met.append((point, slope))
        if not np.abs(point - earlier).max() > _STILL * _size(point):
            break
        jump = _unit(space.T @ (slope - earlier_slope))
        space += (1 / _SHRINKING - 1) * np.outer(space @ jump, jump)
    reach = _BESIDE * _size(point)
    return point, np.array([each for at, each in met if not np.abs(at - point).max() > reach])


def _least_mixture(slopes: Matrix) -> float:
    """How near to zero a weighted mean of the rows comes."""
    from scipy.optimize import nnls

    if not np.isfinite(slopes).all():
        return np.inf
    summed = np.vstack([slopes.T, np.ones(len(slopes))])
    return float(nnls(summed, np.eye(len(summed))[-1], maxiter=100 * len(slopes))[1])


def _unit(vector: Vector) -> Vector:
    return vector / (np.linalg.norm(vector) or 1.0)


def _size(point: Vector) -> float:
    return max(1.0, float(np.abs(point).max()))
