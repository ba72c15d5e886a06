"""Nesterov's method, restarted when it moves uphill (O'Donoghue and Candès 2015)."""

import math

from byzopt_algorithms.steps.base import RuleState, StepRule
from byzopt_model.vectors import Vector


class _State(RuleState, frozen=True):
    lookahead: Vector | None = None
    """Where momentum has carried it past the estimate."""
    inertia: float = 1.0


class Accelerated(StepRule[_State]):
    state_type = _State

    @property
    def query(self) -> Vector:
        return self.estimate if self.state.lookahead is None else self.state.lookahead

    def step(self, round: int, gradient: Vector) -> None:
        size, proximal = self.steps.exactly_at(round), self.steps.proximal
        estimate = self.query - size * gradient
        if proximal:
            estimate = proximal.apply(estimate, size)
            gradient = self.query - estimate
        move, earlier = estimate - self.estimate, self.state.inertia
        if (gradient * move).sum() > 0:
            self.state = _State(estimate)
            return
        inertia = (1 + math.sqrt(1 + 4 * earlier * earlier)) / 2
        lookahead = estimate + (earlier - 1) / inertia * move
        # A function may be undefined outside its bounds.
        self.state = _State(estimate, proximal.clip(lookahead) if proximal else lookahead, inertia)
