"""Keys that do nothing where they stand, and steps that may diverge.

They are noted and not refused, so that a sweep can vary the key that they depend on.
"""

from collections.abc import Iterator

from byzopt_model.scenario.schema import Scenario
from byzopt_model.steps import Steps


def remarks(scenario: Scenario, steps: Steps, curvature: float) -> Iterator[str]:
    graph, coded = scenario.graph, scenario.algorithm == "coded"
    only_for = {
        "agreement": ("coded", scenario.agreement == "auto" or coded),
        "decoder": ("coded", scenario.decoder == "auto" or coded),
        "graph.offsets": ("a circulant graph", not graph.offsets or graph.kind == "circulant"),
        "graph.p": ("a random graph", graph.p is None or graph.kind == "random"),
        "graph.seed": ("a random graph", graph.seed is None or graph.kind == "random"),
        "graph.agents": ("listed edges", graph.agents is None or graph.edges is not None),
        "problem.delta": (
            "the huber loss",
            "delta" not in scenario.problem.model_fields_set or scenario.problem.loss == "huber",
        ),
        "assignment.sparsity": (
            "a sparse assignment",
            scenario.assignment.sparsity is None or scenario.assignment.kind in ("auto", "sparse"),
        ),
    }
    for key, (user, fine) in only_for.items():
        if not fine:
            yield f"{key} is not used: it is for {user}"
    if coded and steps.too_long(scenario.rounds, curvature):
        yield f"step.size may diverge: it is sure to converge only below 2/L = {2 / curvature:.3g}"
