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
from byzopt_model.vectors import ABSURD, Vector
from byzopt_planner.optimum.failures import NotConvex, no_minimum

_FADED = 1e-100

_OUTWARD = np.geomspace(1e-2, 1e3, 26)
_OFFSETS = np.concatenate([-_OUTWARD[::-1], [0], _OUTWARD])
"""Of the probes on a line, as shares of the centre's size."""

_AXES, _RANDOM_LINES = 3, 2

_ROUNDING = 1e-4
"""A fall of this share of the gradients could be rounding, also that of float32."""


def check_gradient(function: Weighted, starts: Sequence[Vector], place: str) -> None:
    for start in {id(start): start for start in starts}.values():
        gradient = function.gradient(start)
        if not (np.abs(gradient) < ABSURD / 1e10).all():
            cause = "its gradient at the start is not finite, or above 1e140"
            raise ScenarioError(cause, "Change start, or lower its weight.", place)
        if not np.array_equal(gradient, function.gradient(start)):
            cause = "its gradient differs from one call to the next"
            raise ScenarioError(cause, "Make it depend on x alone.", place)


def check_attained(functions: Sequence[Weighted], start: Vector, optimum: Optimum) -> None:
    """Refuses a slope that only fades away, as that of `exp` does, and is zero by underflow."""
    total, goal = Mixture((1.0, function) for function in functions), optimum.nearest(start)
    first, last = (np.abs(total.gradient(at)) for at in (start, goal + (start - goal) / 100))
    if ((last > 0) & (last < _FADED * np.minimum(first, 1))).any():
        raise no_minimum()


def curvature(
    function: Weighted, starts: Sequence[Vector], optimum: Optimum, bounds: Proximal | None
) -> float:
    """The declared curvature, or else twice the most that is seen around the run's way."""
    if function.curvature or not function.smooth:
        return function.curvature or function.weight
    farthest = max(starts, key=lambda start: float(np.abs(start - optimum.nearest(start)).max()))
    goal = optimum.nearest(farthest)
    way = farthest - goal if (farthest != goal).any() else np.ones_like(goal)
    probe, seen = 1e-5 * float(np.linalg.norm(way)), 0.0
    direction = np.random.default_rng(0).normal(size=goal.size)
    for share in np.linspace(-0.25, 1, 21):
        point = goal + share * way
        point = bounds.clip(point) if bounds else point
        gradient = function.gradient(point)
        for _ in range(4):  # power iteration, towards the direction that bends most
            direction /= np.linalg.norm(direction)
            bend = (function.gradient(point + probe * direction) - gradient) / probe
            if 0 < (size := float(np.linalg.norm(bend))) < np.inf:
                seen, direction = max(seen, size), bend
    return 2 * seen or function.weight


def not_convex(name: str, j: int, proof: str) -> NotConvex:
    cause = f"{name} {proof}, so it is not convex, and a minimum may be only a local one"
    return NotConvex(cause, "Try several starts.", f"problem.functions[{j}]")


def check_convexity(functions: Sequence[Weighted], centre: Vector, bounds: Proximal | None) -> None:
    """Looks for proof that a user's function is not convex: a line along which its slope falls.

    Finding none proves nothing. A narrow well that lies off these lines stays unseen.
    """
    size = max(1.0, float(np.abs(centre).max()))
    for j, function in enumerate(functions):
        for direction in () if function.built_in else _directions(centre.size):
            points = (centre + size * offset * direction for offset in _OFFSETS)
            inside = (x for x in points if not bounds or (bounds.clip(x) == x).all())
            if _falls(function, inside, direction):
                raise not_convex(type(function.inner).__name__, j, "has a slope that falls")


def _directions(dimension: int) -> Iterator[Vector]:
    for axis in range(min(dimension, _AXES)):
        yield np.eye(1, dimension, axis)[0]
    if dimension > 1:
        yield np.ones(dimension)
        yield from np.random.default_rng(0).normal(size=(_RANDOM_LINES, dimension))


def _falls(function: Weighted, points: Iterator[Vector], direction: Vector) -> bool:
    probes = []
    for point in points:
        with suppress(PluginError):  # it need not be defined this far out
            gradient = function.gradient(point)
            if np.isfinite(terms := np.abs(gradient) @ np.abs(direction)):
                probes.append((point, gradient @ direction, terms))
    usual = np.median([terms for _, _, terms in probes]) if probes else 0.0
    return any(
        slope - later > _ROUNDING * max(terms, later_terms, usual)
        and _is_defined(function, point)
        and _is_defined(function, later_point)
        for (point, slope, terms), (later_point, later, later_terms) in pairwise(probes)
    )


def _is_defined(function: Weighted, point: Vector) -> bool:
    """The formula of a gradient may give numbers where the function has none, as for `log`."""
    try:
        return bool(np.isfinite(function.value(point)))
    except PluginError as error:
        return isinstance(error.__cause__, NotImplementedError)
