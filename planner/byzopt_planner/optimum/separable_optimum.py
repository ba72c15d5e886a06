"""The true optimum of a sum over coordinates: where each slope turns, found by bisection."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from byzopt_model.functions.distances import Interval
from byzopt_model.functions.optimum import Optimum
from byzopt_model.functions.terms import Mixture, Weighted
from byzopt_model.steps import Proximal
from byzopt_model.vectors import Vector
from byzopt_planner.optimum.failures import Uncertified, no_minimum

FAR = 1e80
"""A user's function that still falls this far out has no minimum."""

_NARROW = 1e-13
"""A level stretch of this share of the searched range is rounding."""

Box = tuple[Vector, Vector]


def solve(
    functions: Sequence[Weighted], start: Vector, bounds: Proximal | None
) -> tuple[Optimum, int]:
    """The optima of the sum, and which of the paper's cases the functions fall under."""
    if bounds:
        functions = [each if each.built_in else _Confined(each, bounds) for each in functions]
    own = [_own_box(function, start) for function in functions]
    corners = np.array(np.broadcast_arrays(*(corner for box in own for corner in box)))
    low, high = corners[0::2].max(axis=0), corners[1::2].min(axis=0)
    built_in = all(isinstance(function.inner, Interval) for function in functions)
    if (low <= high).all():
        case = 1 if all(Optimum(*box).unique for box in own) else 2
    else:
        around = corners.min(axis=0), corners.max(axis=0)
        case, (low, high) = 3, _box(functions, around if built_in else _bracket(functions, start))
    if bounds:
        low, high = bounds.clip(low), bounds.clip(high)
    if not built_in and ((low >= FAR).any() or (high <= -FAR).any()):
        raise no_minimum()
    return Optimum(np.zeros_like(start) + low, np.zeros_like(start) + high), case


class _Confined(Weighted):
    """Beyond the bounds, where a user's function may be undefined, its slope just keeps rising."""

    def __init__(self, function: Weighted, bounds: Proximal) -> None:
        vars(self).update(vars(function))
        self._bounds = bounds

    def gradient(self, x: Vector) -> Vector:
        inside = self._bounds.clip(x)
        return super().gradient(inside) + (x - inside)


def _own_box(function: Weighted, start: Vector) -> Box:
    if isinstance(function.inner, Interval):
        return np.atleast_1d(function.inner.low), np.atleast_1d(function.inner.high)
    return _box([function], _bracket([function], start))


def _slope(functions: Sequence[Weighted], x: Vector) -> Vector:
    slopes = np.array([function.gradient(x) for function in functions])
    total = slopes.sum(axis=0)
    # On a plateau, weights such as 0.1 + 0.2 − 0.3 cancel only up to rounding.
    level = np.abs(total) < 4 * np.finfo(float).eps * np.abs(slopes).sum(axis=0)
    return np.where(level, 0.0, total)


def _bracket(functions: Sequence[Weighted], start: Vector) -> Box:
    """Points on either side of the start between which the slope turns, if it does."""
    ends = []
    for side in (-1.0, 1.0):
        reach, outward = np.maximum(1e-3, 1e-9 * np.abs(start)), side * _slope(functions, start)
        while True:
            earlier, outward = outward, side * _slope(functions, start + side * reach)
            if (outward < earlier - 1e-6 * (np.abs(earlier) + 1e-9)).any():
                cause = "a slope falls as x grows, so they are not convex everywhere"
                raise Uncertified(cause, "Use functions that are.", "problem.functions")
            if not (short := (outward <= 0) & (reach < 4 * FAR)).any():
                break
            reach = np.where(short, 4 * reach, reach)
        ends.append(start + side * reach)
    return ends[0], ends[1]


def _box(functions: Sequence[Weighted], around: Box) -> Box:
    low, high = _level(lambda x: _slope(functions, x), around)
    reach = np.abs(around).max(axis=0)
    single = high - low <= np.where(reach < FAR, _NARROW * reach, 0.0)
    # A narrow stretch is one optimum, which the plain sum of the slopes places best.
    total = Mixture((1.0, function) for function in functions)
    left, right = _level(total.gradient, (low, np.where(single, high, low)))
    point = left + (right - left) / 2
    return np.where(single, point, low), np.where(single, point, high)


def _level(slope: Callable[[Vector], Vector], around: Box) -> Box:
    """From where the slope is no longer negative, to where it is not yet positive."""
    _, low = _turn(lambda x: slope(x) >= 0, around)
    high, _ = _turn(lambda x: slope(x) > 0, around)
    # At a kink, the slope jumps between two neighbouring doubles. Keep the one nearer to level.
    kink = np.where(np.abs(slope(low)) <= np.abs(slope(high)), low, high)
    return np.where(low > high, kink, low), np.where(low > high, kink, high)


def _turn(beyond: Callable[[Vector], NDArray[np.bool_]], around: Box) -> Box:
    """The last point where the monotone `beyond` is false, and the first where it is true."""
    # Doubles are ordered as their bits are, so at most 64 halvings end on two neighbours.
    low, high = _ranks(around[0].view(np.int64)) - 1, _ranks(around[1].view(np.int64)) + 1
    while (apart := low + 1 < high).any():
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        past = beyond(_ranks(middle).view(np.float64))
        low, high = np.where(apart & ~past, middle, low), np.where(apart & past, middle, high)
    return _ranks(low).view(np.float64), _ranks(high).view(np.float64)


def _ranks(bits: NDArray[np.int64]) -> NDArray[np.int64]:
    """Between sign-and-magnitude and two's complement, either way."""
    return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)
