"""The true optimum of a sum over coordinates: bisection for where each slope changes sign."""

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
"""A user's function that is still decreasing at this distance has no minimum."""

_NARROW = 1e-13
"""A flat interval below this fraction of the searched range is only rounding error."""

Box = tuple[Vector, Vector]


def solve(
    functions: Sequence[Weighted], start: Vector, bounds: Proximal | None
) -> tuple[Optimum, int]:
    """The optima of the sum, and which of the paper's cases the functions fall under."""
    if bounds:
        functions = [each if each.built_in else _Extended(each, bounds) for each in functions]
    boxes = [_optima_of(function, start) for function in functions]
    corners = np.array(np.broadcast_arrays(*(corner for box in boxes for corner in box)))
    low = corners[0::2].max(axis=0)
    high = corners[1::2].min(axis=0)
    built_in = all(isinstance(function.inner, Interval) for function in functions)
    if (low <= high).all():
        case = 1 if all(Optimum(*box).unique for box in boxes) else 2
    else:
        case = 3
        hull = (corners.min(axis=0), corners.max(axis=0))
        low, high = _box(functions, hull if built_in else _bracket(functions, start))
    if bounds:
        low = bounds.clip(low)
        high = bounds.clip(high)
    if not built_in and ((low >= FAR).any() or (high <= -FAR).any()):
        raise no_minimum()
    return Optimum(np.zeros_like(start) + low, np.zeros_like(start) + high), case


class _Extended(Weighted):
    """A user's function may be undefined beyond the bounds, so its slope is extended linearly."""

    def __init__(self, function: Weighted, bounds: Proximal) -> None:
        vars(self).update(vars(function))
        self._bounds = bounds

    def gradient(self, x: Vector) -> Vector:
        inside = self._bounds.clip(x)
        return super().gradient(inside) + (x - inside)


def _optima_of(function: Weighted, start: Vector) -> Box:
    if isinstance(function.inner, Interval):
        return np.atleast_1d(function.inner.low), np.atleast_1d(function.inner.high)
    return _box([function], _bracket([function], start))


def _slope(functions: Sequence[Weighted], x: Vector) -> Vector:
    slopes = np.array([function.gradient(x) for function in functions])
    total = slopes.sum(axis=0)
    # On a plateau, weights such as 0.1 + 0.2 − 0.3 cancel only up to rounding.
    flat = np.abs(total) < 4 * np.finfo(float).eps * np.abs(slopes).sum(axis=0)
    return np.where(flat, 0.0, total)


def _bracket(functions: Sequence[Weighted], start: Vector) -> Box:
    """Points on either side of the start between which the slope changes sign, if it does."""
    ends = []
    for side in (-1.0, 1.0):
        distance = np.maximum(1e-3, 1e-9 * np.abs(start))
        outward = side * _slope(functions, start)
        while True:
            previous = outward
            outward = side * _slope(functions, start + side * distance)
            if (outward < previous - 1e-6 * (np.abs(previous) + 1e-9)).any():
                cause = "a slope decreases as x grows, so the functions are not convex everywhere"
                raise Uncertified(cause, "Use convex functions.", "problem.functions")
            too_short = (outward <= 0) & (distance < 4 * FAR)
            if not too_short.any():
                break
            distance = np.where(too_short, 4 * distance, distance)
        ends.append(start + side * distance)
    return ends[0], ends[1]


def _box(functions: Sequence[Weighted], bracket: Box) -> Box:
    """The optima of the sum within `bracket`."""
    low, high = _flat_interval(lambda x: _slope(functions, x), bracket)
    extent = np.abs(bracket).max(axis=0)
    single = high - low <= np.where(extent < FAR, _NARROW * extent, 0.0)
    # A narrow interval is a single optimum, which the unrounded sum of the slopes locates best.
    total = Mixture((1.0, function) for function in functions)
    left, right = _flat_interval(total.gradient, (low, np.where(single, high, low)))
    point = left + (right - left) / 2
    return np.where(single, point, low), np.where(single, point, high)


def _flat_interval(slope: Callable[[Vector], Vector], bracket: Box) -> Box:
    """From where the slope is no longer negative, to where it is not yet positive."""
    _, low = _bisect(lambda x: slope(x) >= 0, bracket)
    high, _ = _bisect(lambda x: slope(x) > 0, bracket)
    # At a non-smooth point, the slope jumps between two adjacent doubles. Keep the flatter one.
    flatter = np.where(np.abs(slope(low)) <= np.abs(slope(high)), low, high)
    return np.where(low > high, flatter, low), np.where(low > high, flatter, high)


def _bisect(beyond: Callable[[Vector], NDArray[np.bool_]], bracket: Box) -> Box:
    """The last point where the monotone `beyond` is false, and the first where it is true."""
    # Doubles are ordered as their bits are, so at most 64 halvings end on two adjacent ones.
    low = _ranks(bracket[0].view(np.int64)) - 1
    high = _ranks(bracket[1].view(np.int64)) + 1
    while (unresolved := low + 1 < high).any():
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        past = beyond(_ranks(middle).view(np.float64))
        low = np.where(unresolved & ~past, middle, low)
        high = np.where(unresolved & past, middle, high)
    return _ranks(low).view(np.float64), _ranks(high).view(np.float64)


def _ranks(bits: NDArray[np.int64]) -> NDArray[np.int64]:
    """Converts between sign-and-magnitude and two's complement, in either direction."""
    return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)
