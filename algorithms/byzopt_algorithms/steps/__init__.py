"""Step rules: from the total gradient to the next estimate, for any algorithm in lockstep."""

from typing import Any

from byzopt_algorithms.steps.accelerated import Accelerated
from byzopt_algorithms.steps.base import StepRule
from byzopt_algorithms.steps.gradient import Gradient
from byzopt_algorithms.steps.lbfgs import Lbfgs
from byzopt_model.steps import Steps
from byzopt_model.vectors import Vector

STEP_RULES: dict[str, type[StepRule[Any]]] = {
    "gradient": Gradient,
    "accelerated": Accelerated,
    "lbfgs": Lbfgs,
}


def make_rule(steps: Steps, start: Vector) -> StepRule[Any]:
    return STEP_RULES[steps.method](steps, start)
