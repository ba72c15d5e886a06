"""The decoder: from the agreed vectors `y = dA + e` to the gradients `d`, and the accused agents.

Guarantee: if at most `f` of the vectors are false, the result is the true gradient within the
plan's bound, and no honest agent is accused. Equal input gives equal bits.

A fit is accepted only if it explains `n − f` vectors up to rounding, in every coordinate. At least
`n − 2f` of those are honest, and they alone determine `d`. So this test alone ensures correctness.
Rounding is measured against the parts' gradients, and not their mixtures, which may cancel. So the
honest vectors always pass, and the exhaustive search of `search.py` always finds a fit.

The rest only finds one faster: last round's suspects are excluded first, and then those that a
*locator* proposes. Lies near the tolerance can mislead a locator, so it gets a few tries.

`l1` locates errors as the paper does, by minimising `‖y − dA‖₁` (Candès and Tao 2005).
Where no codeword has half its L1 mass on `f` agents, which the plan certifies, moving away from the
true `d` costs the honest entries more than it saves the false ones. The minimum is then the true
`d` whatever the size of the lies, and what remains of `y` is the lies themselves.

`subset` locates them by search: the `n − f` agents whose vectors leave the least residual.
Some `n − f` agents are honest and leave only rounding, so the best subset leaves no more than that.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from byzopt_algorithms.coded.codes import RESIDUAL_TOLERANCE, is_repetition
from byzopt_algorithms.coded.fits import BLOCK, Fit, Vectors, fit_of_replicas, fit_without, tabulate
from byzopt_algorithms.coded.search import make_search
from byzopt_algorithms.protocol import Value
from byzopt_model.portable import product
from byzopt_model.sharing import shared
from byzopt_model.vectors import MAX_MAGNITUDE, TINY, Matrix, Vector, from_bytes, is_sane, to_bytes

Locator = Callable[[Matrix, Sequence[int]], tuple[int, ...]]
"""From some scaled coordinates of all vectors, and the erased agents, to at most `f` suspects."""

ACCUSATION_THRESHOLD = 1e-7
"""Relative to the run's largest gradient. It is a hundred times any code's error bound."""

_TRIES_PER_FAULT = 4
"""A locator needs about one. Without a limit, it might propose every set of suspects in turn."""

_LOCATOR_PATHS = ("earlier suspects", "locator", "locator, after several tries")

_MAX_SOLVER_INPUT = 1e6
"""The solver fails on huge lies. The minimum depends on their sign alone, so they are clipped."""

_REFINEMENTS = 3
"""The solver is accurate to seven digits. Solving again for the residual finds smaller lies."""


class Decoded(NamedTuple):
    gradient: Vector
    accused: list[int]


def sanitise(values: Sequence[Value], dimension: int) -> tuple[Vectors, list[int]]:
    """The vectors, and the *erased* agents, whose vector is missing, not finite or huge.

    Long vectors with the same bytes are the same object.
    """
    if dimension <= BLOCK and all(values):
        received = from_bytes(b"".join(values)).reshape(len(values), dimension)
        if np.abs(received).max() < MAX_MAGNITUDE:
            return received, []
    vectors: list[Vector] = []
    erased: list[int] = []
    for agent, value in enumerate(values):
        first = values.index(value)  # comparing is faster than checking, and stops at a difference
        vector = vectors[first] if first < agent else from_bytes(value)
        if first in erased or (first == agent and not (value and is_sane(vector))):
            erased.append(agent)
            vector = np.zeros(dimension)
        vectors.append(vector)
    return vectors, erased


class Decoder:
    def __init__(self, assignment: Matrix, f: int, locator: str, magnitude: float = 0.0) -> None:
        self._assignment = assignment
        self._f = min(f, assignment.shape[1] - 1)
        self._locate = LOCATORS[locator](assignment, self._f)
        self._search = make_search(assignment, self._f)
        self._code = (type(self), locator, self._f, assignment.shape, to_bytes(assignment))
        """All that a fit depends on, besides the vectors, `suspects` and `peak`."""
        self.suspects: tuple[int, ...] = ()
        self.peak = max(magnitude, TINY)
        self.paths: set[str] = set()
        """The ways in which it has found a fit, for the attack search's coverage."""

    def decode(self, received: Vectors, erased: list[int]) -> Decoded | None:
        """None if more than `f` vectors must be false."""
        if len(erased) > self._f:
            return None
        rows = received if isinstance(received, np.ndarray) else tuple(received)
        inputs = (self._code, self.suspects, self.peak, erased, rows)
        fit, paths = shared("fit", inputs, lambda: self._find_with_paths(received, erased))
        self.paths |= paths
        if fit is None:
            return None
        self.suspects = fit.suspects
        self.peak = max(self.peak, float(fit.scales.max()))
        accused = [
            agent
            for agent in fit.suspects
            if agent in erased or fit.deviations[agent] > ACCUSATION_THRESHOLD * self.peak
        ]
        return Decoded(fit.gradient, accused)

    def _find_with_paths(self, received: Vectors, erased: list[int]) -> tuple[Fit | None, set[str]]:
        return self._find(received, erased), self.paths.copy()

    def _find(self, received: Vectors, erased: list[int]) -> Fit | None:
        fit = self._follow_locator(received, erased, _TRIES_PER_FAULT * (self._f + 1))
        if fit or not self._search:
            return fit
        # The stricter test comes first, since smaller lies hide below it.
        for path, floor in (("search", TINY), ("search within rounding", self.peak)):
            if fit := self._search(received, erased, floor):
                self.paths.add(path)
                return fit
        return None

    def _follow_locator(self, received: Vectors, erased: list[int], tries: int) -> Fit | None:
        suspects = tuple(sorted({*self.suspects, *erased})) if erased else self.suspects
        if len(suspects) > self._f:
            suspects = tuple(erased)
        if fit := fit_of_replicas(self._assignment, received, suspects):
            self.paths.add(_LOCATOR_PATHS[0])
            return fit
        examined: list[int] = []
        while fit := fit_without(self._assignment, received, suspects):
            misfits = fit.residuals / fit.scales
            worst = int(misfits.argmax())
            if misfits[worst] <= RESIDUAL_TOLERANCE:
                self.paths.add(_LOCATOR_PATHS[min(len(examined), 2)])
                return fit
            if worst in examined:
                # The locator has no better fit. Honest agents on different CPUs can leave such a
                # residual when the gradient has shrunk far below the terms that it is summed from.
                if not fit.passes(self.peak):
                    return None
                self.paths.add("locator within rounding")
                return fit
            if len(examined) == tries:
                break
            examined.append(worst)
            coordinates = np.array([each[examined] for each in received])
            suspects = self._locate(self._scaled(coordinates), erased)
        return None

    def _scaled(self, received: Matrix) -> Matrix:
        """Divide each coordinate by its `f+1`-th largest magnitude: at most an honest one."""
        scales = np.sort(np.abs(received), axis=0)[-1 - self._f]
        return np.asarray(
            np.clip(received / np.maximum(scales, TINY), -MAX_MAGNITUDE, MAX_MAGNITUDE)
        )


