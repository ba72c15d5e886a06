"""The plan: a scenario with its files read, its choices made and its conditions checked."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from byzopt_algorithms import ALGORITHMS, part_of
from byzopt_algorithms.broadcast.ideal import is_ideal
from byzopt_algorithms.planning import Design, DryRun, Task
from byzopt_algorithms.steps import STEP_RULES
from byzopt_model.bundle import Timing, Traits
from byzopt_model.errors import ScenarioError, listed
from byzopt_model.limits import under_rules
from byzopt_model.network.graph import Graph
from byzopt_model.plugins.family import Plugin, kind_of
from byzopt_model.plugins.packaging import plugins_in
from byzopt_model.steps import Steps
from byzopt_model.vectors import LONG
from byzopt_planner.adversaries import corrupted_agents
from byzopt_planner.assignment import wanted_assignment
from byzopt_planner.dry_run import BRIEF, plan_dry_run
from byzopt_planner.graphs import build_graph
from byzopt_planner.memory import enforce_graph_memory, enforce_run_memory
from byzopt_planner.network import Network, build_network
from byzopt_planner.network.timing import plan_timing
from byzopt_planner.plugins import algorithm_of, algorithm_plugins
from byzopt_planner.problem import Problem, build_problem
from byzopt_planner.scenario.base import PluginTable
from byzopt_planner.scenario.network import ADAPTIVE
from byzopt_planner.scenario.schema import Scenario, changed, file_of
from byzopt_planner.scenario.values import kind_in
from byzopt_planner.steps import plan_steps, step_choices, unused_step_keys

CHECK_LIMIT_S = 30.0
"""The default timeout for deciding a condition on the graph."""

_SMALL = 1e-3
"""The threshold for noting a target with a small spread, and a tolerance too loose for it."""


@dataclass(frozen=True, eq=False)
class Plan:
    scenario: Scenario
    graph: Graph
    """The edges that agents open. The scenario's own graph is its `whole`."""
    problem: Problem
    network: Network
    algorithm: Traits
    design: Design
    steps: Steps
    timing: Timing

    @property
    def digests(self) -> bool:
        return _digests(self.scenario, self.problem)

    @property
    def optimistic(self) -> bool:
        return self.scenario.optimistic and self.design.optimistic_hops > 0

    @property
    def ideal(self) -> bool:
        return is_ideal(self.design.plugins)

    @property
    def adaptive(self) -> bool:
        return self.scenario.network.deadline_ms == ADAPTIVE and self.can_adapt

    @property
    def can_adapt(self) -> bool:
        """Leaving a straggler out could cost the ideal broadcast its honest majority."""
        return self.algorithm.synchronous and not self.ideal

    @property
    def users_protocols(self) -> dict[str, Plugin]:
        """The algorithm and the agreement protocol, by key, where they are not built in."""
        plugins = self.design.plugins
        used = {key: plugins[key] for key in ("algorithm", "agreement") if key in plugins}
        return {key: plugin for key, plugin in used.items() if not plugin.built_in}

    @property
    def notes(self) -> list[str]:
        graph = [f"graph: {note}" for note in self.graph.notes]
        warnings = _warnings(self.scenario, self.algorithm, self.steps, self.problem)
        return [
            *graph,
            *self.problem.notes,
            *self.network.notes,
            *warnings,
            *_unused_fast_paths(self),
        ]


def make_plan(
    scenario: Scenario, check_limit_s: float = CHECK_LIMIT_S, dry_rounds: int = BRIEF
) -> Plan:
    with naming_scenario_file(scenario), np.errstate(all="ignore"), under_rules(scenario.rules):
        algorithm, plugin = algorithm_of(scenario)
        graph = build_graph(scenario.graph, scenario.seed)
        adversaries = len(corrupted_agents(scenario, graph))
        is_dense = not _is_linear(scenario, algorithm)
        if is_dense:
            enforce_graph_memory(graph.n, graph.edge_count, adversaries, _fewer_edges(algorithm))
        problem = build_problem(scenario, graph, algorithm)
        network_on = cache(lambda edges: build_network(scenario.network, edges, scenario.seed))
        if is_dense:
            network_on(graph)  # its mistakes are named before a slow check of the graph
        plugins = algorithm_plugins(scenario) | {"algorithm": plugin}
        dry_run = plan_dry_run(scenario, problem, algorithm, dry_rounds)
        task = _task(scenario, algorithm, plugins, graph, problem, check_limit_s, dry_run)
        design: Design = part_of(algorithm, "plan").plan(task)
        graph = design.used or graph
        enforce_run_memory(graph, adversaries, design.assignment, is_stored=is_dense)
        network = network_on(graph)
        steps = plan_steps(scenario, problem, algorithm, design.assignment, design.decay)
        timing = plan_timing(scenario.network, network, graph, design.traffic)
        return Plan(scenario, graph, problem, network, algorithm, design, steps, timing)


