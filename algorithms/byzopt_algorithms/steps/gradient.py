"""Gradient descent, the paper's rule, with Polyak's momentum if the scenario asks for it."""

from byzopt_algorithms.steps.base import RuleState, StepRule
from byzopt_model.vectors import Vector


class _State(RuleState, frozen=True):
    velocity: Vector | None = None


class Gradient(StepRule[_State]):
    state_type = _State

    def step(self, round: int, gradient: Vector) -> None:
        steps, size = self.steps, self.steps.exactly_at(round)
        if self.state.velocity is not None:
            gradient = steps.momentum * self.state.velocity + gradient
        estimate = self.estimate - size * gradient
        if steps.proximal:
            # At rest the velocity is the gradient over 1 − momentum, and l1 must weigh as much.
            estimate = steps.proximal.apply(estimate, size / (1 - steps.momentum))
        self.state = _State(estimate, gradient if steps.momentum else None)
