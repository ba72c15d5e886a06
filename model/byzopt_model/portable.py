"""Arithmetic that gives the same bits on every CPU.

`exp` and matrix products round differently from one CPU to the next. Elementwise arithmetic and
`sum` do not, so these are built from them alone.
"""

import math

import numpy as np

from byzopt_model.vectors import Matrix, Vector

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
"""`ln 2` in two parts. The first ends in 21 zero bits, so its multiples below are exact."""

_LOG2_E = 1.4426950408889634
_TAYLOR = [1 / math.factorial(power) for power in range(13, -1, -1)]
"""Enough terms for every digit, up to `ln 2 / 2`."""

_RANGE = 800.0
"""Beyond this, `exp` is 0 or infinite."""

_BLOCK = 2**15
"""Products formed at once: few enough to stay in the cache."""


def exp(x: Vector) -> Vector:
    """Within two units of the last place."""
    x = np.clip(x, -_RANGE, _RANGE)
    doublings = np.rint(np.nan_to_num(x) * _LOG2_E)
    rest = x - doublings * _LN2_HIGH - doublings * _LN2_LOW
    series = np.zeros_like(rest)
    for coefficient in _TAYLOR:
        series *= rest
        series += coefficient
    return np.asarray(np.ldexp(series, doublings.astype(np.int32)))


def row_products(rows: Matrix, vector: Vector) -> Vector:
    """`rows @ vector`."""
    return np.concatenate([(rows[block] * vector).sum(axis=1) for block in _blocks(rows)])


def weighted_rows(weights: Vector, rows: Matrix) -> Vector:
    """`weights @ rows`."""
    total = np.zeros(rows.shape[1])
    for block in _blocks(rows):
        total += (weights[block, None] * rows[block]).sum(axis=0)
    return total


def _blocks(rows: Matrix) -> list[slice]:
    height = max(1, _BLOCK // rows.shape[1])
    return [slice(first, first + height) for first in range(0, len(rows), height)]
