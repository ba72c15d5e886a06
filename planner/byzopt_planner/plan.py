"""The plan: a scenario with its files read, its choices made and its conditions checked."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from byzopt_algorithms import ALGORITHMS, part_of
from byzopt_algorithms.planning import Design, Task
from byzopt_model.bundle import Algorithm, Timing
from byzopt_model.errors import ScenarioError
from byzopt_model.graph import Graph
from byzopt_model.steps import Steps
from byzopt_model.vectors import LONG
from byzopt_planner.assignment import wanted_assignment
from byzopt_planner.goal import tolerance_of
from byzopt_planner.graphs import build_graph
from byzopt_planner.network import Network, build_network
from byzopt_planner.plugins import algorithm_plugins
from byzopt_planner.problem import Problem, build_problem
from byzopt_planner.remarks import remarks
from byzopt_planner.scenario.schema import Scenario, changed, file_of
from byzopt_planner.steps import plan_steps
from byzopt_planner.timing import plan_timing

CHECK_LIMIT_S = 30.0
"""How long a condition on the graph may take to decide, unless the user says otherwise."""


@dataclass(frozen=True, eq=False)
class Plan:
    scenario: Scenario
    graph: Graph
    problem: Problem
    network: Network
    algorithm: Algorithm
    design: Design
    steps: Steps
    timing: Timing

    @property
    def digests(self) -> bool:
        return _digests(self.scenario, self.problem)

    @property
    def notes(self) -> list[str]:
        graph = [f"graph: {note}" for note in self.graph.notes]
        own = remarks(self.scenario, self.algorithm, self.steps, self.problem)
        return [*graph, *self.problem.notes, *self.network.notes, *own]


def make_plan(scenario: Scenario, check_limit_s: float = CHECK_LIMIT_S) -> Plan:
    with blaming(scenario), np.errstate(all="ignore"):
        algorithm = ALGORITHMS[scenario.algorithm]
        graph = build_graph(scenario.graph, scenario.seed)
        problem = build_problem(scenario, graph, algorithm)
        network = build_network(scenario.network, graph)
        task = _task(scenario, algorithm, graph, problem, check_limit_s)
        design: Design = part_of(algorithm, "plan").plan(task)
        steps = plan_steps(scenario, problem, algorithm, design)
        timing = plan_timing(scenario.network, network, graph, design.traffic)
        return Plan(scenario, graph, problem, network, algorithm, design, steps, timing)


@contextmanager
def blaming(scenario: Scenario) -> Iterator[None]:
    """Refusals that name no other file are about the scenario's."""
    try:
        yield
    except ScenarioError as error:
        file = error.file or file_of(scenario)
        raise ScenarioError(error.cause, error.remedy, error.place, file) from error


def resolved(plan: Plan) -> Scenario:
    """The scenario with every automatic choice written out, so that it plans the same again.

    An audit that found no optimum stays `auto`, so that a resumed run learns why.
    """
    choices: dict[str, Any] = {
        "algorithm": plan.scenario.algorithm,
        "f": plan.scenario.f,
        "rounds": plan.scenario.rounds,
        "audit": True if plan.problem.optimum else plan.scenario.audit,
        "tolerance": tolerance_of(plan.scenario, plan.problem, plan.algorithm),
        "seed": plan.scenario.seed,
        "dimension": plan.problem.dimension,
        "digests": plan.digests,
        "assignment": {"matrix": plan.design.assignment},
        "step.method": plan.steps.method,
        "step.size": plan.steps.size or None,
        "step.memory": plan.steps.memory or None,
        "step.decay": plan.steps.decay,
        "network.deadline_ms": round(plan.timing.deadline_s * 1e3, 9),
        **plan.design.choices,
    }
    if plan.problem.table:
        choices["problem.parts"] = len(plan.problem.terms)
    return changed(plan.scenario, choices)


def _digests(scenario: Scenario, problem: Problem) -> bool:
    return problem.dimension >= LONG if scenario.digests == "auto" else bool(scenario.digests)


def _task(
    scenario: Scenario, algorithm: Algorithm, graph: Graph, problem: Problem, limit_s: float
) -> Task:
    k, (first, *others) = len(problem.terms), problem.starts
    plugins = algorithm_plugins(scenario)
    return Task(
        graph=graph,
        f=scenario.f,
        k=k,
        dimension=problem.dimension,
        digests=_digests(scenario, problem),
        starts_differ=any(each is not first and (each != first).any() for each in others),
        kinked=problem.kinked,
        lipschitz=problem.lipschitz,
        separable=problem.separable,
        case=problem.case,
        magnitude=problem.magnitude,
        assignment=wanted_assignment(scenario.assignment, k, graph, algorithm.mixes),
        decay=scenario.step.decay,
        keys={key: plugins.get(key) or getattr(scenario, key) for key in algorithm.keys},
        limit_s=limit_s,
    )
