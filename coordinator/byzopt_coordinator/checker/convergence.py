"""Whether a run that no tolerance judges has ended far from converged, and the likely cause.

In lockstep the evidence is the attested step. Otherwise it is the trajectory of each of `2f+1`
agents, and every figure is their median, which `f` of them cannot move outside the honest range.
Only a sample of the coordinates is followed, so the cost does not grow with the dimension.
"""

from collections.abc import Iterator, Mapping
from enum import Enum, auto
from itertools import islice

import numpy as np

from byzopt_algorithms.invariants import Step
from byzopt_coordinator.checker.accuracy import Accuracy
from byzopt_coordinator.checker.claims import Claims
from byzopt_coordinator.checker.trajectory import Motion, extended, motion_of
from byzopt_formats.runs.checkpoint import Sample, SavedConvergence, Trajectory
from byzopt_formats.runs.result import Score
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.vectors import Vector, from_bytes

_COORDINATES = 512
"""How many are followed, over all trajectories, but at least `_FEWEST_COORDINATES` in each."""
_FEWEST_COORDINATES = 16

_COMMON = -1
"""In place of an agent, for the trajectory that all share in lockstep."""

_VISIBLE = 0.001
_MOVING = 0.035
_MOVING_IN_NOISE = 0.05
_FAR = 0.1
_NOISE_FLOOR = 0.2
_VERY_FAR = 0.25
"""Distances, as shares of the estimate's size."""

_LARGE_LOGIT = 10.0
"""Weights that a long step has blown up must not make its oscillation look small."""

_JITTER = 4
"""Noise alone explains a distance of this many standard deviations."""

_STEEP = 0.2
"""A mean gradient that is still this share of its steepest shows that training has not levelled."""

_UNSLOWED = 0.95
"""A run that has kept this share of its speed, in a straight line, has barely begun."""

_UNDIMINISHED = 0.2
"""A gradient above this share of the first has not really fallen."""

_ARRIVAL = 1.5
"""With `c·Σα` below this, more than a fifth of the first error remains."""

_DECAYED = 0.1
"""A step below this share of the first is what holds a run back."""

_NO_PULL = np.zeros(0)


class Cause(Enum):
    LONG_STEP = auto()
    SLOW = auto()
    ASTRAY = auto()
    """The estimate is bad, although its motion shows nothing wrong with the step."""
    APART = auto()


