"""Nesterov's method, restarted when it moves uphill (O'Donoghue and Candès 2015)."""

import math

from byzopt_algorithms.steps.base import RuleState, StepRule
from byzopt_model.vectors import Vector


class _State(RuleState, frozen=True):
    lookahead: Vector | None = None
    """The extrapolated point, at which the next gradient is taken."""
    inertia: float = 1.0


class Accelerated(StepRule[_State]):
    state_type = _State

    @property
    def query(self) -> Vector:
        return self.estimate if self.state.lookahead is None else self.state.lookahead

    def step(self, round: int, gradient: Vector) -> None:
        step_size = self.steps.exactly_at(round)
        proximal = self.steps.proximal
        estimate = self.query - step_size * gradient
        if proximal:
            estimate = proximal.apply(estimate, step_size)
            gradient = self.query - estimate
        move = estimate - self.estimate
        previous = self.state.inertia
        if (gradient * move).sum() > 0:
            self.state = _State(estimate)
            return
        inertia = (1 + math.sqrt(1 + 4 * previous * previous)) / 2
        lookahead = estimate + (previous - 1) / inertia * move
        if proximal:
            # A function may be undefined outside its bounds.
            lookahead = proximal.clip(lookahead)
        self.state = _State(estimate, lookahead, inertia)
