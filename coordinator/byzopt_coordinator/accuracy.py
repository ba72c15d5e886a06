"""How good the estimates are. The monitor decides which to believe, and hands them here.

With an audit, a run is judged by its error. Without one, it is judged by its total gradient.
"""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import Struct, structs

from byzopt_coordinator import advice
from byzopt_coordinator.fit import Fit, is_scored
from byzopt_coordinator.result import Verdict
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.functions.terms import Mixture, function_of
from byzopt_model.vectors import Matrix, Vector, from_bytes

DIVERGED = 1e100
"""An estimate this large ends the run, well before anything overflows."""

_GROWTH = 10
"""An error that ends this many times above its start is diverging."""

_FAR = 1e6
"""The same where a run may move away for a while, or is judged by its gradient."""

_STRIDE, _STRIDES, _FADED = 0.05, 12, 1e-8
"""Weights that grow by so much, so often, on a gradient so small, are after no minimum."""

_SETTLING = 4
"""Rounds without a stride, before a small gradient shows that such a loss is at a minimum."""


class Measurements(Struct):
    """What has been measured so far. A checkpoint holds it."""

    round: int = -1
    """The last one that was completed."""
    seconds: float = 0.0
    diverged: bool = False
    first_error: float | None = None
    error: float | None = None
    disagreement: float | None = None
    solved_at: int | None = None
    solved_s: float | None = None
    first_gradient: float | None = None
    gradient: float | None = None
    marks: list[advice.Mark] = []
    reach: float = 0.0
    """The sum of the absolute coordinates of the last query point."""
    strides: int = 0
    """The rounds in which `reach` grew by a stride although the gradient had faded."""
    unsettled: int = 0
    """The last round that follows too closely on a stride for a small gradient to be believed."""


