"""What can be learnt about a function by calling it, before a run relies on it."""

from collections.abc import Sequence

import numpy as np

from byzopt_model.errors import ScenarioError
from byzopt_model.functions.terms import Mixture, Weighted
from byzopt_model.optimum import Optimum
from byzopt_model.proximal import Proximal
from byzopt_model.vectors import ABSURD, Vector
from byzopt_planner.optimum.failures import no_minimum

_FADED = 1e-100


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
