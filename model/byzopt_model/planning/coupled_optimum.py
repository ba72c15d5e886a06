"""The true optimum of users' smooth functions that couple their coordinates, by L-BFGS."""

from collections.abc import Sequence

import numpy as np

from byzopt_model.functions.base import Function
from byzopt_model.functions.terms import Mixture
from byzopt_model.optimum import Optimum
from byzopt_model.planning.formula_optimum import FAR, no_minimum, not_found
from byzopt_model.vectors import Vector

_LEVEL = 1e-9
"""A gradient of this share of those a little way off counts as none."""


def solve(functions: Sequence[Function], start: Vector) -> tuple[Optimum, int]:
    """An optimum of the sum, and which of the paper's cases the functions fall under."""
    total = Mixture((1.0, function) for function in functions)
    point = _minimise(total, start)
    offset = np.random.default_rng(0).normal(size=point.size) * max(1, np.abs(point).max())
    nearby = [point + offset, point - offset]
    scale = max(_steepness(function, at) for function in functions for at in nearby)
    if not _steepness(total, point) <= _LEVEL * scale:
        raise not_found()
    apart = max(np.abs(_minimise(total, other) - point).max() for other in nearby)
    level = 1e-14 * scale if apart > 1e-7 * np.abs(offset).max() else None
    shared = all(_steepness(function, point) <= _LEVEL * scale for function in functions)
    return Optimum(point, point, level=level), 2 if shared else 3


def _minimise(total: Function, start: Vector) -> Vector:
    from scipy import optimize

    # L-BFGS takes its first step at length 1, which is no way to an optimum far off.
    downhill, stride = -total.gradient(start), 1.0
    downhill = downhill / (np.abs(downhill).max() or 1.0)
    while total.gradient(start + 4 * stride * downhill) @ downhill < 0:
        if (stride := 4 * stride) > FAR:
            raise no_minimum()
    exhaustive = {"ftol": 0, "gtol": 0, "maxiter": 20_000}
    moved = optimize.minimize(
        lambda move: total.value(start + stride * move),
        np.zeros_like(start),
        jac=lambda move: stride * total.gradient(start + stride * move),
        method="L-BFGS-B",
        options=exhaustive,
    )
    point: Vector = start + stride * moved.x
    if not np.abs(point).max() < FAR:
        raise no_minimum()
    # Values give out at half the digits, and gradients carry on from there.
    method = "hybr" if start.size <= 500 else "df-sane"
    polished: Vector = optimize.root(total.gradient, point, method=method, tol=1e-15).x
    return polished if _steepness(total, polished) < _steepness(total, point) else point


def _steepness(function: Function, x: Vector) -> float:
    return float(np.abs(function.gradient(x)).max())
