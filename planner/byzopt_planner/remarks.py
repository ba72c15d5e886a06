"""Keys that do nothing where they stand, and steps or tolerances that may mislead.

They are noted and not refused, so that a sweep can vary the key that they depend on.
"""

from collections.abc import Iterator

from byzopt_algorithms import ALGORITHMS
from byzopt_model.bundle import Algorithm
from byzopt_model.errors import listed
from byzopt_model.plugins.family import Plugin, kind_of
from byzopt_model.steps import Steps
from byzopt_planner.goal import tolerance_of
from byzopt_planner.problem import Problem
from byzopt_planner.scenario.base import PluginTable
from byzopt_planner.scenario.schema import Scenario

_SMALL = 1e-3
"""A target that varies by less is small, and a tolerance above this share of it is loose."""


def remarks(
    scenario: Scenario, algorithm: Algorithm, steps: Steps, problem: Problem
) -> Iterator[str]:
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
