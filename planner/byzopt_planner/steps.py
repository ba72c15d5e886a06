"""The step rule and the step sizes of a run."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from msgspec import structs

from byzopt_algorithms.steps import STEP_RULES, guarded
from byzopt_algorithms.steps.base import TypedRule
from byzopt_model.assignment import Assignment
from byzopt_model.bundle import Traits
from byzopt_model.errors import ScenarioError
from byzopt_model.plugins.family import Plugin, signature_of
from byzopt_model.plugins.guard import mistakes_in
from byzopt_model.steps import Cosine, Milestones, RuleTraits, Schedule, Steps
from byzopt_model.vectors import COORDINATE
from byzopt_planner.plugins import chosen_plugin
from byzopt_planner.problem import Problem
from byzopt_planner.scenario.schema import Scenario

_PLACE = "step.method"
_PLAIN = "gradient"

_VECTOR_OVERHEAD_BYTES = 32


def plan_steps(
    scenario: Scenario, problem: Problem, algorithm: Traits, assignment: Assignment, decay: float
) -> Steps:
    step = scenario.step
    method = step.method
    if method == "auto":
        method = _default_method(scenario, problem, algorithm, decay)
    plugin = chosen_plugin(scenario, STEP_RULES, method, _PLACE)
    if not algorithm.has_step_rule:
        _check_plain_descent(scenario, problem, algorithm, plugin)
    plugin = _with_step_keys(plugin, scenario, problem, algorithm)
    rule = STEP_RULES.make(plugin) if plugin.built_in else None
    traits = rule.traits if isinstance(rule, TypedRule) else RuleTraits()
    for cause, remedy in _conflicts(traits, scenario, problem):
        raise ScenarioError(f"{plugin.name} {cause}", f"{remedy}, or remove this key.", _PLACE)

    size = step.size or traits.default_size
    if size is None:
        name = algorithm.name if algorithm.custom else plugin.name
        size = _default_size(name, traits, problem, _curvature(problem, algorithm, assignment))
    if isinstance(rule, TypedRule):
        vector_bytes = COORDINATE.itemsize * problem.dimension + _VECTOR_OVERHEAD_BYTES
        state_bytes = rule.stored_vectors * vector_bytes
    else:
        with mistakes_in(_PLACE):
            state_bytes = guarded.dry_run(plugin, problem.starts[0], size)
    momentum = plugin.parameters.get("momentum") if algorithm.exact else step.momentum
    schedule = _schedule(scenario)
    return Steps(
        size=size,
        decay=0.0 if traits.line_search else decay,
        rule=plugin,
        traits=traits,
        momentum=momentum if isinstance(momentum, float) else 0.0,
        proximal=problem.proximal,
        schedule=None if traits.line_search else schedule,
        state_bytes=state_bytes,
    )


def step_choices(scenario: Scenario, steps: Steps) -> dict[str, Any]:
    """The keys that write out every automatic choice, so that they yield the same `steps`."""
    step = scenario.step
    choices: dict[str, Any] = {
        "step.method": steps.method if step.method == "auto" else step.method,
        "step.size": steps.size or None,
        "step.decay": steps.decay,
    }
    if steps.rule.built_in:
        choices["step.memory"] = steps.rule.parameters.get("memory")
    return choices | schedule_choices(steps)


def schedule_choices(steps: Steps) -> dict[str, Any]:
    """The keys that keep each round's size as it is, when `rounds` changes."""
    schedule = steps.schedule
    return {"step.schedule.rounds": schedule.rounds} if isinstance(schedule, Cosine) else {}


def unused_step_keys(scenario: Scenario, steps: Steps) -> Iterator[tuple[str, str]]:
    """Each key that is set but has no effect, with what it applies to."""
    step = scenario.step
    if step.memory and "memory" not in steps.rule.parameters:
        yield "step.memory", "lbfgs"
    if step.momentum and not steps.momentum:
        yield "step.momentum", "the gradient method"
    for key in ("decay", "schedule"):
        if getattr(step, key) and steps.traits.line_search:
            yield f"step.{key}", "methods without a line search"
    if schedule := step.schedule:
        for key, kind in (("at", "steps"), ("factor", "steps"), ("rounds", "cosine")):
            if key in schedule.model_fields_set and schedule.kind != kind:
                yield f"step.schedule.{key}", f"the {kind} schedule"


