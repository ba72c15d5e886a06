"""The step rule and the step sizes of a run."""

from collections.abc import Iterator

import numpy as np

from byzopt_algorithms.planning import Design
from byzopt_model.bundle import Algorithm
from byzopt_model.errors import ScenarioError
from byzopt_model.steps import Steps
from byzopt_planner.problem import Problem
from byzopt_planner.scenario.schema import Scenario

_PAIRS, _FEWEST_PAIRS = 30, 3
_REMEMBERED = 2**19
"""The numbers that `lbfgs` keeps by default. Its state is hashed in every round."""


def plan_steps(scenario: Scenario, problem: Problem, algorithm: Algorithm, design: Design) -> Steps:
    step, curvature = scenario.step, problem.curvature
    method = _usual(scenario, problem, algorithm, design) if step.method == "auto" else step.method
    if not algorithm.lockstep:
        _check_plain(scenario, problem, algorithm, method)
        # Each agent steps by its own function, so the steepest agent sets the size.
        curvature = curvature and float((np.array(problem.curvatures) @ design.assignment).max())
    if method == "lbfgs":
        for cause, remedy in _against_lbfgs(scenario, problem):
            raise ScenarioError(f"lbfgs {cause}", f"{remedy}, or leave it out.", "step.method")
        pairs = max(_FEWEST_PAIRS, min(_PAIRS, _REMEMBERED // (2 * problem.dimension)))
        size = step.size or (curvature and _inverse(curvature))
        momentum = 0.0 if algorithm.exact else step.momentum or 0.0
        return Steps(size, 0.0, method, momentum, step.memory or pairs)
    if not (step.size or curvature):
        cause = f"the curvature of this problem is unknown, so {method} has no default step"
        remedy = "Give one, such as size = 0.01."
        raise ScenarioError(cause, " Note that ".join([remedy, *problem.audit.notes]), "step.size")
    momentum = (step.momentum or 0.0) * (method == "gradient" or not algorithm.exact)
    size = step.size or _inverse(curvature)
    return Steps(size, design.decay, method, momentum, proximal=problem.proximal)


def fastest_method(scenario: Scenario, problem: Problem, algorithm: Algorithm) -> str | None:
    """None where only plain gradient steps will do."""
    exact = algorithm.lockstep and algorithm.exact
    if not exact or problem.kinked or _is_noisy(scenario, problem):
        return None
    return "accelerated" if problem.proximal else "lbfgs"


def _usual(scenario: Scenario, problem: Problem, algorithm: Algorithm, design: Design) -> str:
    step = scenario.step
    pinned = any(key is not None for key in (step.size, step.decay, step.momentum))
    audited_functions = problem.optimum and not problem.table
    if pinned or design.decay or audited_functions:
        return "gradient"
    return fastest_method(scenario, problem, algorithm) or "gradient"


def _is_noisy(scenario: Scenario, problem: Problem) -> bool:
    return bool(scenario.problem.batch or (problem.table and problem.table.random))


def _against_lbfgs(scenario: Scenario, problem: Problem) -> Iterator[tuple[str, str]]:
    if problem.proximal:
        yield "takes neither l1 nor bounds", 'Use "accelerated"'
    if _is_noisy(scenario, problem):
        yield "needs exact gradients, which batches and dropout do not give", 'Use "gradient"'
    if problem.kinked:
        yield "needs functions without kinks", 'Use "gradient"'


def _check_plain(scenario: Scenario, problem: Problem, algorithm: Algorithm, method: str) -> None:
    """Agents that are not in lockstep take the paper's step, and no other."""
    remedy = 'Remove it, or use algorithm = "coded".'
    if method != "gradient" or scenario.step.momentum:
        place = "step.momentum" if method == "gradient" else "step.method"
        raise ScenarioError(f"{algorithm.name} keeps no momentum", remedy, place)
    if problem.proximal:
        keys = scenario.problem
        key = "l1" if keys.l1 else "upper" if keys.lower is None else "lower"
        raise ScenarioError(
            f"{algorithm.name} takes neither l1 nor bounds", remedy, f"problem.{key}"
        )


def _inverse(curvature: float) -> float:
    if not 1e-300 < curvature < 1e300:
        remedy = "Scale their weights, or give step.size."
        raise ScenarioError("they are too steep or too flat for a default step", remedy, "problem")
    return 1 / curvature
