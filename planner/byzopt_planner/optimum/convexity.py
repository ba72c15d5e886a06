"""Looks for proof that a user's function is not convex: a line along which its slope falls.

Finding none proves nothing. A narrow well that lies off these lines stays unseen.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from byzopt_model.functions.terms import Weighted
from byzopt_model.plugins.guard import PluginError
from byzopt_model.proximal import Proximal
from byzopt_model.vectors import Vector
from byzopt_planner.optimum.failures import NotConvex

_OUTWARD = np.geomspace(1e-2, 1e3, 26)
_OFFSETS = np.concatenate([-_OUTWARD[::-1], [0], _OUTWARD])
"""Of the probes on a line, as shares of the centre's size."""

_AXES, _RANDOM_LINES = 3, 2

_ROUNDING = 1e-4
"""A fall of this share of the gradients could be rounding, also that of float32."""


def not_convex(name: str, j: int, proof: str) -> NotConvex:
    cause = f"{name} {proof}, so it is not convex, and a minimum may be only a local one"
    return NotConvex(cause, "Try several starts.", f"problem.functions[{j}]")


def check(functions: Sequence[Weighted], centre: Vector, bounds: Proximal | None) -> None:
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