def fastest_method(scenario: Scenario, problem: Problem, algorithm: Traits) -> str | None:
    """None if only plain gradient descent applies."""
    exact = algorithm.has_step_rule and algorithm.exact
    if not exact or problem.non_smooth or _is_stochastic(scenario, problem):
        return None
    return "accelerated" if problem.proximal else "lbfgs"


def _default_method(scenario: Scenario, problem: Problem, algorithm: Traits, decay: float) -> str:
    step = scenario.step
    pinned = any(key is not None for key in (step.size, step.decay, step.momentum, step.schedule))
    audited_functions = problem.optimum and not problem.table
    if pinned or decay or audited_functions:
        return _PLAIN
    return fastest_method(scenario, problem, algorithm) or _PLAIN


def _is_stochastic(scenario: Scenario, problem: Problem) -> bool:
    return bool(scenario.problem.batch or (problem.table and problem.table.random))


def _with_step_keys(
    plugin: Plugin, scenario: Scenario, problem: Problem, algorithm: Traits
) -> Plugin:
    """`step.memory` and `step.momentum` go to any rule that has a parameter of that name."""
    rule = STEP_RULES.find(plugin.kind)
    declared = signature_of(rule).parameters
    step = scenario.step
    given = {"memory": step.memory, "momentum": step.momentum if algorithm.exact else None}
    parameters = rule.defaults(problem.dimension) if issubclass(rule, TypedRule) else {}
    parameters |= {key: each for key, each in given.items() if each is not None and key in declared}
    return structs.replace(plugin, parameters=parameters | plugin.parameters)


def _schedule(scenario: Scenario) -> Schedule | None:
    table = scenario.step.schedule
    if table is None:
        return None
    if table.kind == "cosine":
        return Cosine(table.rounds or scenario.rounds)
    if not table.at:
        remedy = 'List the rounds, as in { kind = "steps", at = [100, 200] }.'
        raise ScenarioError("this key is missing", remedy, "step.schedule.at")
    return Milestones(tuple(table.at), table.factor)


def _conflicts(
    traits: RuleTraits, scenario: Scenario, problem: Problem
) -> Iterator[tuple[str, str]]:
    if problem.proximal and not traits.proximal:
        yield "supports neither l1 nor bounds", 'Use "accelerated"'
    if traits.line_search and _is_stochastic(scenario, problem):
        yield "needs exact gradients, which batches and dropout do not give", 'Use "gradient"'
    if traits.line_search and problem.non_smooth:
        yield "needs smooth functions", 'Use "gradient"'


def _curvature(problem: Problem, algorithm: Traits, assignment: Assignment) -> float:
    if algorithm.lockstep or not problem.curvature:
        return problem.curvature
    # Each agent descends its own function, so the largest curvature sets the step size.
    return float((np.array(problem.curvatures) @ assignment.matrix()).max())


def _default_size(name: str, traits: RuleTraits, problem: Problem, curvature: float) -> float:
    if curvature:
        return _inverse(curvature)
    if traits.line_search:
        return 0.0
    cause = f"the curvature of this problem is unknown, so {name} has no default step size"
    if problem.table and problem.table.random:
        cause += ", and the model's dropout or other randomness rules out a line search"
    remedy = "Set a learning rate, such as size = 0.01."
    raise ScenarioError(cause, " Note that ".join([remedy, *problem.audit.notes]), "step.size")


def _check_plain_descent(
    scenario: Scenario, problem: Problem, algorithm: Traits, rule: Plugin
) -> None:
    """An algorithm that takes its own steps is given only their size."""
    remedy = 'Remove it, or use algorithm = "coded".'
    is_default = rule.kind == _PLAIN and not rule.parameters
    if not is_default or scenario.step.momentum:
        cause = f"{algorithm.name} does not support momentum or step rules: it takes its own steps"
        raise ScenarioError(cause, remedy, "step.momentum" if is_default else _PLACE)
    if problem.proximal:
        keys = scenario.problem
        if keys.l1:
            place = "problem.l1"
        elif keys.lower is not None:
            place = "problem.lower"
        else:
            place = "problem.upper"
        raise ScenarioError(f"{algorithm.name} supports neither l1 nor bounds", remedy, place)


def _inverse(curvature: float) -> float:
    if not 1e-300 < curvature < 1e300:
        cause = "the functions are too steep or too flat for a default step size"
        raise ScenarioError(cause, "Scale their weights, or set step.size.", "problem")
    return 1 / curvature
