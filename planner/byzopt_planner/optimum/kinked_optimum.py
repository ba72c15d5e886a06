"""The true optimum of users' functions that couple their coordinates and have kinks.

Quasi-Newton methods stall at a kink. Shor's r-algorithm goes on along it, because it shrinks space
in each direction in which the subgradient jumps. Its answer counts only with a certificate: points
right beside it have subgradients that some mixture cancels, so no convex function is much lower
anywhere else.

Along a kink that curves, as a hinge loss with a ridge does, rounding across the kink hides the
slope along it from about half the digits on. So a certificate may have to reach that far.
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
from byzopt_planner.optimum.failures import no_minimum, not_found, within
from byzopt_planner.optimum.separable_optimum import FAR

_SHRINKING, _LENGTHENING = 2.0, 1.1
"""Bolder ones diverge on the largest of fifty coordinates."""

_STEPS, _IDLE_STEPS, _PROBES = 300, 20, 20
"""For each coordinate: the most steps, those without a lower value, and a certificate's probes."""

_STILL = 1e-14
"""The last move, as a share of the point's size."""

_REACHES = (1e-9, 1e-8, 1e-7, 1e-6)
"""Of a certificate, as shares of the point's size. The slope that is left must be as small a share
of those a little way off."""

_APART = 100
"""A descent that ends this many reaches away has found another optimum."""


def solve(
    functions: Sequence[InputFunction], start: Vector, bounds: Proximal | None
) -> tuple[Optimum, int]:
    """An optimum of the sum, and which of the paper's cases the functions fall under."""
    remedy = "Smooth the kinks, or set separable = True on each sum over coordinates."
    within(limits.KINKED_COORDINATES, start.size, remedy, "problem.functions")
    total = _confined(Mixture((1.0, function) for function in functions), start, bounds)
    point, slopes = _minimise(total, start)
    if not _size(point) < FAR:
        raise no_minimum() if total.value(point) < total.value(start) else not_found()
    offset = np.random.default_rng(0).normal(size=point.size) * _size(point)
    nearby = [point + offset, point - offset]
    scale = max(np.abs(function.gradient(at)).max() for function in functions for at in nearby)
    certified = (each for each in _REACHES if _cancels(total, point, slopes, each, scale or 1.0))
    reach, inside = next(certified, None), bounds.clip(point) if bounds else point
    if reach is None or np.abs(inside - point).max() > reach * _size(point):
        raise not_found()
    apart = max(np.abs(_minimise(total, other)[0] - point).max() for other in nearby)
    level = _STILL * scale if apart > _APART * reach * _size(point) else None
    alone = [_confined(each, start, bounds) for each in functions if len(functions) > 1]
    gains = (each.value(point) - each.value(_minimise(each, point)[0]) for each in alone)
    shared = all(gain <= reach * scale * _size(point) for gain in gains)
    return Optimum(inside, inside, level=level), 2 if shared else 3


class _Outside(InputFunction):
    """The distance from the bounds, summed over coordinates."""

    def __init__(self, bounds: Proximal) -> None:
        self._bounds = bounds

    def value(self, x: Vector) -> float:
        return float(np.abs(x - self._bounds.clip(x)).sum())

    def gradient(self, x: Vector) -> Vector:
        return np.sign(x - self._bounds.clip(x))


def _confined(function: InputFunction, start: Vector, bounds: Proximal | None) -> InputFunction:
    """A penalty that is steeper than the function keeps the minimum within the bounds."""
    if bounds is None:
        return function
    steepest = max(np.abs(function.gradient(start + side * _size(start))).max() for side in (-1, 1))
    return Mixture([(1.0, function), (100 * steepest or 1.0, _Outside(bounds))])


def _minimise(function: Function, start: Vector) -> tuple[Vector, Matrix]:
    """The lowest point of the descent, and the subgradients that it met right beside that."""
    point, slope, space, stride = start, function.gradient(start), np.eye(start.size), _size(start)
    met = deque([(point, slope)], maxlen=50 * start.size)
    lowest, least, idle = point, function.value(point), 0
    for _ in range(_STEPS * start.size):
        earlier, earlier_slope, uphill = point, slope, space @ _unit(space.T @ slope)
        strides = 0
        while slope @ uphill > 0 and _size(point) < FAR:
            point, strides = point - stride * uphill, strides + 1
            stride *= _LENGTHENING if strides > 2 else 1.0
            slope = function.gradient(point)
            met.append((point, slope))
        if not np.abs(point - earlier).max() > _STILL * _size(point):
            lowest = point
            break
        if (value := function.value(point)) < least:
            lowest, least, idle = point, value, 0
        elif (idle := idle + 1) > _IDLE_STEPS * (start.size + 5):
            break
        jump = _unit(space.T @ (slope - earlier_slope))
        space += (1 / _SHRINKING - 1) * np.outer(space @ jump, jump)
    reach = _REACHES[0] * _size(lowest)
    beside = [each for at, each in met if not np.abs(at - lowest).max() > reach]
    return lowest, np.array([function.gradient(lowest), *beside])


def _cancels(function: Function, point: Vector, slopes: Matrix, reach: float, scale: float) -> bool:
    """Wolfe's search for subgradients that cancel: probe where those so far point downhill."""
    from scipy.optimize import nnls

    slopes, least = slopes / scale, np.inf
    for _ in range(_PROBES * (point.size + 5)):
        if not np.isfinite(slopes).all():
            break
        summed = np.vstack([slopes.T, np.ones(len(slopes))])
        shares = nnls(summed, np.eye(len(summed))[-1], maxiter=100 * len(slopes))[0]
        mixture = shares @ slopes / shares.sum()
        earlier, least = least, float(np.linalg.norm(mixture))
        if least <= reach or not least < earlier:
            break
        probe = point - reach * _size(point) * mixture / np.abs(mixture).max()
        slopes = np.vstack([slopes[shares > 0], function.gradient(probe) / scale])
    return least <= reach


def _unit(vector: Vector) -> Vector:
    return vector / (np.linalg.norm(vector) or 1.0)


def _size(point: Vector) -> float:
    return max(1.0, float(np.abs(point).max()))
