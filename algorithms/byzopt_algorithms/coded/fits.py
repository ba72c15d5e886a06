"""The least-squares fit of the vectors of all agents but some suspects, and its acceptance test."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from byzopt_algorithms.coded.codes import RESIDUAL_TOLERANCE, is_repetition
from byzopt_model.portable import LeastSquares, least_squares, product
from byzopt_model.vectors import TINY, Matrix, Vector, from_bytes, to_bytes

Vectors = Matrix | Sequence[Vector]
"""One for each agent. Long ones are not copied into a matrix."""

BLOCK = 4096
"""The coordinates fitted at once: few enough to stay in the cache."""

_LONG_BLOCK = 4 * BLOCK
"""The same where few rows are in use at a time."""

_CACHED_FITS = 32


class Fit(NamedTuple):
    suspects: tuple[int, ...]
    gradient: Vector
    deviations: Vector
    """Each agent's deviation from the fit, in its worst coordinate."""
    residuals: Vector
    """In each coordinate, the largest deviation of an agent that was used."""
    scales: Vector
    """Per coordinate, the largest gradient. An accepted fit is true, so no adversary sets it."""

    def misfits(self, floor: float | Vector) -> Vector:
        """The residuals, relative to scales of at least `floor`."""
        return self.residuals / np.maximum(self.scales, floor)

    def passes(self, floor: float | Vector) -> bool:
        """The acceptance test."""
        return bool(self.misfits(floor).max() <= RESIDUAL_TOLERANCE)


def fit_without(assignment: Matrix, received: Vectors, suspects: tuple[int, ...]) -> Fit | None:
    """None if the other agents do not determine the gradients."""
    operator = _operator(assignment.shape, to_bytes(assignment), suspects)
    if operator is None:
        return None
    size = received[0].size
    if size <= BLOCK:
        return _fit_block(np.asarray(received), suspects, *operator)
    matrix, _ = operator
    k = len(assignment)
    whole = Fit(suspects, np.empty(size), np.zeros(len(received)), np.empty(size), np.empty(size))
    for block, solved in _products(matrix, received):
        np.add.reduce(solved[:k], out=whole.gradient[block])
        sizes = np.abs(solved, out=solved)
        np.maximum(whole.deviations, sizes[k:].max(axis=1), out=whole.deviations)
        np.maximum.reduce(sizes[:k], initial=TINY, out=whole.scales[block])
        sizes[k:][list(suspects)] = 0
        np.maximum.reduce(sizes[k:], out=whole.residuals[block])
    return whole


def fit_of_replicas(assignment: Matrix, received: Vectors, suspects: tuple[int, ...]) -> Fit | None:
    """The fit of long vectors under a repetition code, if each function's holders sent one vector.

    Suspects aside, such vectors are what honest agents might have sent, and so pass the acceptance
    test. Their residuals are not computed: the fit has one of 0, and the largest scale alone. The
    gradient, that scale and the suspects' deviations have the bits that `fit_without` gives.
    """
    if isinstance(received, np.ndarray) or received[0].size <= BLOCK:
        return None
    if not is_repetition(assignment):
        return None
    operator = _operator(assignment.shape, to_bytes(assignment), suspects)
    if operator is None:
        return None
    matrix, used = operator
    for shares in assignment:
        if len({(shares[agent], id(received[agent])) for agent in used if shares[agent]}) > 1:
            return None
    k = len(assignment)
    rows = [*range(k), *(k + agent for agent in suspects)]
    gradient = np.empty(received[0].size)
    largest = np.zeros(len(rows))
    for block, solved in _products(matrix[rows], received):
        np.add.reduce(solved[:k], out=gradient[block])
        np.maximum(largest, np.abs(solved, out=solved).max(axis=1), out=largest)
    deviations = np.zeros(len(received))
    deviations[list(suspects)] = largest[k:]
    scale = largest[:k].max(initial=TINY, keepdims=True)
    return Fit(suspects, gradient, deviations, np.zeros(1), scale)


def _products(matrix: Matrix, received: Vectors) -> Iterator[tuple[slice, Matrix]]:
    """The bits of `product(matrix, received)`, block by block, in a buffer that is reused.

    The vectors are finite and each sum starts at +0, so a term with a factor of 0 changes no bit.
    """
    size = received[0].size
    width = min(size, _LONG_BLOCK)
    solved = np.empty((len(matrix), width))
    term = np.empty(width)
    terms = [[pair for pair in zip(row, received, strict=True) if pair[0]] for row in matrix]
    for at in range(0, size, width):
        block = slice(min(at, size - width), at + width)
        solved.fill(0.0)
        for total, factors in zip(solved, terms, strict=True):
            last_factor = last_vector = None
            for factor, vector in factors:
                if factor != last_factor or vector is not last_vector:
                    np.multiply(vector[block], factor, out=term)
                    last_factor = factor
                    last_vector = vector
                total += term
        yield block, solved


def _fit_block(
    received: Matrix, suspects: tuple[int, ...], matrix: Matrix, used: np.ndarray
) -> Fit:
    k = len(matrix) - len(received)
    solved = product(matrix, received)
    sizes = np.abs(solved)
    return Fit(
        suspects,
        np.add.reduce(solved[:k]),
        np.maximum.reduce(sizes[k:], axis=1),
        np.maximum.reduce(sizes[k:][used]),
        np.maximum.reduce(sizes[:k], initial=TINY),
    )


@lru_cache(_CACHED_FITS)
def _operator(
    shape: tuple[int, ...], code: bytes, suspects: tuple[int, ...]
) -> tuple[Matrix, np.ndarray] | None:
    """The matrix that maps all vectors to the `k` gradients and the `n` deviations."""
    k, n = shape
    assignment = from_bytes(code).reshape(shape)
    excluded = np.array(suspects, dtype=int)
    used = np.delete(np.arange(n), excluded)
    (inverse,), (residual,), (full_rank,) = least_squares(assignment[None, :, used])
    matrix = np.zeros((k + n, n))
    matrix[:k, used] = inverse
    matrix[np.ix_(k + used, used)] = residual
    matrix[k + excluded] = -product(assignment[:, excluded].T, matrix[:k])
    matrix[k + excluded, excluded] = 1
    return (matrix, used) if full_rank else None


@lru_cache(maxsize=2)  # simulated agents share one table
def tabulate(assignment: bytes, n: int, f: int) -> tuple[np.ndarray, LeastSquares]:
    """Every subset of `n − f` agents, and the operators that fit it."""
    subsets = np.array(list(combinations(range(n), n - f)))
    columns = from_bytes(assignment).reshape(-1, n).T
    return subsets, least_squares(columns[subsets].transpose(0, 2, 1))
