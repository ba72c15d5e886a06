"""The true optimum of a sum of formulas, by methods that share nothing with a run."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from byzopt_model.errors import ScenarioError
from byzopt_model.functions.base import Function
from byzopt_model.functions.distances import Interval
from byzopt_model.functions.terms import Mixture, Weighted
from byzopt_model.optimum import Optimum
from byzopt_model.vectors import Vector

_FAR = 1e60
"""A function that still falls this far out has no minimum."""


def solve(functions: Sequence[Weighted], start: Vector) -> tuple[Optimum, int]:
    """The optima of the sum, and which of the paper's cases the functions fall under."""
    if start.size > 1 and not all(function.separable for function in functions):
        return _search(functions, start)
    own = [_own_box(function, start.size) for function in functions]
    low, high = np.broadcast_arrays(*own[0])
    for own_low, own_high in own:
        low, high = np.maximum(low, own_low), np.minimum(high, own_high)
    if (low <= high).all():
        case = 1 if all(Optimum(*box).unique for box in own) else 2
    else:
        case, (low, high) = 3, _box(functions, np.zeros(low.shape))
    if (low >= _FAR).any() or (high <= -_FAR).any():
        raise _no_minimum()
    return Optimum(np.zeros_like(start) + low, np.zeros_like(start) + high), case


def curvature(function: Weighted, starts: Sequence[Vector], optimum: Vector) -> float:
    """The declared curvature, or else twice the most that is seen around the run's way."""
    if function.curvature or not function.smooth:
        return function.curvature or function.weight
    farthest = max(starts, key=lambda start: float(np.abs(start - optimum).max()))
    way = farthest - optimum if (farthest != optimum).any() else np.ones_like(optimum)
    probe, seen = 1e-5 * float(np.linalg.norm(way)), 0.0
    direction = np.random.default_rng(0).normal(size=optimum.size)
    for share in np.linspace(-0.25, 1, 21):
        point = optimum + share * way
        gradient = function.gradient(point)
        for _ in range(4):  # power iteration, towards the direction that bends most
            direction /= np.linalg.norm(direction)
            bend = (function.gradient(point + probe * direction) - gradient) / probe
            if 0 < (size := float(np.linalg.norm(bend))) < np.inf:
                seen, direction = max(seen, size), bend
    return 2 * seen or function.weight


def _own_box(function: Weighted, dimension: int) -> tuple[Vector, Vector]:
    if isinstance(function.inner, Interval):
        return np.atleast_1d(function.inner.low), np.atleast_1d(function.inner.high)
    return _box([function], np.zeros(dimension))


def _box(functions: Sequence[Function], origin: Vector) -> tuple[Vector, Vector]:
    """In each coordinate, where the sum's slope stops being negative and turns positive."""

    def slope(x: Vector) -> Vector:
        slopes = np.array([function.gradient(x) for function in functions])
        total = slopes.sum(axis=0)
        # On a plateau, weights such as 0.1 + 0.2 − 0.3 cancel only up to rounding.
        level = np.abs(total) < 4 * np.finfo(float).eps * np.abs(slopes).sum(axis=0)
        return np.where(level, 0.0, total)

    _, low = _turn(lambda x: slope(x) >= 0, origin)
    high, _ = _turn(lambda x: slope(x) > 0, origin)
    # At a kink, the slope jumps between two neighbouring doubles. Keep the one nearer to level.
    kink = np.where(np.abs(slope(low)) <= np.abs(slope(high)), low, high)
    return np.where(low > high, kink, low), np.where(low > high, kink, high)


def _turn(beyond: Callable[[Vector], NDArray[np.bool_]], origin: Vector) -> tuple[Vector, Vector]:
    """The last point where the monotone `beyond` is false and the first where it is true."""
    below, above = origin - 1, origin + 1
    while (short := beyond(below) & (below > -2 * _FAR)).any():
        below = np.where(short, 4 * below, below)
    while (short := ~beyond(above) & (above < 2 * _FAR)).any():
        above = np.where(short, 4 * above, above)
    # Doubles are ordered as their bits are, so 64 halvings end on two neighbours.
    low, high = _ranks(below.view(np.int64)), _ranks(above.view(np.int64))
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        past = beyond(_ranks(middle).view(np.float64))
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return _ranks(low).view(np.float64), _ranks(high).view(np.float64)


def _ranks(bits: NDArray[np.int64]) -> NDArray[np.int64]:
    """Between sign-and-magnitude and two's complement, either way."""
    return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)


def _search(functions: Sequence[Function], start: Vector) -> tuple[Optimum, int]:
    """One optimum of functions that couple their coordinates."""
    from scipy import optimize

    total = Mixture((1.0, function) for function in functions)
    exhaustive = {"ftol": 0, "gtol": 0, "maxiter": 20_000}
    point = optimize.minimize(
        total.value, start, jac=total.gradient, method="L-BFGS-B", options=exhaustive
    ).x
    if not np.abs(point).max() < 1e12 * max(1, np.abs(start).max()):
        raise _no_minimum()
    # Values give out at half the digits, and gradients carry on from there.
    method = "hybr" if start.size <= 500 else "df-sane"
    polished = optimize.root(total.gradient, point, method=method, tol=1e-15).x
    point = min(point, polished, key=lambda x: float(np.abs(total.gradient(x)).max()))
    scale = max(np.abs(function.gradient(point + 1)).max() for function in functions)
    shared = all(np.abs(each.gradient(point)).max() <= 1e-9 * scale for each in functions)
    return Optimum(point, point), 2 if shared else 3


def _no_minimum() -> ScenarioError:
    remedy = "Add a function that rises in every direction, such as a quadratic."
    return ScenarioError("their sum has no minimum", remedy, "problem.functions")
