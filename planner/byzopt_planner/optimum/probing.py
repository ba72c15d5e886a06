"""What can be learnt about a function by calling it, before a run relies on it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from byzopt_model.errors import ScenarioError
from byzopt_model.functions.optimum import Optimum
from byzopt_model.functions.terms import Mixture, Weighted
from byzopt_model.plugins.guard import PluginError
from byzopt_model.steps import Proximal
from byzopt_model.vectors import MAX_MAGNITUDE, Vector
from byzopt_planner.optimum.failures import NotConvex, no_minimum

_VANISHING = 1e-100

_OUTWARD = np.geomspace(1e-2, 1e3, 26)
_OFFSETS = np.concatenate([-_OUTWARD[::-1], [0], _OUTWARD])
"""The positions of the probes on a line, relative to the centre's size."""

_AXES = 3
_RANDOM_LINES = 2

_ROUNDING = 1e-4
"""A slope that falls by this fraction of the gradients could be rounding error, in float32."""


def check_gradient(function: Weighted, starts: Sequence[Vector], place: str) -> None:
    for start in starts:
        gradient = function.gradient(start)
        if not (np.abs(gradient) < MAX_MAGNITUDE / 1e10).all():
            cause = "its gradient at the start is not finite, or above 1e140"
            raise ScenarioError(cause, "Change start, or lower the function's weight.", place)
        if not np.array_equal(gradient, function.gradient(start)):
            cause = "its gradient differs from one call to the next"
            raise ScenarioError(cause, "Make the gradient depend only on x.", place)


def check_attained(functions: Sequence[Weighted], start: Vector, optimum: Optimum) -> None:
    """Rejects an optimum at which the gradient is zero only by underflow, like that of `exp`."""
    total = Mixture((1.0, function) for function in functions)
    goal = optimum.nearest(start)
    at_start = np.abs(total.gradient(start))
    near_goal = np.abs(total.gradient(goal + (start - goal) / 100))
    if ((near_goal > 0) & (near_goal < _VANISHING * np.minimum(at_start, 1))).any():
        raise no_minimum()


def curvature(
    function: Weighted, starts: Sequence[Vector], optimum: Optimum, bounds: Proximal | None
) -> float:
    """The declared smoothness constant, or twice the largest measured from start to optimum."""
    if function.curvature or not function.smooth:
        return function.curvature or function.weight
    farthest = max(starts, key=lambda start: float(np.abs(start - optimum.nearest(start)).max()))
    goal = optimum.nearest(farthest)
    path = farthest - goal if (farthest != goal).any() else np.ones_like(goal)
    spacing = 1e-5 * float(np.linalg.norm(path))
    largest = 0.0
    direction = np.random.default_rng(0).normal(size=goal.size)
    for fraction in np.linspace(-0.25, 1, 21):
        point = goal + fraction * path
        point = bounds.clip(point) if bounds else point
        gradient = function.gradient(point)
        for _ in range(4):  # power iteration, towards the direction of greatest curvature
            direction /= np.linalg.norm(direction)
            change = (function.gradient(point + spacing * direction) - gradient) / spacing
            norm = float(np.linalg.norm(change))
            if 0 < norm < np.inf:
                largest = max(largest, norm)
                direction = change
    return 2 * largest or function.weight


def not_convex(name: str, j: int, proof: str) -> NotConvex:
    cause = f"{name} {proof}, so it is not convex, and a minimum may be only a local one"
    return NotConvex(cause, "Try several starts.", f"problem.functions[{j}]")


def check_convexity(functions: Sequence[Weighted], centre: Vector, bounds: Proximal | None) -> None:
    """Looks for proof that a user's function is not convex: a line along which its slope falls.

    Finding none proves nothing. A narrow local minimum away from these lines goes undetected.
    """
    size = max(1.0, float(np.abs(centre).max()))
    for j, function in enumerate(functions):
        if function.built_in:
            continue
        for direction in _directions(centre.size):
            points = (centre + size * offset * direction for offset in _OFFSETS)
            inside = (x for x in points if not bounds or (bounds.clip(x) == x).all())
            if _slope_decreases(function, inside, direction):
                raise not_convex(type(function.inner).__name__, j, "has a decreasing slope")


def _directions(dimension: int) -> Iterator[Vector]:
    for axis in range(min(dimension, _AXES)):
        yield np.eye(1, dimension, axis)[0]
    if dimension > 1:
        yield np.ones(dimension)
        yield from np.random.default_rng(0).normal(size=(_RANDOM_LINES, dimension))


def _slope_decreases(function: Weighted, points: Iterator[Vector], direction: Vector) -> bool:
    probes = []
    for point in points:
        with suppress(PluginError):  # it need not be defined this far out
            gradient = function.gradient(point)
            magnitude = np.abs(gradient) @ np.abs(direction)
            if np.isfinite(magnitude):
                probes.append((point, gradient @ direction, magnitude))
    typical = np.median([magnitude for _, _, magnitude in probes]) if probes else 0.0
    return any(
        slope - next_slope > _ROUNDING * max(magnitude, next_magnitude, typical)
        and _is_defined(function, point)
        and _is_defined(function, next_point)
        for (point, slope, magnitude), (next_point, next_slope, next_magnitude) in pairwise(probes)
    )


def _is_defined(function: Weighted, point: Vector) -> bool:
    """A gradient's formula may be finite outside the function's domain, as that of `log` is."""
    try:
        return bool(np.isfinite(function.value(point)))
    except PluginError as error:
        return isinstance(error.__cause__, NotImplementedError)
