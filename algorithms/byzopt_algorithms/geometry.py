"""Means, medians and distances of points, for the filters of `trimmed` and for aggregators.

A point is a row. Only arithmetic that rounds identically on every CPU is used: elementwise
operations, `sqrt`, `sum` and sorting.

The geometric median is the point with the least summed distance to some points, up to rounding.
The sum is non-smooth at each point, and iterations converge slowly near one. So the search starts
from the best of the points. Either that is the median, or a descent from it stays lower than at
any of the points. There the sum is smooth, and Newton's method takes a few steps.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from byzopt_algorithms.coordinatewise import in_blocks, is_wide, middle
from byzopt_model.portable import product
from byzopt_model.vectors import Matrix, Vector

HEADROOM = 2.0**16
"""Finite points that are divided by this have finite differences and lengths, and lose no bits."""

_ROUNDING = 4 * np.finfo(float).eps
"""The error in a unit vector, and so in each point's contribution to a slope."""

_DAMPING = 1e-14
"""Along a line of points the sum has no curvature, and Newton's step would be infinite."""


def mean_around(own: Vector, others: Matrix) -> Vector:
    """The mean of `own` and `others`, which is exact when they are equal."""
    return np.asarray(own + np.add.reduce((others - own) / (len(others) + 1)))


def mean(points: Matrix) -> Vector:
    """Exact for equal points, and does not overflow."""
    return in_blocks(_mean, points)


def means(points: Matrix, subsets: Sequence[tuple[int, ...]]) -> Matrix:
    """The `mean` of each subset of the points. Equal subsets are computed once."""
    distinct = {subset: list(subset) for subset in subsets}

    def of_block(block: Matrix) -> Matrix:
        found = {subset: _mean(block[rows]) for subset, rows in distinct.items()}
        return np.array([found[subset] for subset in subsets])

    return in_blocks(of_block, points)


def trimmed_mean(points: Matrix, f: int) -> Vector:
    """In each coordinate, the `mean` without the `f` smallest and the `f` largest."""
    return in_blocks(lambda block: _mean(middle(block, f)), points)


def _mean(points: Matrix) -> Vector:
    """The bits of `mean_around` at a safe scale, with one temporary in place of three."""
    scaled = points * (1 / HEADROOM)
    own = scaled[0]
    others = scaled[1:]
    others -= own
    others /= len(points)
    return np.asarray(HEADROOM * (own + np.add.reduce(others)))


