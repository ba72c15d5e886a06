"""Gradient descent, the paper's rule, with Polyak's momentum if the scenario asks for it."""

from byzopt_algorithms.steps.base import RuleState, StepRule
from byzopt_model.vectors import Vector


class _State(RuleState, frozen=True):
    velocity: Vector | None = None


class Gradient(StepRule[_State]):
    state_type = _State

    def step(self, round: int, gradient: Vector) -> None:
        steps = self.steps
        step_size = self.steps.exactly_at(round)
        if self.state.velocity is not None:
            gradient = steps.momentum * self.state.velocity + gradient
        estimate = self.estimate - step_size * gradient
        if steps.proximal:
            # In steady state the velocity is gradient / (1 − momentum), so l1 is scaled to match.
            estimate = steps.proximal.apply(estimate, step_size / (1 - steps.momentum))
        self.state = _State(estimate, gradient if steps.momentum else None)