class L1Locator:
    """Locates errors by minimising `‖y − dA‖₁`."""

    def __init__(self, assignment: Matrix, f: int) -> None:
        self._assignment = assignment
        self._f = f
        self._errors_in = self._errors_by_medians
        if not is_repetition(assignment):
            # The import doubles an agent's memory and takes a second, so it is done only if
            # needed, and before the first round.
            from scipy.optimize import linprog

            self._linprog = linprog
            self._errors_in = self._errors_by_linear_program

    def __call__(self, received: Matrix, erased: Sequence[int]) -> tuple[int, ...]:
        errors = np.max([np.abs(self._errors_in(coordinate)) for coordinate in received.T], axis=0)
        errors[list(erased)] = np.inf
        largest = np.argsort(-errors, kind="stable")[: self._f]
        # Honest agents are ranked only by the solver's rounding, which must not affect the result.
        return tuple(sorted(largest[errors[largest] > RESIDUAL_TOLERANCE / 8].tolist()))

    def _errors_by_medians(self, received: Vector) -> Vector:
        """On a repetition code, the minimum is the median of each group."""
        errors = received.copy()
        for holders in self._assignment > 0:
            if holders.any():
                errors[holders] -= np.sort(received[holders])[(holders.sum() - 1) // 2]
        return errors

    def _errors_by_linear_program(self, received: Vector) -> Vector:
        k, n = self._assignment.shape
        # y = dA + above − below, with the last two nonnegative and their sum the cost.
        equations = np.hstack([self._assignment.T, np.eye(n), -np.eye(n)])
        costs = [0] * k + [1] * 2 * n
        bounds = [(None, None)] * k + [(0, None)] * 2 * n
        errors = received
        for _ in range(_REFINEMENTS):
            scale = np.sort(np.abs(errors))[-1 - self._f]
            if scale <= RESIDUAL_TOLERANCE / 64:
                break
            scaled = np.clip(errors / scale, -_MAX_SOLVER_INPUT, _MAX_SOLVER_INPUT)
            solution = self._linprog(costs, A_eq=equations, b_eq=scaled, bounds=bounds)
            if solution.x is None:
                break
            errors = errors - scale * product(solution.x[None, :k], self._assignment)[0]
        return errors


class SubsetLocator:
    """Locates errors by searching all subsets of `n − f` agents."""

    def __init__(self, assignment: Matrix, f: int) -> None:
        self._n = assignment.shape[1]
        self._subsets, operators = tabulate(to_bytes(assignment), self._n, f)
        self._residuals = operators.residual

    def __call__(self, received: Matrix, erased: Sequence[int]) -> tuple[int, ...]:
        misfits = np.where(np.isin(self._subsets, erased).any(axis=1), np.inf, 0.0)
        for coordinate in received.T:
            residuals = (self._residuals * coordinate[self._subsets][:, None, :]).sum(axis=2)
            misfits = np.maximum(misfits, np.abs(residuals).max(axis=1))
        return tuple(np.delete(np.arange(self._n), self._subsets[misfits.argmin()]).tolist())


LOCATORS: dict[str, Callable[[Matrix, int], Locator]] = {"l1": L1Locator, "subset": SubsetLocator}
