"""The decoder: from the agreed vectors `y = dA + e` to the gradients `d`, and to who lied.

Guarantee: if at most `f` of the vectors are false, the result is the true gradient within the
plan's bound, and no honest agent is accused. Equal input gives equal bits.

A fit is accepted only if it explains `n − f` vectors up to rounding, in every coordinate. At least
`n − 2f` of those are honest, and they alone determine `d`. So the check makes a fit right, and the
rest is about finding one quickly: last round's suspects are left out first, and only if that fails
are the liars located anew.

`l1` locates liars as the paper does, by minimising `‖y − dA‖₁` (Candès and Tao 2005).
Where no codeword has half its L1 mass on `f` agents, which the plan certifies, moving away from the
true `d` costs the honest entries more than it saves the false ones. The minimum is then the true
`d` whatever the size of the lies, and what remains of `y` is the lies themselves.

`subset` locates them by search: the `n − f` agents whose vectors leave the least residual.
Some `n − f` agents are honest and leave only rounding, so the best subset leaves no more than that.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from byzopt_algorithms.coded.codes import RESIDUAL_TOLERANCE, is_repetition
from byzopt_algorithms.protocol import Value
from byzopt_model.portable import least_squares, product
from byzopt_model.vectors import ABSURD, TINY, Matrix, Vector, from_bytes, is_sane, to_bytes

Locator = Callable[[Matrix, Sequence[int]], tuple[int, ...]]
"""From some scaled coordinates of all vectors, and the erased agents, to at most `f` suspects."""

ACCUSATION = 1e-7
"""A deviation of this share of the run's largest gradient is a hundred times any code's bound."""

_CACHED_FITS = 32

_BLOCK = 4096
"""So many coordinates are fitted at once: few enough to stay in the cache."""

Vectors = Matrix | Sequence[Vector]
"""One for each agent. Long ones are not copied into a matrix."""

_LOUDEST = 1e6
"""The solver fails on huge lies. The minimum depends on their sign alone, so they are cut here."""

_REFINEMENTS = 3
"""The solver is good to seven digits. Solving again for what is left reaches the smallest lies."""


class Decoded(NamedTuple):
    gradient: Vector
    accused: list[int]


class _Fit(NamedTuple):
    gradient: Vector
    deviations: Vector
    """Of every agent from the fit, in its worst coordinate."""
    residuals: Vector
    """In each coordinate, the largest deviation of an agent that was used."""
    scales: Vector
    """In each coordinate, the largest gradient. A fit that passes is true, so no liar sets this."""


def believable(values: Sequence[Value], dimension: int) -> tuple[Vectors, list[int]]:
    """The vectors, and the *erased* agents, whose vector is missing, not finite or absurd."""
    if dimension <= _BLOCK and all(values):
        received = from_bytes(b"".join(values)).reshape(len(values), dimension)
        if np.abs(received).max() < ABSURD:
            return received, []
    vectors = [from_bytes(value) for value in values]
    erased = [agent for agent, each in enumerate(vectors) if not (each.size and is_sane(each))]
    for agent in erased:
        vectors[agent] = np.zeros(dimension)
    return vectors, erased


class Decoder:
    def __init__(self, assignment: Matrix, f: int, locator: str, magnitude: float = 0.0) -> None:
        self._assignment, self._f = assignment, min(f, assignment.shape[1] - 1)
        self._locate = LOCATORS[locator](assignment, self._f)
        self._code = assignment.shape, to_bytes(assignment)
        self.suspects: tuple[int, ...] = ()
        self.peak = max(magnitude, TINY)

    def decode(self, received: Vectors, erased: list[int]) -> Decoded | None:
        """None if more than `f` vectors must be false."""
        if len(erased) > self._f:
            return None
        suspects = tuple(sorted({*self.suspects, *erased})) if erased else self.suspects
        if len(suspects) > self._f:
            suspects = tuple(erased)
        examined: list[int] = []
        while fit := self._fit(received, suspects):
            misfits = fit.residuals / fit.scales
            worst = int(misfits.argmax())
            if misfits[worst] <= RESIDUAL_TOLERANCE:
                return self._accept(fit, suspects, erased)
            if worst in examined:
                # The best fit there is. Honest agents on different CPUs can leave such a residual
                # when the gradient has shrunk far below the terms that it is summed from.
                rounding = RESIDUAL_TOLERANCE * np.maximum(fit.scales, self.peak)
                fits = (fit.residuals <= rounding).all()
                return self._accept(fit, suspects, erased) if fits else None
            examined.append(worst)
            suspects = self._locate(
                self._scaled(np.array([each[examined] for each in received])), erased
            )
        return None

    def _accept(self, fit: _Fit, suspects: tuple[int, ...], erased: list[int]) -> Decoded:
        self.suspects, self.peak = suspects, max(self.peak, float(fit.scales.max()))
        accused = [
            agent
            for agent in suspects
            if agent in erased or fit.deviations[agent] > ACCUSATION * self.peak
        ]
        return Decoded(fit.gradient, accused)

    def _fit(self, received: Vectors, suspects: tuple[int, ...]) -> _Fit | None:
        if (operator := _operator(*self._code, suspects)) is None:
            return None
        if (size := received[0].size) <= _BLOCK:
            return self._fit_block(np.asarray(received), *operator)
        whole = _Fit(np.empty(size), np.zeros(len(received)), np.empty(size), np.empty(size))
        for at in range(0, size, _BLOCK):
            block = slice(min(at, size - _BLOCK), at + _BLOCK)
            fit = self._fit_block(np.array([each[block] for each in received]), *operator)
            whole.gradient[block], whole.residuals[block] = fit.gradient, fit.residuals
            whole.scales[block] = fit.scales
            np.maximum(whole.deviations, fit.deviations, out=whole.deviations)
        return whole

    def _fit_block(self, received: Matrix, matrix: Matrix, used: np.ndarray) -> _Fit:
        k = len(self._assignment)
        solved = product(matrix, received)
        sizes = np.abs(solved)
        return _Fit(
            np.add.reduce(solved[:k]),
            np.maximum.reduce(sizes[k:], axis=1),
            np.maximum.reduce(sizes[k:][used]),
            np.maximum.reduce(sizes[:k], initial=TINY),
        )

    def _scaled(self, received: Matrix) -> Matrix:
        """Each coordinate over its `f+1`-th largest magnitude, which is at most an honest one."""
        scales = np.sort(np.abs(received), axis=0)[-1 - self._f]
        return np.asarray(np.clip(received / np.maximum(scales, TINY), -ABSURD, ABSURD))


@lru_cache(_CACHED_FITS)
def _operator(
    shape: tuple[int, ...], code: bytes, suspects: tuple[int, ...]
) -> tuple[Matrix, np.ndarray] | None:
    """The matrix that takes all vectors to the `k` gradients and the `n` deviations."""
    (k, n), assignment = shape, from_bytes(code).reshape(shape)
    left_out = np.array(suspects, dtype=int)
    used = np.delete(np.arange(n), left_out)
    (inverse,), (residual,), (full_rank,) = least_squares(assignment[None, :, used])
    matrix = np.zeros((k + n, n))
    matrix[:k, used] = inverse
    matrix[np.ix_(k + used, used)] = residual
    matrix[k + left_out] = -product(assignment[:, left_out].T, matrix[:k])
    matrix[k + left_out, left_out] = 1
    return (matrix, used) if full_rank else None


class L1Locator:
    """Locates liars by minimising `‖y − dA‖₁`."""

    def __init__(self, assignment: Matrix, f: int) -> None:
        self._assignment, self._f = assignment, f
        self._lies_in = self._by_medians
        if not is_repetition(assignment):
            # It doubles an agent's memory and takes a second: now, and only where it is needed.
            from scipy.optimize import linprog

            self._linprog, self._lies_in = linprog, self._by_program

    def __call__(self, received: Matrix, erased: Sequence[int]) -> tuple[int, ...]:
        lies = np.max([np.abs(self._lies_in(coordinate)) for coordinate in received.T], axis=0)
        lies[list(erased)] = np.inf
        largest = np.argsort(-lies, kind="stable")[: self._f]
        # Among honest agents the order is the solver's rounding, which must decide nothing.
        return tuple(sorted(largest[lies[largest] > RESIDUAL_TOLERANCE / 8].tolist()))

    def _by_medians(self, received: Vector) -> Vector:
        """On a repetition code, the minimum is the median of each group."""
        lies = received.copy()
        for holders in self._assignment > 0:
            if holders.any():
                lies[holders] -= np.sort(received[holders])[(holders.sum() - 1) // 2]
        return lies

    def _by_program(self, received: Vector) -> Vector:
        k, n = self._assignment.shape
        # y = dA + above − below, with the last two nonnegative and their sum the cost.
        equations = np.hstack([self._assignment.T, np.eye(n), -np.eye(n)])
        costs, bounds = [0] * k + [1] * 2 * n, [(None, None)] * k + [(0, None)] * 2 * n
        lies = received
        for _ in range(_REFINEMENTS):
            scale = np.sort(np.abs(lies))[-1 - self._f]
            if scale <= RESIDUAL_TOLERANCE / 64:
                break
            scaled = np.clip(lies / scale, -_LOUDEST, _LOUDEST)
            solution = self._linprog(costs, A_eq=equations, b_eq=scaled, bounds=bounds)
            if solution.x is None:
                break
            lies = lies - scale * product(solution.x[None, :k], self._assignment)[0]
        return lies


class SubsetLocator:
    """Locates liars by searching all subsets of `n − f` agents."""

    def __init__(self, assignment: Matrix, f: int) -> None:
        self._n = assignment.shape[1]
        self._subsets, self._residuals = _tabulate(to_bytes(assignment), self._n, f)

    def __call__(self, received: Matrix, erased: Sequence[int]) -> tuple[int, ...]:
        misfits = np.where(np.isin(self._subsets, erased).any(axis=1), np.inf, 0.0)
        for coordinate in received.T:
            residuals = (self._residuals * coordinate[self._subsets][:, None, :]).sum(axis=2)
            misfits = np.maximum(misfits, np.abs(residuals).max(axis=1))
        return tuple(np.delete(np.arange(self._n), self._subsets[misfits.argmin()]).tolist())


@lru_cache(maxsize=2)  # simulated agents share one table
def _tabulate(assignment: bytes, n: int, f: int) -> tuple[np.ndarray, Matrix]:
    subsets = np.array(list(combinations(range(n), n - f)))
    columns = from_bytes(assignment).reshape(-1, n).T
    return subsets, least_squares(columns[subsets].transpose(0, 2, 1)).residual


LOCATORS: dict[str, Callable[[Matrix, int], Locator]] = {"l1": L1Locator, "subset": SubsetLocator}