@contextmanager
def naming_scenario_file(scenario: Scenario) -> Iterator[None]:
    """Attributes errors that name no file to the scenario's file."""
    try:
        yield
    except ScenarioError as error:
        file = error.file or file_of(scenario)
        raise ScenarioError(error.cause, error.remedy, error.place, file) from error


def resolved(plan: Plan) -> Scenario:
    """The scenario with every automatic choice written out, so that it yields the same plan.

    An audit that found no optimum stays `auto`, so that a resumed run learns why. So does an
    assignment that may be too large to write out. It depends on nothing but the scenario.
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
        **step_choices(plan.scenario, plan.steps),
        **plan.design.choices,
    }
    if plan.scenario.network.deadline_ms != ADAPTIVE:
        choices["network.deadline_ms"] = round(plan.timing.deadline_s * 1e3, 9)
    if not _is_linear(plan.scenario, plan.algorithm):
        choices["assignment"] = {"matrix": plan.design.assignment.matrix()}
    if plan.problem.table:
        choices["problem.parts"] = len(plan.problem.terms)
    return changed(plan.scenario, choices)


def tolerance_of(scenario: Scenario, problem: Problem, algorithm: Traits) -> float | None:
    """None if there is nothing to bound, and by default if convergence is not guaranteed."""
    keys = scenario.problem
    if not (algorithm.has_step_rule or problem.optimum):
        return None
    converges = algorithm.exact and keys.batch is None and keys.model is None
    return scenario.tolerance if converges or "tolerance" in scenario.model_fields_set else None


def _is_linear(scenario: Scenario, algorithm: Traits) -> bool:
    """Whether nothing in the run may take `n²` memory: neither every edge, nor a matrix."""
    return scenario.combiners and "combiners" in algorithm.keys


def _fewer_edges(algorithm: Traits) -> str:
    option = ", or set combiners = true" if "combiners" in algorithm.keys else ""
    return f"Use a sparser graph{option}."


def _is_portable(scenario: Scenario, problem: Problem) -> bool:
    has_built_in_rule = kind_in(scenario.step.method) in ("auto", *STEP_RULES.built_in)
    return has_built_in_rule and all(each.built_in for each in plugins_in(problem.terms))


def _digests(scenario: Scenario, problem: Problem) -> bool:
    return problem.dimension >= LONG if scenario.digests == "auto" else bool(scenario.digests)


def _task(
    scenario: Scenario,
    algorithm: Traits,
    plugins: dict[str, Any],
    graph: Graph,
    problem: Problem,
    limit_s: float,
    dry_run: DryRun,
) -> Task:
    k = len(problem.terms)
    first, *others = problem.starts
    is_stored = not _is_linear(scenario, algorithm)
    return Task(
        algorithm=algorithm,
        graph=graph,
        f=scenario.f,
        k=k,
        dimension=problem.dimension,
        digests=_digests(scenario, problem),
        starts_differ=any(each is not first and (each != first).any() for each in others),
        non_smooth=problem.non_smooth,
        lipschitz=problem.lipschitz,
        separable=problem.separable,
        case=problem.case,
        magnitude=problem.magnitude,
        portable=_is_portable(scenario, problem),
        assignment=wanted_assignment(scenario.assignment, k, graph, algorithm.mixes, is_stored),
        decay=scenario.step.decay,
        scheduled=scenario.step.schedule is not None,
        keys={key: plugins.get(key, getattr(scenario, key)) for key in algorithm.keys},
        limit_s=limit_s,
        dry_run=dry_run,
        rules=scenario.rules,
    )


def _warnings(
    scenario: Scenario, algorithm: Traits, steps: Steps, problem: Problem
) -> Iterator[str]:
    """Keys that have no effect, and step sizes or tolerances that may mislead.

    These are notes and not errors, so that a sweep can vary the key that they depend on.
    """
    yield from _keys_of_other_algorithms(scenario, algorithm)
    for key, purpose in _unused_keys(scenario, algorithm, steps, problem):
        yield f"{key} is not used: it applies only to {purpose}"
    if algorithm.has_step_rule and steps.too_long(scenario.rounds, problem.curvature):
        formula = "2(1 + momentum)/L" if steps.momentum else "2/L"
        bound = 2 * (1 + steps.momentum) / problem.curvature
        yield f"step.size may diverge: convergence is guaranteed only below {formula} = {bound:.3g}"
    spread = problem.table.spread if problem.table else 0.0
    tolerance = tolerance_of(scenario, problem, algorithm) or 0.0
    if 0 < spread < _SMALL and tolerance > _SMALL * spread:
        yield (
            f"the target varies by only {spread:.2g}, so wrong weights can meet the tolerance of "
            f"{tolerance:g}: set tolerance = {1e-6 * spread:.1g}"
        )


def _unused_keys(
    scenario: Scenario, algorithm: Traits, steps: Steps, problem: Problem
) -> Iterator[tuple[str, str]]:
    """Each key that is set but has no effect, with what it applies to."""
    graph = scenario.graph
    if graph.offsets and graph.kind != "circulant":
        yield "graph.offsets", "a circulant graph"
    if graph.p is not None and graph.kind != "random":
        yield "graph.p", "a random graph"
    if graph.seed is not None and graph.kind != "random":
        yield "graph.seed", "a random graph"
    if graph.agents is not None and graph.edges is None:
        yield "graph.agents", "listed edges"

    keys = scenario.problem
    if "delta" in keys.model_fields_set and not (problem.table and problem.table.uses_delta):
        yield "problem.delta", "the huber loss"
    if "alpha" in keys.model_fields_set and keys.split != "dirichlet":
        yield "problem.alpha", "the dirichlet split"
    if keys.by is not None and keys.split != "column":
        yield "problem.by", "the column split"
    if keys.score_every is not None and keys.test is None:
        yield "problem.score_every", "a problem with a test set"
    if keys.classes and not keys.is_private:
        yield "problem.classes", "private tables"

    yield from unused_step_keys(scenario, steps)

    is_measured = algorithm.has_step_rule or problem.optimum
    if "tolerance" in scenario.model_fields_set and not is_measured:
        yield "tolerance", "a run that has an audit or a total gradient"
    assignment = scenario.assignment
    if assignment.sparsity is not None and assignment.kind not in ("auto", "sparse"):
        yield "assignment.sparsity", "a sparse assignment"


def _unused_fast_paths(plan: Plan) -> Iterator[str]:
    if "optimistic" in plan.algorithm.keys and plan.scenario.optimistic and not plan.optimistic:
        yield "optimistic is not used: it applies only to eig and king, with more than one exchange"
    if plan.scenario.network.deadline_ms == ADAPTIVE and not plan.adaptive:
        subject = "the ideal broadcast" if plan.ideal else plan.algorithm.name
        yield f"network.deadline_ms is not used: {subject} has no deadlines to adapt"


def _keys_of_other_algorithms(scenario: Scenario, algorithm: Traits) -> Iterator[str]:
    for key, field in Scenario.model_fields.items():
        owners = listed(name for name, each in ALGORITHMS.items() if key in each.keys)
        if not owners or key in algorithm.keys:
            continue
        given = getattr(scenario, key)
        if given == field.get_default(call_default_factory=True):
            continue
        if isinstance(given, PluginTable):
            name = Plugin(kind_of(given.kind)).name
            yield f"the {key} {name} is not used: {key}s apply only to {owners}"
        else:
            yield f"{key} is not used: it applies only to {owners}"
