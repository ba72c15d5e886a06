"""Coordinate-wise arithmetic on long vectors, in blocks of columns that fit the CPU's cache.

Each coordinate meets the same operations in the same order as without blocks, so no bit changes.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise

import numpy as np

from byzopt_model.vectors import Matrix

_WIDE = 1024
"""From this many coordinates on, a call into numpy for each row costs little beside its work."""

_BLOCK_ENTRIES = 2**15
"""A block and its temporaries then fit a second-level cache."""


def is_wide(points: Matrix) -> bool:
    """Whether to work row by row. numpy sums in another order where rows are not contiguous."""
    return points.shape[1] >= _WIDE and points.strides[1] == points.itemsize


def in_blocks(function: Callable[[Matrix], Matrix], points: Matrix) -> Matrix:
    """`function(points)`, where each column of the result depends on that column alone."""
    count, dimension = points.shape
    # The blocks are equally wide, since numpy sums a single column in another order.
    blocks = dimension // max(_WIDE, _BLOCK_ENTRIES // count)
    if blocks < 2:
        return function(points)
    first, *others = pairwise(dimension * at // blocks for at in range(blocks + 1))
    head = function(points[:, slice(*first)])
    result = np.empty((*head.shape[:-1], dimension))
    result[..., slice(*first)] = head
    for start, end in others:
        result[..., start:end] = function(points[:, start:end])
    return result


def middle(points: Matrix, trimmed: int) -> Matrix:
    """Each column in order, without that many at each end. It takes no NaN.

    Equal zeros may come with either sign. numpy sorts one column at a time, so for wide points
    a sorting network on whole rows is many times faster.
    """
    count = len(points)
    if not is_wide(points):
        return np.sort(points, axis=0, kind="stable")[trimmed : count - trimmed]
    rows = list(points)
    for low, high in _network(count):
        pair = rows[low], rows[high]
        rows[low] = np.minimum(*pair)
        rows[high] = np.maximum(*pair)
    return np.array(rows[trimmed : count - trimmed])


@cache
def _network(count: int) -> list[tuple[int, int]]:
    return list(_merge_exchanges(count))


def _merge_exchanges(count: int) -> Iterator[tuple[int, int]]:
    """The comparators of Batcher's odd-even merge sort, for any number of inputs."""
    run = 1
    while run < count:
        gap = run
        while gap:
            for start in range(gap % run, count - gap, 2 * gap):
                for low in range(start, min(start + gap, count - gap)):
                    if low // (2 * run) == (low + gap) // (2 * run):
                        yield low, low + gap
            gap //= 2
        run *= 2