class Accuracy:
    def __init__(self, bundle: CoordinatorBundle, found: Measurements) -> None:
        self._bundle, self._goal, self._found = bundle, bundle.goal, found
        goal, folder = bundle.goal, Path(bundle.folder)
        functions = [function_of(term, folder) for term in goal.terms]
        self.functions = [Mixture([(1.0, function)]) for function in functions]
        """The input functions, for the invariants. There are none without an audit."""
        self._total = Mixture((1.0, function) for function in functions)
        self._optimum, self._tolerance = goal.optimum, goal.tolerance
        self._fit = Fit(goal.predictor, goal.test, folder) if goal.predictor else None
        self._scores: Mapping[str, float | None] = {}
        scores = self._fit.score_names if self._fit else ()
        self.columns: tuple[str, ...] = ("gradient", *(f"test_{name}" for name in scores))
        """The columns that `figures` adds to `history.csv`."""

    def begin(self, estimates: Matrix | None) -> None:
        """Where the agents stand outside a round, as before the first."""
        if estimates is not None:
            self._measure(estimates)
        if self._found.first_error is None:
            self._found.first_error = self._found.error

    def observe(
        self, estimates: Matrix | None, gradient: Vector | None, query: Vector | None = None
    ) -> None:
        """After a round: the estimates, if known, and the total gradient at `query`, if any."""
        found, self._scores = self._found, {}
        found.error = found.disagreement = found.gradient = None
        if estimates is not None:
            self._measure(estimates)
            if self._fit and (is_scored(found.round) or found.round == self._bundle.rounds):
                self._scores = self._fit.score(_middle(estimates)) or {}
        if gradient is not None and query is not None:
            self._note_gradient(gradient, query)
        if not (found.round > found.unsettled and self._is_close()) or self._lacks_minimum():
            found.solved_at = found.solved_s = None
        elif found.solved_at is None:
            found.solved_at, found.solved_s = found.round, found.seconds
        advice.mark(found.marks, found.round, self._distance())

    def figures(self) -> Mapping[str, float | None]:
        """Of the last round, by column."""
        scores = {f"test_{name}": score for name, score in self._scores.items()}
        return {"gradient": _finite(self._found.gradient), **scores}

    def verdict(self) -> Verdict:
        """Of a run that has done its rounds, and broke no invariant."""
        if self._tolerance is None:
            return "unsolved" if self._diverges() else "finished"
        return "solved" if self._found.solved_at and not self._found.diverged else "unsolved"

    def result_keys(self, estimates: Mapping[str, bytes]) -> dict[str, Any]:
        """Its share of `result.json`, given each honest agent's estimate."""
        found, goal, answer = self._found, self._goal, _answer(estimates)
        named = estimates if goal.coordinates else {}
        shown = {each: self._outward(from_bytes(each)) for each in set(named.values())}
        optimum = None
        if self._optimum:
            near = self._optimum.low if answer is None else np.nan_to_num(self._centred(answer))
            optimum = self._outward(self._optimum.nearest(near))
        return {
            "solved_at": found.solved_at,
            "solved_s": found.solved_s,
            "estimates": {agent: shown[estimate] for agent, estimate in named.items()},
            "coordinates": goal.coordinates,
            "answer": self._outward(answer) if named and answer is not None else [],
            "audited": optimum is not None,
            "optimum": optimum,
            "error": _finite(found.error),
            "disagreement": _finite(found.disagreement),
            "gradient": _finite(found.gradient),
            "score": self._fit.score(answer) if self._fit and answer is not None else None,
            "decided": structs.replace(goal.decided, method=self._bundle.steps.method),
        }

    def files(self, estimates: Mapping[str, bytes]) -> Mapping[str, bytes]:
        """What else the run's folder gets at the end, by file name."""
        answer = _answer(estimates)
        usable = answer is not None and np.isfinite(answer).all()
        return self._fit.files(answer) if self._fit and answer is not None and usable else {}

    def unmet(self, guaranteed: bool) -> Iterator[str]:
        if self._goal.has_minimum is False:
            yield "the problem has no minimum, so no run can solve it"
        elif self._lacks_minimum():
            yield (
                "the loss seems to have no minimum, as where classes are separable: the weights "
                "keep growing as the gradient fades; set problem.l2 above 0"
            )
        elif self._diverges():
            yield advice.on_divergence(self._bundle, guaranteed)

    def notes(self) -> Iterator[str]:
        """Advice for a run that has done its rounds."""
        hopeless = self._diverges() or self._lacks_minimum()
        if self._tolerance is not None and not (self._found.solved_at or hopeless):
            yield from advice.on_slowness(self._bundle, self._found.marks, self._tolerance)

    def _measure(self, estimates: Matrix) -> None:
        found, estimates = self._found, self._centred(estimates)
        found.disagreement = float(np.ptp(estimates, axis=0).max()) if len(estimates) > 1 else 0.0
        if self._optimum:
            curvature, bounds = self._goal.curvature, self._bundle.steps.proximal
            self._optimum = self._optimum.towards(estimates[0], self._total, curvature, bounds)
            found.error = float(np.abs(estimates - self._optimum.nearest(estimates)).max())
        size = np.abs(estimates).max() if found.error is None else found.error
        found.diverged = not size + found.disagreement < DIVERGED

    def _note_gradient(self, gradient: Vector, query: Vector) -> None:
        found, steps = self._found, self._bundle.steps
        if steps.proximal:
            gradient = steps.proximal.gradient(query, gradient, steps.size)
        found.gradient = float(np.abs(gradient).max())
        found.first_gradient = found.first_gradient or found.gradient
        if self._goal.has_minimum is None and self._goal.coordinates:
            earlier, found.reach = found.reach, float(np.abs(query).sum())
            found.strides += found.reach > earlier + _STRIDE and found.gradient < _FADED
            if abs(found.reach - earlier) > _STRIDE:
                found.unsettled = found.round + _SETTLING

    def _distance(self) -> float | None:
        """What the tolerance bounds."""
        found = self._found
        figure = found.error if self._optimum else found.gradient
        if figure is None or found.disagreement is None:
            return None
        return float(np.maximum(figure, found.disagreement))

    def _is_close(self) -> bool:
        distance = self._distance()
        return distance is not None and self._tolerance is not None and distance <= self._tolerance

    def _lacks_minimum(self) -> bool:
        return self._goal.has_minimum is False or self._found.strides >= _STRIDES

    def _diverges(self) -> bool:
        found, tolerance = self._found, self._tolerance
        if found.diverged or found.solved_at or found.round < 1:
            return found.diverged
        steps, lockstep = self._bundle.steps, self._bundle.algorithm.lockstep
        error, first = found.error or 0.0, max(found.first_error or 0.0, tolerance or 0.0)
        if not lockstep:
            # Agents that start at the sum's optimum may leave it for a while.
            return error > max(_GROWTH * first, _FAR)
        if tolerance is not None and steps.too_long(found.round, self._goal.curvature):
            return True
        if self._optimum:
            # Without a tolerance, a run that starts at the optimum may be expected to leave it.
            return error > _GROWTH * (first if tolerance is not None else max(first, 1.0))
        # The trials of a rule that searches may be steep without harm.
        return not steps.memory and (found.gradient or 0) > _FAR * (
            found.first_gradient or math.inf
        )

    def _centred(self, points: Matrix) -> Matrix:
        return self._goal.units.centred(points) if self._goal.units else points

    def _outward(self, point: Vector) -> list[float | None]:
        point = self._goal.units.outward(point) if self._goal.units else point
        return list(np.where(np.isfinite(point), point + 0.0, np.array(None)).tolist())


def _answer(estimates: Mapping[str, bytes]) -> Vector | None:
    held = list(estimates.values())
    if len(set(held)) <= 1:
        return from_bytes(held[0]) if held else None
    return _middle(np.array([from_bytes(each) for each in held]))


def _middle(estimates: Matrix) -> Vector:
    return estimates[0] if len(estimates) == 1 else np.asarray(np.median(estimates, axis=0))


def _finite(figure: float | None) -> float | None:
    return figure if figure is not None and math.isfinite(figure) else None
