"""What an algorithm promises in every round, as the coordinator checks it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.functions.terms import Mixture
from byzopt_model.vectors import ABSURD, TINY, Matrix, Vector, from_bytes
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
    """The estimates: a row for each report, or in lockstep a single row if they are all alike.

    `before` may have further rows, for honest agents that sent their frames but no report.
    """
    step: Step | None = None
    """In lockstep, if any honest agent took one."""


class Breach(NamedTuple):
    """An invariant that did not hold."""

    agents: list[int]
    what: str


class OutOfRange(Exception):
    """The true gradient is too large to be believed, so honest agents look like liars."""


class BaseInvariants(ABC):
    def __init__(self, bundle: CoordinatorBundle, functions: Sequence[Mixture]) -> None:
        self.bundle, self.functions = bundle, functions
        self.peak = max(bundle.goal.magnitude, TINY)
        """The largest true gradient so far."""

    @abstractmethod
    def check(self, transition: Transition) -> Breach | None: ...

    def gradients(self, round: int, point: Vector) -> Matrix:
        """A row for each input function."""
        return np.array([function.gradient_in(round, point) for function in self.functions])


class TrueGradient(BaseInvariants):
    """The gradient that honest agents step by is the true one, within the plan's bound."""

    def check(self, transition: Transition) -> Breach | None:
        step, goal = transition.step, self.bundle.goal
        if not (self.functions and step and step.gradient and step.base):
            return None
        query = from_bytes(step.base)
        gradients = self.gradients(transition.round, query)
        largest = float(np.abs(gradients).max())
        if not largest < ABSURD / 2:
            raise OutOfRange
        scale = max(self.peak, largest)
        if (transition.after[0] != transition.before[0]).any():  # a rejected trial may be far out
            self.peak = scale
        off = np.abs(np.add.reduce(gradients) - from_bytes(step.gradient))
        if (off <= self.bundle.bound * scale + _ROUNDING * goal.curvature * np.abs(query)).all():
            return None
        what = f"the gradient was off the true one by {off.max():.3g}"
        return Breach(sorted(transition.reports), what)
