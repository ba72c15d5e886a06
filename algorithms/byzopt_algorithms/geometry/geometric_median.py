"""The point with the least summed distance to some points, up to rounding.

The sum has a kink at each point, and iterations crawl near one. So the search starts from the best
of the points. Either that is the median, or a descent from it stays below every kink, where the
sum is smooth and Newton's method takes a few steps.
"""

import numpy as np

from byzopt_algorithms.geometry.points import HEADROOM, lengths, median
from byzopt_model.linear import product
from byzopt_model.vectors import Matrix, Vector

_ROUNDING = 4 * np.finfo(float).eps
"""The error in a unit vector, and so in each point's share of a slope."""

_DAMPING = 1e-14
"""Along a line of points the sum has no curvature, and Newton's step would be infinite."""


def geometric_median(points: Matrix) -> Vector:
    points = points / HEADROOM
    start = median(points)  # on a line it is the midpoint of all medians, and no point beats it
    for each in points:
        if _descends(points - start, each - start):
            start = each
    # Around the start, steps can be far smaller than its last digit.
    offsets, moved = points - start, np.zeros_like(start)
    while (step := _step(offsets - moved, moved)) is not None:
        moved = moved + step
    return np.asarray(HEADROOM * (start + moved))


def _step(offsets: Matrix, position: Vector) -> Vector | None:
    """A step from `position` that lowers the sum, unless none does."""
    distances = lengths(offsets)
    apart = distances > 0
    directions = offsets[apart] / distances[apart, None]
    pull, held = directions.sum(axis=0), (~apart).sum()
    strength = lengths(pull[None])[0]
    if strength <= held + _ROUNDING * len(offsets):
        return None
    nearest = distances[apart].min()
    weights = nearest / distances[apart]
    # Points at the position itself hold it back (Vardi and Zhang 2000).
    step = (1 - held / strength) * pull if held else _newton(directions, weights / weights.sum())
    if not (size := lengths(step[None])[0]):
        return None
    with np.errstate(over="ignore"):
        reach = min(size * nearest / weights.sum(), distances.max())
    step = step / size * reach
    while lengths(step[None])[0] > _ROUNDING * max(nearest, lengths(position[None])[0]):
        if _descends(offsets, step):
            return np.asarray(step)
        step = step / 2
    return None


def _descends(offsets: Matrix, step: Vector) -> bool:
    """Whether the step lowers the sum by more than rounding.

    Each distance falls by `(|a|² − |b|²) / (|a| + |b|)`. Subtracting two sums would not do: one
    far lie would swamp the difference.
    """
    if not (size := lengths(step[None])[0]):
        return False
    after = offsets - step
    slopes = ((offsets + after) * (step / size)).sum(axis=1) / (lengths(offsets) + lengths(after))
    return bool(slopes.sum() > _ROUNDING * len(offsets) / 2)


def _newton(directions: Matrix, weights: Vector) -> Vector:
    """Solves `(I − Σ w u uᵀ) s = Σ u` for `s = Σ c u`, which takes an equation for each point."""
    overlaps = np.array([(directions * each).sum(axis=1) for each in directions])
    count = len(weights)
    system = (1 + _DAMPING) * np.eye(count) - weights[:, None] * overlaps
    pull = directions.sum(axis=0)
    rows = np.column_stack([system, weights * (directions * pull).sum(axis=1)])
    for at in range(count):  # a positive definite matrix with scaled rows needs no pivoting
        pivot = rows[at] / max(rows[at, at], _DAMPING / 2)
        rows -= rows[:, at, None] * pivot
        rows[at] = pivot
    return np.asarray(pull + product(rows[None, :, -1], directions)[0])
