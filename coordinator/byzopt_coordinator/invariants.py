"""What each algorithm promises in every round, checked against the whole problem."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from byzopt_coordinator.result import Violation
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.codes import TINY
from byzopt_model.functions.base import Function
from byzopt_model.vectors import ABSURD, Matrix, Vector, from_bytes
from byzopt_proto.wire_pb2 import Report

_ROUNDING = 4 * np.finfo(float).eps


class Transition(NamedTuple):
    """One round, as the agents that are honest at its end saw it."""

    round: int
    reports: Mapping[int, Report]
    before: Matrix
    after: Matrix
    """A row for each report; under `coded`, a single row if they are all alike."""


class OutOfRange(Exception):
    """The true gradient is too large to be believed, so honest agents look like liars."""


class Invariants:
    def __init__(self, bundle: CoordinatorBundle, functions: Sequence[Function]) -> None:
        self._bundle, self._functions = bundle, functions
        self.peak = max(bundle.goal.magnitude, TINY)

    def check(self, transition: Transition) -> Violation | None:
        check = self._coded if self._bundle.algorithm == "coded" else self._trimmed
        agents, what = check(transition)
        names = [self._bundle.agents[agent] for agent in agents]
        return Violation(transition.round, names, what) if agents else None

    def _coded(self, transition: Transition) -> tuple[list[int], str]:
        round, reports, before, after = transition
        first = next(iter(reports.values()))
        if apart := [agent for agent, each in reports.items() if each.digest != first.digest]:
            return [next(iter(reports)), *apart], "honest agents hold different estimates"
        if round == 0:
            return [], ""
        base = next((from_bytes(each.base) for each in reports.values() if each.base), before[0])
        gradients = self._gradients(base)
        largest = float(np.abs(gradients).max())
        if not largest < ABSURD / 2:
            raise OutOfRange
        self.peak = max(self.peak, largest)
        if stuck := [agent for agent, each in reports.items() if each.undecodable]:
            return stuck, "honest agents could not decode"
        if wronged := {agent for each in reports.values() for agent in each.accused} & {*reports}:
            return sorted(wronged), "honest agents were accused"
        step = self._bundle.steps.at(round)
        off = np.abs(base - step * np.add.reduce(gradients) - after[0])
        if (off > step * self._bundle.goal.bound * self.peak + _ROUNDING * np.abs(base)).any():
            return list(reports), f"the step was off the true one by {off.max():.3g}"
        return [], ""

    def _trimmed(self, transition: Transition) -> tuple[list[int], str]:
        _, reports, before, after = transition
        agents = np.array(list(reports))
        low, high = np.minimum.reduce(before), np.maximum.reduce(before)
        filtered = from_bytes(b"".join([each.base for each in reports.values()]))
        filtered = filtered.reshape(before.shape)
        if not (inside := (low <= filtered) & (filtered <= high)).all():
            return agents[~inside.all(axis=1)].tolist(), "a filtered value left the honest range"
        moved = after != before
        if moved.any() and (low == high).all() and not self._gradients(low).any():
            return agents[moved.any(axis=1)].tolist(), "agents left an optimum that they agreed on"
        return [], ""

    def _gradients(self, point: Vector) -> Matrix:
        return np.array([function.gradient(point) for function in self._functions])
