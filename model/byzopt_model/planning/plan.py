"""The plan: a scenario with its files read, its choices made and its conditions checked."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from byzopt_model import limits
from byzopt_model.bundle import Timing
from byzopt_model.codes import sparsity
from byzopt_model.conditions.condition_one import Decision, decide
from byzopt_model.errors import ScenarioError
from byzopt_model.graph import Graph
from byzopt_model.planning import assumptions
from byzopt_model.planning.assignments import build_assignment
from byzopt_model.planning.broadcast import Broadcast, frame_bytes, plan_broadcast
from byzopt_model.planning.certificate import Code, choose_code
from byzopt_model.planning.graphs import build_graph
from byzopt_model.planning.network import Network, build_network, plan_timing
from byzopt_model.planning.problem import Problem, build_problem
from byzopt_model.planning.remarks import remarks
from byzopt_model.scenario.schema import Scenario, changed, file_of
from byzopt_model.steps import Steps
from byzopt_model.vectors import Matrix

CHECK_LIMIT_S = 30.0
"""How long Condition 1 may take to decide, unless the user says otherwise."""


@dataclass(frozen=True, eq=False)
class CodedPlan:
    code: Code
    broadcast: Broadcast


@dataclass(frozen=True, eq=False)
class Plan:
    scenario: Scenario
    graph: Graph
    problem: Problem
    network: Network
    assignment: Matrix
    steps: Steps
    timing: Timing
    algorithm: CodedPlan | Decision
    """For `trimmed`, whether Condition 1 holds."""
    flaws: list[ScenarioError]
    """Failed conditions, which refuse a run unless it is forced."""
    unmet: list[str]
    """Failed assumptions, which do not."""

    @property
    def notes(self) -> list[str]:
        graph = [f"graph: {note}" for note in self.graph.notes]
        own = remarks(self.scenario, self.steps, self.problem.curvature)
        return [*graph, *self.problem.notes, *self.network.notes, *own]


def make_plan(scenario: Scenario, check_limit_s: float = CHECK_LIMIT_S) -> Plan:
    with blaming(scenario), np.errstate(all="ignore"):
        graph = build_graph(scenario.graph, scenario.seed)
        problem = build_problem(scenario, graph)
        network = build_network(scenario.network, graph)
        if scenario.algorithm == "coded":
            return _plan_coded(scenario, graph, problem, network)
        return _plan_trimmed(scenario, graph, problem, network, check_limit_s)


@contextmanager
def blaming(scenario: Scenario) -> Iterator[None]:
    """Refusals that name no other file are about the scenario's."""
    try:
        yield
    except ScenarioError as error:
        file = error.file or file_of(scenario)
        raise ScenarioError(error.cause, error.remedy, error.place, file) from error


def resolved(plan: Plan) -> Scenario:
    """The scenario with every automatic choice written out, so that it plans the same again."""
    choices: dict[str, Any] = {
        "algorithm": plan.scenario.algorithm,
        "f": plan.scenario.f,
        "rounds": plan.scenario.rounds,
        "tolerance": plan.scenario.tolerance,
        "seed": plan.scenario.seed,
        "dimension": plan.problem.dimension,
        "assignment": {"matrix": plan.assignment},
        "step.size": plan.steps.size,
        "step.decay": plan.steps.decay,
        "network.deadline_ms": round(plan.timing.deadline_s * 1e3, 9),
    }
    if plan.problem.rows:
        choices["problem.parts"] = len(plan.problem.terms)
    if isinstance(plan.algorithm, CodedPlan):
        choices["agreement"] = plan.algorithm.broadcast.agreement
        choices["decoder"] = plan.algorithm.code.decoder
    return changed(plan.scenario, choices)


def _plan_coded(scenario: Scenario, graph: Graph, problem: Problem, network: Network) -> Plan:
    f, k = scenario.f, len(problem.terms)
    broadcast = plan_broadcast(graph, f, scenario.agreement, problem.dimension)
    code = choose_code(scenario.assignment, scenario.decoder, k, graph, f)
    steps = Steps(scenario.step.size or _inverse(problem.curvature), scenario.step.decay or 0.0)
    sizes = (broadcast.hops, broadcast.frame_bytes, broadcast.entries)
    timing = plan_timing(scenario.network, network, graph, *sizes)
    flaws = assumptions.coded_flaws(problem, graph.n, f)
    flaws += [flaw for flaw in (broadcast.flaw, code.flaw) if flaw]
    algorithm = CodedPlan(code, broadcast)
    return Plan(
        scenario, graph, problem, network, code.assignment, steps, timing, algorithm, flaws, []
    )


def _plan_trimmed(
    scenario: Scenario, graph: Graph, problem: Problem, network: Network, check_limit_s: float
) -> Plan:
    f, step = scenario.f, scenario.step
    if step.method != "gradient":
        remedy = 'Remove it, or use algorithm = "coded".'
        raise ScenarioError("Algorithm 2 keeps no momentum", remedy, "step.method")
    assignment = build_assignment(scenario.assignment, len(problem.terms), graph, f)
    steepest = float((np.array(problem.curvatures) @ assignment).max())
    steps = Steps(step.size or _inverse(steepest), 0.6 if step.decay is None else step.decay)
    largest = frame_bytes(1, 1, problem.dimension)
    limits.FRAME_BYTES.enforce(largest, "Use fewer coordinates.", "dimension")
    timing = plan_timing(scenario.network, network, graph, 1, largest, len(graph.edges))
    decision = decide(graph, f, sparsity(assignment), check_limit_s)
    flaws = assumptions.trimmed_flaws(decision, graph, f, assignment)
    unmet = assumptions.trimmed_unmet(decision, problem, steps)
    return Plan(
        scenario, graph, problem, network, assignment, steps, timing, decision, flaws, unmet
    )


def _inverse(curvature: float) -> float:
    if not 1e-300 < curvature < 1e300:
        remedy = "Scale their weights, or give step.size."
        raise ScenarioError("they are too steep or too flat for a default step", remedy, "problem")
    return 1 / curvature