def lower_median(vectors: Matrix) -> Vector:
    """In each coordinate, one of the given numbers. A NaN counts as the largest."""
    return np.asarray(np.sort(vectors, axis=0, kind="stable")[(len(vectors) - 1) // 2])


def median(points: Matrix) -> Vector:
    """The coordinate-wise median."""
    with np.errstate(over="ignore"):
        found = in_blocks(_median, points)
    return found if np.isfinite(found).all() else 2 * in_blocks(_median, points / 2)


def _median(points: Matrix) -> Vector:
    if not is_wide(points):
        return np.asarray(np.median(points, axis=0))
    return np.asarray(middle(points, (len(points) - 1) // 2).mean(axis=0))


def lengths(points: Matrix) -> Vector:
    """Euclidean norms. Each point is scaled first, or the squares of a large lie would overflow."""
    largest = np.abs(points).max(axis=1, keepdims=True)
    scaled = points / np.where(largest > 0, largest, 1.0)
    scaled *= scaled
    return np.asarray(largest[:, 0] * np.sqrt(scaled.sum(axis=1)))


def clipped(points: Matrix, sizes: Vector, radius: float) -> Matrix:
    """Each point, whose length is in `sizes`, clipped to at most `radius`."""
    factors = np.divide(radius, sizes, out=np.ones_like(sizes), where=sizes > radius)
    return np.asarray(points * factors[:, None])


def valid_radius(radius: float) -> float:
    if not radius > 0:
        raise ValueError("radius must be above 0")
    return radius


def squared_distances(points: Matrix) -> Matrix:
    count, dimension = points.shape
    if not is_wide(points):
        return np.array([((points - each) ** 2).sum(axis=1) for each in points])
    distances = np.zeros((count, count))
    gaps = np.empty(dimension)
    for one, other in combinations(range(count), 2):
        np.subtract(points[one], points[other], out=gaps)
        distances[one, other] = distances[other, one] = np.square(gaps, out=gaps).sum()
    return distances


def krum_scores(points: Matrix, f: int) -> Vector:
    """Each of the `m` points' summed squared distance to its `m − f − 2` nearest, or `f` if more.

    A lie has only `f − 1` other lies near it, so its score counts its distance to an honest point.
    With `m > 2f`, an honest point has enough honest neighbours, so no lie can raise its score.
    """
    return neighbour_scores(points, max(1, f, len(points) - f - 2))


def neighbour_scores(points: Matrix, count: int) -> Vector:
    """Each point's summed squared distance to the `count` nearest others."""
    nearest = slice(1, 1 + count)
    return np.array([np.sort(row)[nearest].sum() for row in squared_distances(points)])


def geometric_median(points: Matrix) -> Vector:
    points = points / HEADROOM
    start = median(points)  # on a line it is the midpoint of all medians, and no point beats it
    for each in points:
        if _descends(points - start, each - start):
            start = each
    # Work relative to the start, since steps can be far smaller than its last digit.
    offsets = points - start
    moved = np.zeros_like(start)
    while (step := _step(offsets - moved, moved)) is not None:
        moved = moved + step
    return np.asarray(HEADROOM * (start + moved))


def _step(offsets: Matrix, position: Vector) -> Vector | None:
    """A step from `position` that lowers the sum, or None if there is none."""
    distances = lengths(offsets)
    distinct = distances > 0
    directions = offsets[distinct] / distances[distinct, None]
    resultant = directions.sum(axis=0)
    coincident = (~distinct).sum()
    resultant_norm = lengths(resultant[None])[0]
    if resultant_norm <= coincident + _ROUNDING * len(offsets):
        return None
    nearest = distances[distinct].min()
    weights = nearest / distances[distinct]
    if coincident:
        # Points at the position itself damp the step (Vardi and Zhang 2000).
        step = (1 - coincident / resultant_norm) * resultant
    else:
        step = _newton(directions, weights / weights.sum())
    size = lengths(step[None])[0]
    if not size:
        return None
    with np.errstate(over="ignore"):
        step_length = min(size * nearest / weights.sum(), distances.max())
    step = step / size * step_length
    while lengths(step[None])[0] > _ROUNDING * max(nearest, lengths(position[None])[0]):
        if _descends(offsets, step):
            return np.asarray(step)
        step = step / 2
    return None


def _descends(offsets: Matrix, step: Vector) -> bool:
    """Whether the step lowers the sum by more than rounding.

    Each distance falls by `(|a|² − |b|²) / (|a| + |b|)`. Subtracting two sums would not do: one
    distant outlier would swamp the difference.
    """
    size = lengths(step[None])[0]
    if not size:
        return False
    after = offsets - step
    slopes = ((offsets + after) * (step / size)).sum(axis=1) / (lengths(offsets) + lengths(after))
    return bool(slopes.sum() > _ROUNDING * len(offsets) / 2)


def _newton(directions: Matrix, weights: Vector) -> Vector:
    """Solves `(I − Σ w u uᵀ) s = Σ u` for `s = Σ c u`, which takes an equation for each point."""
    gram = np.array([(directions * each).sum(axis=1) for each in directions])
    count = len(weights)
    system = (1 + _DAMPING) * np.eye(count) - weights[:, None] * gram
    resultant = directions.sum(axis=0)
    rows = np.column_stack([system, weights * (directions * resultant).sum(axis=1)])
    for at in range(count):  # a positive definite matrix with scaled rows needs no pivoting
        pivot = rows[at] / max(rows[at, at], _DAMPING / 2)
        rows -= rows[:, at, None] * pivot
        rows[at] = pivot
    return np.asarray(resultant + product(rows[None, :, -1], directions)[0])
