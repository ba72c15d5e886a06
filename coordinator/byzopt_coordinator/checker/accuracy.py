"""How good the estimates are. The checker decides which to believe, and hands them here.

With an audit, a run is judged by its error. Without one, it is judged by its total gradient.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
from msgspec import convert, structs

from byzopt_algorithms.invariants import Step
from byzopt_coordinator.checker import advice
from byzopt_coordinator.checker.claims import Claims
from byzopt_coordinator.checker.fit import Fit, is_scored_by_default
from byzopt_coordinator.commit import matrix_of
from byzopt_formats.runs.checkpoint import SavedMeasurements
from byzopt_formats.runs.result import Score, Verdict
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.functions.terms import Mixture, function_of
from byzopt_model.vectors import Matrix, Vector, from_bytes, largest_magnitude

DIVERGED = 1e100
"""An estimate this large ends the run, well before anything overflows."""

_GROWTH = 10
"""An error that ends this many times above its start is diverging."""

_FAR = 1e6
"""The same threshold where the error may grow for a while, or only the gradient is known."""

_GROWTH_STEP = 0.05
_GROWTH_ROUNDS = 12
_VANISHED = 1e-8
"""Thresholds for detecting a loss with no minimum: the weights grow as the gradient vanishes."""

_SETTLING = 4
"""Rounds without growth, before a small gradient shows that such a loss is at a minimum."""


@dataclass
class Measurements:
    diverged: bool
    first_error: float | None
    error: float | None
    witnessed_error: float | None
    """An error that some honest agent has, as `first_error` is. Divergence is judged by these."""
    disagreement: float | None
    solved_at: int | None
    solved_s: float | None
    first_gradient: float | None
    gradient: float | None
    marks: list[advice.Mark]
    norm: float
    """The 1-norm of the last query point."""
    growth_rounds: int
    """The rounds in which `norm` grew although the gradient had vanished."""
    unsettled_until: int
    """The last round too soon after a large move for a small gradient to be trusted."""


class Accuracy:
    def __init__(
        self, bundle: CoordinatorBundle, saved: SavedMeasurements, round: int, claims: Claims
    ) -> None:
        self.measured = convert(saved, Measurements, from_attributes=True)
        self.round = round
        """The last one that was measured."""
        self._bundle = bundle
        self._claims = claims
        self._goal = goal = bundle.goal
        folder = Path(bundle.folder)
        functions = [function_of(term, folder) for term in goal.terms]
        self.functions = [Mixture([(1.0, function)]) for function in functions]
        """The input functions, for the invariants. There are none without an audit."""
        self._total = Mixture((1.0, function) for function in functions)
        self._optimum = goal.optimum
        self._tolerance = goal.tolerance
        self.fit = Fit(goal.predictor, goal.test, folder) if goal.predictor else None
        self._scores: Mapping[str, float | None] = {}
        self._gradient_gap = 0.0
        """How far the gradient at the estimate may be from the measured one, at the query."""
        scores = self.fit.score_names if self.fit else ()
        self.columns: tuple[str, ...] = ("gradient", *(f"test_{name}" for name in scores))
        """The columns that `figures` adds to `history.csv`."""

    @property
    def is_over(self) -> bool:
        """Whether further rounds would be pointless."""
        measured = self.measured
        return measured.diverged or bool(self._bundle.stop_early and measured.solved_at)

    def save(self) -> SavedMeasurements:
        return convert(self.measured, SavedMeasurements, from_attributes=True)

    def begin(self, estimates: Matrix) -> None:
        """Where the agents are before the first round."""
        self._measure(estimates)
        if self.measured.first_error is None:
            self.measured.first_error = self.measured.witnessed_error

    def observe(
        self, round: int, seconds: float, estimates: Matrix | None, step: Step | None
    ) -> None:
        """After a round that ended `seconds` into the run, with what is known of it."""
        measured = self.measured
        self.round = round
        self._scores = {}
        measured.error = measured.witnessed_error = None
        measured.disagreement = measured.gradient = None
        if estimates is not None:
            self._measure(estimates)
        if step and step.gradient:
            self._note_gradient(from_bytes(step.gradient), from_bytes(step.base))
            # Nothing ties such a rule's estimate to its query, and only an audit measures it.
            if not (self._bundle.steps.traits.convergent or self._optimum):
                apart = np.abs(from_bytes(step.estimate) - from_bytes(step.base)).max()
                self._gradient_gap = float(apart) * (self._goal.curvature or 1.0)
        if (
            not (self.round > measured.unsettled_until and self._is_close())
            or self._lacks_minimum()
        ):
            measured.solved_at = measured.solved_s = None
        elif measured.solved_at is None:
            measured.solved_at = round
            measured.solved_s = seconds
        advice.add_mark(measured.marks, self.round, self._distance())
        if self.fit and estimates is not None and self._is_scored():
            self._scores = self.fit.score(self._claims.median(estimates)) or {}

    def figures(self) -> Mapping[str, float | None]:
        """Of the last round, by column."""
        scores = {f"test_{name}": score for name, score in self._scores.items()}
        return {"gradient": _finite(self.measured.gradient), **scores}

    def verdict(self) -> Verdict:
        """Of a run that has done its rounds, and broke no invariant."""
        if self._tolerance is None:
            return "unsolved" if self._diverges() else "finished"
        return "solved" if self.measured.solved_at and not self.measured.diverged else "unsolved"

    def result_keys(self, estimates: Mapping[str, bytes], is_final: bool) -> dict[str, Any]:
        """Its share of `result.json`, given each honest agent's estimate."""
        measured = self.measured
        goal = self._goal
        answer = self._answer(estimates)
        named = estimates if goal.has_names else {}
        shown = {each: self._to_table_units(from_bytes(each)) for each in set(named.values())}
        shown_answer = next(iter(shown.values()), [])  # a long one is not listed twice
        if len(shown) > 1 and answer is not None:
            shown_answer = self._to_table_units(answer)
        optimum = None
        if self._optimum:
            near = self._optimum.low if answer is None else np.nan_to_num(self._centred(answer))
            optimum = self._to_table_units(self._optimum.nearest(near))
        return {
            "solved_at": measured.solved_at,
            "solved_s": measured.solved_s,
            "estimates": {agent: shown[estimate] for agent, estimate in named.items()},
            "coordinates": goal.names(),
            "answer": shown_answer,
            "audited": optimum is not None,
            "optimum": optimum,
            "error": _finite(measured.error),
            "disagreement": _finite(measured.disagreement),
            "gradient": _finite(measured.gradient),
            "score": self._score_of(answer, estimates, is_final),
            "decided": structs.replace(goal.decided, method=self._bundle.steps.method),
        }

    def files(self, estimates: Mapping[str, bytes]) -> Mapping[str, bytes]:
        """What else the run's folder gets at the end, by file name."""
        answer = self._answer(estimates)
        usable = answer is not None and np.isfinite(answer).all()
        return self.fit.files(answer) if self.fit and answer is not None and usable else {}

    def unmet(self, guaranteed: bool) -> Iterator[str]:
        if self._goal.has_minimum is False:
            yield "the problem has no minimum, so no run can solve it"
        elif self._lacks_minimum():
            yield (
                "the loss seems to have no minimum, as where classes are separable: the weights "
                "keep growing as the gradient vanishes; set problem.l2 above 0"
            )
        elif self._diverges():
            yield advice.on_divergence(self._bundle, guaranteed)

    def notes(self) -> Iterator[str]:
        """Advice for a run that has done its rounds."""
        cannot_converge = self._diverges() or self._lacks_minimum()
        if self._tolerance is not None and not (self.measured.solved_at or cannot_converge):
            yield from advice.on_slowness(self._bundle, self.measured.marks, self._tolerance)

    def extent(self, estimates: Mapping[str, bytes]) -> tuple[float, float]:
        """The size of the answer, and a distance that honest agents are sure to be apart."""
        if not (held := list(estimates.values())):
            return 0.0, 0.0
        points = matrix_of(held[:1] if len(set(held)) == 1 else held)
        believed = self._claims.clipped(self._centred(points))
        return largest_magnitude(self._claims.median(believed)), _spread(believed)

    def _is_scored(self) -> bool:
        if self.round == self._bundle.rounds:
            return True
        if every := self._goal.score_every:
            return self.is_over or not self.round % every
        return is_scored_by_default(self.round)

    def _score_of(
        self, answer: Vector | None, estimates: Mapping[str, bytes], is_final: bool
    ) -> Score | None:
        """Results that are saved with checkpoints must not score more often than was asked."""
        if self.fit is None or answer is None:
            return None
        is_wanted = is_final or self._scores or not self._goal.score_every
        figures = self.fit.score(answer) if is_wanted else None
        if figures is None:
            return None
        score = cast(Score, figures)
        may_differ = not self._bundle.algorithm.lockstep or len(set(estimates.values())) > 1
        if is_final and may_differ:
            score.update(self.fit.score_agents(estimates))
        return score

    def _measure(self, estimates: Matrix) -> None:
        measured = self.measured
        estimates = self._centred(estimates)
        believed = self._claims.clipped(estimates)
        measured.disagreement = _spread(estimates)
        if self._optimum:
            curvature = self._goal.curvature
            bounds = self._bundle.steps.proximal
            # This calls the user's functions, which may fail at a point that is made up.
            self._optimum = self._optimum.refined_near(believed[0], self._total, curvature, bounds)
            errors = np.abs(estimates - self._optimum.nearest(estimates)).max(axis=1)
            measured.error = float(errors.max())
            size = measured.witnessed_error = self._claims.witnessed(errors)
        else:
            size = self._claims.witnessed(np.abs(estimates).max(axis=1))
        spread = measured.disagreement if believed is estimates else _spread(believed)
        measured.diverged = not size + spread < DIVERGED

    def _answer(self, estimates: Mapping[str, bytes]) -> Vector | None:
        held = list(estimates.values())
        if len(set(held)) <= 1:
            return from_bytes(held[0]) if held else None
        return self._claims.median(np.array([from_bytes(each) for each in held]))

    def _note_gradient(self, gradient: Vector, query: Vector) -> None:
        measured = self.measured
        steps = self._bundle.steps
        if steps.proximal:
            gradient = steps.proximal.gradient(query, gradient, steps.size)
        measured.gradient = float(np.abs(gradient).max())
        measured.first_gradient = measured.first_gradient or measured.gradient
        if self._goal.has_minimum is None and self._goal.has_names:
            earlier = measured.norm
            measured.norm = float(np.abs(query).sum())
            measured.growth_rounds += (
                measured.norm > earlier + _GROWTH_STEP and measured.gradient < _VANISHED
            )
            if abs(measured.norm - earlier) > _GROWTH_STEP:
                measured.unsettled_until = self.round + _SETTLING

    def _distance(self) -> float | None:
        """What the tolerance bounds."""
        measured = self.measured
        figure = measured.error if self._optimum else measured.gradient
        if figure is None or measured.disagreement is None:
            return None
        return float(np.maximum(figure + self._gradient_gap, measured.disagreement))

    def _is_close(self) -> bool:
        distance = self._distance()
        return distance is not None and self._tolerance is not None and distance <= self._tolerance

    def _lacks_minimum(self) -> bool:
        return self._goal.has_minimum is False or self.measured.growth_rounds >= _GROWTH_ROUNDS

    def _diverges(self) -> bool:
        measured = self.measured
        tolerance = self._tolerance
        if measured.diverged or measured.solved_at or self.round < 1:
            return measured.diverged
        steps = self._bundle.steps
        error = measured.witnessed_error or 0.0
        first = max(measured.first_error or 0.0, tolerance or 0.0)
        if not self._bundle.algorithm.has_step_rule:
            # Agents that start at the sum's optimum may leave it for a while.
            return error > max(_GROWTH * first, _FAR)
        if tolerance is not None and steps.too_long(self.round, self._goal.curvature):
            return True
        if self._optimum:
            # Without a tolerance, a run that starts at the optimum may be expected to leave it.
            return error > _GROWTH * (first if tolerance is not None else max(first, 1.0))
        # The trial points of a line search may have large gradients without diverging.
        limit = _FAR * (measured.first_gradient or math.inf)
        return not steps.traits.line_search and (measured.gradient or 0) > limit

    def _centred(self, points: Matrix) -> Matrix:
        return self._goal.units.centred(points) if self._goal.units else points

    def _to_table_units(self, point: Vector) -> list[float | None]:
        point = self._goal.units.to_table_units(point) if self._goal.units else point
        numbers: list[float | None] = (point + 0.0).tolist()
        for at in np.flatnonzero(~np.isfinite(point)):
            numbers[at] = None
        return numbers


def _spread(points: Matrix) -> float:
    return float(np.ptp(points, axis=0).max()) if len(points) > 1 else 0.0


def _finite(figure: float | None) -> float | None:
    return figure if figure is not None and math.isfinite(figure) else None
