"""The plan: a scenario with its files read, its choices made and its conditions checked."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from byzopt_algorithms import ALGORITHMS, part_of
from byzopt_algorithms.planning import Design, Task
from byzopt_model.bundle import Algorithm, Timing
from byzopt_model.errors import ScenarioError, listed
from byzopt_model.network.graph import Graph
from byzopt_model.plugins.family import Plugin, kind_of
from byzopt_model.steps import Steps
from byzopt_model.vectors import LONG
from byzopt_planner.assignment import wanted_assignment
from byzopt_planner.graphs import build_graph
from byzopt_planner.network import Network, build_network
from byzopt_planner.plugins import algorithm_plugins
from byzopt_planner.problem import Problem, build_problem
from byzopt_planner.scenario.base import PluginTable
from byzopt_planner.scenario.schema import Scenario, changed, file_of
from byzopt_planner.steps import plan_steps
from byzopt_planner.timing import plan_timing

CHECK_LIMIT_S = 30.0
"""How long a condition on the graph may take to decide, unless the user says otherwise."""

_SMALL = 1e-3
"""A target that varies by less is small, and a tolerance above this share of it is loose."""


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
        own = _remarks(self.scenario, self.algorithm, self.steps, self.problem)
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


def tolerance_of(scenario: Scenario, problem: Problem, algorithm: Algorithm) -> float | None:
    """None where there is nothing for it to bound, and by default where no optimum is promised."""
    keys = scenario.problem
    if not (algorithm.lockstep or problem.optimum):
        return None
    promised = algorithm.exact and keys.batch is None and keys.model is None
    return scenario.tolerance if promised or "tolerance" in scenario.model_fields_set else None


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


def _remarks(
    scenario: Scenario, algorithm: Algorithm, steps: Steps, problem: Problem
) -> Iterator[str]:
    """Keys that do nothing where they stand, and steps or tolerances that may mislead.

    They are noted and not refused, so that a sweep can vary the key that they depend on.
    """
    graph, keys, step, curvature = (
        scenario.graph,
        scenario.problem,
        scenario.step,
        problem.curvature,
    )
    yield from _for_other_algorithms(scenario, algorithm)
    only_for = {
        "graph.offsets": ("a circulant graph", not graph.offsets or graph.kind == "circulant"),
        "graph.p": ("a random graph", graph.p is None or graph.kind == "random"),
        "graph.seed": ("a random graph", graph.seed is None or graph.kind == "random"),
        "graph.agents": ("listed edges", graph.agents is None or graph.edges is not None),
        "problem.delta": (
            "the huber loss",
            "delta" not in keys.model_fields_set or keys.loss == "huber",
        ),
        "problem.alpha": (
            "the dirichlet split",
            "alpha" not in keys.model_fields_set or keys.split == "dirichlet",
        ),
        "problem.by": ("the column split", keys.by is None or keys.split == "column"),
        "problem.classes": ("private tables", not keys.classes or keys.is_private),
        "step.memory": ("lbfgs", not step.memory or bool(steps.memory)),
        "step.momentum": ("the gradient method", not step.momentum or bool(steps.momentum)),
        "step.decay": ("the methods that do not search", not step.decay or not steps.memory),
        "tolerance": (
            "a run that has an audit or a total gradient",
            "tolerance" not in scenario.model_fields_set
            or algorithm.lockstep
            or bool(problem.optimum),
        ),
        "assignment.sparsity": (
            "a sparse assignment",
            scenario.assignment.sparsity is None or scenario.assignment.kind in ("auto", "sparse"),
        ),
    }
    for key, (user, fine) in only_for.items():
        if not fine:
            yield f"{key} is not used: it is for {user}"
    if algorithm.lockstep and steps.too_long(scenario.rounds, curvature):
        bound = f"{'2(1 + momentum)' if steps.momentum else 2}/L"
        most = 2 * (1 + steps.momentum) / curvature
        yield f"step.size may diverge: it is sure to converge only below {bound} = {most:.3g}"
    spread = problem.table.spread if problem.table else 0.0
    tolerance = tolerance_of(scenario, problem, algorithm) or 0.0
    if 0 < spread < _SMALL and tolerance > _SMALL * spread:
        yield (
            f"the target varies by only {spread:.2g}, so wrong weights can meet the tolerance of "
            f"{tolerance:g}: set tolerance = {1e-6 * spread:.1g}"
        )


def _for_other_algorithms(scenario: Scenario, algorithm: Algorithm) -> Iterator[str]:
    for key, field in Scenario.model_fields.items():
        users = listed(name for name, each in ALGORITHMS.items() if key in each.keys)
        given = getattr(scenario, key)
        if (
            not users
            or key in algorithm.keys
            or given == field.get_default(call_default_factory=True)
        ):
            continue
        if isinstance(given, PluginTable):
            name = Plugin(kind_of(given.kind)).name
            yield f"the {key} {name} is not used: {key}s are for {users}"
        else:
            yield f"{key} is not used: it is for {users}"