class Convergence:
    def __init__(self, bundle: CoordinatorBundle, saved: SavedConvergence) -> None:
        self._bundle = bundle
        self._time = saved.time
        self._trajectories = dict(saved.trajectories)
        self._claims = Claims(false=max(1, bundle.f))
        self._followed = 1 if bundle.algorithm.has_step_rule else 2 * self._claims.false + 1
        predictor = bundle.goal.predictor
        self._is_neural = bool(predictor and predictor.model.neural)
        self._coordinates = _chosen(
            bundle.goal.dimension, max(_COORDINATES // self._followed, _FEWEST_COORDINATES)
        )

    def save(self) -> SavedConvergence:
        return SavedConvergence(self._time, dict(self._trajectories))

    def observe_step(self, round: int, step: Step) -> None:
        if not step.gradient:
            return
        if _COMMON not in self._trajectories:
            start = self._point(step.base)
            self._add(_COMMON, start, np.zeros_like(start) if self._is_neural else _NO_PULL)
        length = self._advance(round)
        pull = self._trajectories[_COMMON].recent[-1].pull
        # A line search also asks for gradients at points that it rejects.
        is_trial = self._bundle.steps.traits.line_search and step.base != step.estimate
        if self._is_neural and not is_trial:
            pull = pull - length * from_bytes(step.gradient)[self._coordinates]
        self._add(_COMMON, self._point(step.estimate), pull)

    def observe_estimates(self, round: int, estimates: Mapping[int, bytes]) -> None:
        self._advance(round)
        for agent, estimate in islice(estimates.items(), self._followed):
            self._add(agent, self._point(estimate), _NO_PULL)

    def _advance(self, round: int) -> float:
        steps = self._bundle.steps
        length = 1.0 if steps.traits.line_search else steps.at(round) / steps.size
        self._time += length
        return length

    def _point(self, estimate: bytes) -> Vector:
        units = self._bundle.goal.units
        point = from_bytes(estimate)
        with np.errstate(all="ignore"):
            return np.asarray((units.centred(point) if units else point)[self._coordinates])

    def _add(self, agent: int, point: Vector, pull: Vector) -> None:
        trajectory = self._trajectories.get(agent, Trajectory())
        self._trajectories[agent] = extended(trajectory, Sample(self._time, point, pull))

    def notes(
        self,
        accuracy: Accuracy,
        estimates: Mapping[str, bytes],
        score: Score | None,
        attacked: bool,
    ) -> Iterator[str]:
        """For a run that ends `finished`. `attacked` is whether a lie may have had an effect."""
        if finding := self._finding(accuracy, estimates):
            cause, evidence = finding
            remedy = self._remedy(cause, accuracy, attacked)
            yield f"the run ended far from converged: {evidence}. {remedy}"
        elif doubt := self._doubt(accuracy, score, attacked):
            remedy = self._remedy(Cause.ASTRAY, accuracy, attacked)
            yield f"the run may be far from converged: {doubt}. {remedy}"

    def _doubt(self, accuracy: Accuracy, score: Score | None, attacked: bool) -> str | None:
        """Without an audit, a run can come to rest at a wrong point."""
        if self._bundle.goal.optimum:
            return None
        if accuracy.fit and accuracy.fit.is_useless(score):
            return "the model predicts the test rows no better than a constant"
        if self._bundle.undefended and attacked and not self._bundle.blind:
            return "a plain mean has no defence against an adversary"
        return None

    def _finding(
        self, accuracy: Accuracy, estimates: Mapping[str, bytes]
    ) -> tuple[Cause, str] | None:
        motion = self.motion()
        size, spread = accuracy.extent(estimates)
        scale = max(size, self._smallest_scale(accuracy))
        if self._bundle.goal.decided.classes and not self._is_neural:
            scale = min(scale, _LARGE_LOGIT)
        error = accuracy.measured.witnessed_error
        if error is not None and error <= _FAR * scale:
            return None
        if unsettled := self._unsettled(motion, scale, accuracy):
            return unsettled
        jitter = max(motion.scatter, motion.swing)
        if spread > _VERY_FAR * scale + _JITTER * jitter:
            return Cause.APART, "the agents' estimates are still far apart"
        if error is None or error <= _VERY_FAR * scale:
            return None
        evidence = f"the estimate is {error:.2g} from the optimum"
        if error < _JITTER * jitter:
            return Cause.LONG_STEP, evidence
        is_moving = max(motion.remaining, motion.pace) > _MOVING * error
        return Cause.SLOW if is_moving else Cause.ASTRAY, evidence

    def _unsettled(
        self, motion: Motion, scale: float, accuracy: Accuracy
    ) -> tuple[Cause, str] | None:
        measured = accuracy.measured
        has_batches = self._bundle.goal.decided.batch is not None
        is_steep = (measured.gradient or 0) > _UNDIMINISHED * (measured.first_gradient or np.inf)
        if self._is_neural:
            # A network's weights keep moving long after its loss has levelled off.
            drifts = motion.slope > _STEEP
        else:
            drifts = _drifts(motion, scale, has_batches, is_steep)
        amplitude = max(motion.swing, self._calming(accuracy.round) * motion.scatter)
        limit = _NOISE_FLOOR if has_batches else _FAR
        # An oscillation also drives slower coordinates, and their size can dwarf it.
        bounces = is_steep and motion.reversal > 0 and motion.swing > _VISIBLE * motion.size
        if amplitude > limit * scale or (bounces and drifts and not has_batches):
            return Cause.LONG_STEP, "the estimate still oscillates"
        if drifts:
            return Cause.SLOW, "the estimate is still drifting"
        if motion.travelled > _VERY_FAR * motion.size and self._cannot_arrive(accuracy):
            return Cause.SLOW, "its steps add up to too little to fit even the intercept"
        return None

    def _calming(self, round: int) -> float:
        """How much the step has shrunk since the rounds in which the scatter was measured."""
        steps = self._bundle.steps
        earlier = steps.at(1 if steps.schedule else round // 2)
        return min(1.0, steps.at(round) / earlier) if earlier else 1.0

    def _cannot_arrive(self, accuracy: Accuracy) -> bool:
        """Noise can hide a drift. But whatever the features, the curvature along an intercept is at
        most the loss's own, `c`, so plain descent shrinks its error at best by `exp(−c·Σα)`."""
        bundle = self._bundle
        steps = bundle.steps
        traits = steps.traits
        if bundle.algorithm.custom or traits.accelerated or traits.line_search:
            return False
        curvature = accuracy.fit.intercept_curvature if accuracy.fit and traits.convergent else 0.0
        total = sum(map(steps.at, range(1, accuracy.round + 1)))
        if bundle.algorithm.exact:
            total /= 1 - steps.momentum
        return 0 < curvature * total < _ARRIVAL

    def motion(self) -> Motion:
        """Of the latest trajectories, since those of agents that have left are stale."""
        latest = sorted(self._trajectories.values(), key=lambda each: -each.recent[-1].time)
        motions = np.array([motion_of(each) for each in latest[: self._followed]])
        if not len(motions):
            return Motion._make(0.0 for _ in Motion._fields)
        return Motion(*map(self._claims.witnessed, motions.T))

    def _smallest_scale(self, accuracy: Accuracy) -> float:
        """Beside an optimum of 0, any distance would seem large."""
        fit = accuracy.fit
        if fit is None:
            return 1.0
        if self._is_neural or fit.may_be_unscaled:
            return 0.0
        goal = self._bundle.goal
        return 1.0 if goal.decided.classes else min(1.0, _VERY_FAR * goal.magnitude)

    def _remedy(self, cause: Cause, accuracy: Accuracy, attacked: bool) -> str:
        bundle = self._bundle
        steps = bundle.steps
        measured = accuracy.measured
        attack = "an attack got through" if attacked else ""
        more = f"continue with --resume --set rounds={4 * accuracy.round}"
        has_grown = (measured.gradient or 0) > 2 * (measured.first_gradient or np.inf)
        if cause is Cause.LONG_STEP and not steps.traits.line_search:
            causes = ["the step is too long", attack]
            remedy = f"try a step.size well below {steps.size:g}, or step.decay = 0.6"
        elif cause is Cause.APART:
            causes = ["their parts pull them apart faster than the graph mixes them", attack]
            remedy = f"{more}, or try a smaller step.size, or more edges"
        elif attacked and (cause is not Cause.SLOW or has_grown):
            causes = [attack]
            remedy = (
                "compare with a run without it, and try a stronger defence or an exact algorithm"
            )
        elif cause is not Cause.SLOW:
            biased = "" if bundle.algorithm.exact else "the aggregator is biased on unlike parts"
            unfit = "" if bundle.goal.optimum else "the model does not suit the data"
            causes = [biased, "the step is too long or too short", unfit]
            remedy = "sweep step.size" + (", and try another aggregator" if biased else "")
        elif not steps.traits.line_search and steps.at(accuracy.round) < _DECAYED * steps.size:
            key = "step.schedule" if steps.schedule else "step.decay"
            causes = [f"{key} has shrunk the step too soon", attack]
            remedy = f"try a larger step.size, or a slower {key}"
        elif steps.traits.line_search:
            causes = ["the rounds are too few", attack]
            remedy = more
        else:
            causes = ["the rounds are too few", "the step is too short", attack]
            remedy = f"{more}, or try a step.size above {steps.size:g}"
        text = f"Likely cause: {', or '.join(filter(None, causes))}; {remedy}"
        if cause is Cause.SLOW and bundle.goal.has_minimum is None and not self._is_neural:
            text += ". If the classes are separable, there is no minimum: set problem.l2"
        if accuracy.fit and accuracy.fit.may_be_unscaled:
            text += (
                ". The features are not standardised, and if their scales differ, no step suits "
                "them all: set problem.standardise to what `byzopt describe FILE` prints"
            )
        return text


def _drifts(motion: Motion, scale: float, has_batches: bool, is_steep: bool) -> bool:
    is_straight = motion.reversal < -_UNSLOWED
    # One that has barely left 0 is small beside any scale.
    sets_out = _FAR * motion.size < motion.pace and motion.travelled <= motion.size
    if is_straight and (sets_out or motion.slope > _UNSLOWED):
        return True
    limit = _MOVING_IN_NOISE * scale + motion.scatter if has_batches else _MOVING * scale
    if motion.pace > limit:
        return True
    # Samples of an aggregator's chatter can line up like a slow drift.
    chatters = _JITTER * motion.swing > motion.pace and not (has_batches or is_steep)
    return motion.remaining > _FAR * scale and not chatters


def _chosen(dimension: int, count: int) -> np.ndarray:
    """Multiples of the golden ratio fall evenly on every layer, row and column of a model."""
    if dimension <= count:
        return np.arange(dimension)
    shares = np.arange(count - 1) * (5**0.5 - 1) / 2 % 1
    return np.unique([*(shares * dimension).astype(int), dimension - 1])
