"""Locates liars as the paper does, by minimising `‖y − dA‖₁` (Candès and Tao 2005).

Where no codeword has half its L1 mass on `f` agents, which the plan certifies, moving away from the
true `d` costs the honest entries more than it saves the false ones. The minimum is then the true
`d` whatever the size of the lies, and what remains of `y` is the lies themselves.
"""

from collections.abc import Sequence

import numpy as np

from byzopt_algorithms.coded.codes import RESIDUAL_TOLERANCE, is_repetition
from byzopt_model.linear import product
from byzopt_model.vectors import Matrix, Vector

_LOUDEST = 1e6
"""The solver fails on huge lies. The minimum depends on their sign alone, so they are cut here."""

_REFINEMENTS = 3
"""The solver is good to seven digits. Solving again for what is left reaches the smallest lies."""


class L1Locator:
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
