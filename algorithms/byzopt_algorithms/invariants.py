"""An algorithm's per-round invariants, which the coordinator checks."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.functions.terms import Mixture
from byzopt_model.vectors import MAX_MAGNITUDE, TINY, Matrix, Vector, from_bytes, largest_magnitude
from byzopt_proto.wire_pb2 import Report

_ROUNDING = 4 * np.finfo(float).eps


class Step(NamedTuple):
    """The vectors of a step in lockstep. A round without a gradient has the estimate alone."""

    estimate: bytes
    base: bytes
    gradient: bytes


class Transition(NamedTuple):
    """One round, as the agents that are honest at its end saw it."""

    round: int
    reports: Mapping[int, Report]
    before: Matrix
    after: Matrix
    """The estimates: a row for each report, or in lockstep a single row if they are all equal.

    `before` may have further rows, for honest agents that sent their frames but no report.
    """
    step: Step | None = None
    """In lockstep, if any honest agent took one."""


class Breach(NamedTuple):
    """An invariant that did not hold."""

    agents: list[int]
    what: str


class OutOfRange(Exception):
    """The true gradient is too large to pass validation, so honest agents appear Byzantine."""


class BaseInvariants(ABC):
    def __init__(self, bundle: CoordinatorBundle, functions: Sequence[Mixture]) -> None:
        self.bundle = bundle
        self.functions = functions
        self.peak = max(bundle.goal.magnitude, TINY)
        """The largest true gradient so far."""

    @abstractmethod
    def check(self, transition: Transition) -> Breach | None: ...

    def gradients(self, round: int, point: Vector) -> Matrix:
        """A row for each input function."""
        return np.array([function.gradient_in(round, point) for function in self.functions])


class NoInvariants(BaseInvariants):
    def check(self, transition: Transition) -> None:
        return None


class TrueGradient(BaseInvariants):
    """The gradient that honest agents use is the true one, within the plan's bound."""

    def check(self, transition: Transition) -> Breach | None:
        step = transition.step
        goal = self.bundle.goal
        if not (self.functions and step and step.gradient and step.base):
            return None
        query = from_bytes(step.base)
        total, largest = self._total(transition.round, query)
        scale = max(self.peak, largest)
        # A rejected trial leaves the estimate unchanged, and its gradient may be huge.
        if (transition.after[0] != transition.before[0]).any():
            self.peak = scale
        error = np.abs(total - from_bytes(step.gradient))
        tolerance = self.bundle.bound * scale + _ROUNDING * goal.curvature * np.abs(query)
        if (error <= tolerance).all():
            return None
        description = f"the gradient was off the true one by {error.max():.3g}"
        return Breach(sorted(transition.reports), description)

    def _total(self, round: int, point: Vector) -> tuple[Vector, float]:
        """And the largest coordinate of any term. Only one term is in memory at a time."""
        total = np.zeros(point.shape)
        largest = 0.0
        for function in self.functions:
            gradient = function.gradient_in(round, point)
            size = largest_magnitude(gradient)
            if not size < MAX_MAGNITUDE / 2:
                raise OutOfRange
            largest = max(largest, size)
            total += gradient
        return total, largest
