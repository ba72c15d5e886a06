"""The real time to simulate a `trimmed` round on a sparse random graph, excluding planning."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness.figures import Figure
from benchmarks.harness.pairs import compare
from benchmarks.harness.runs import simulated_round_ms
from benchmarks.harness.scenarios import scenario
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan

_ROUNDS = 5
_CHECK_LIMIT_S = 1.0
"""Condition 1 is slow to decide on the sparser graph, and the run does not need the answer."""


def measure(quick: bool) -> Iterator[Figure]:
    n = 130 if quick else 1_000
    sparse_degree = 12 if quick else 14
    repetitions = 1 if quick else 3
    trials = []
    edges = []
    for degree in (sparse_degree, 10 * sparse_degree):
        graph = {"kind": "random", "n": n, "p": degree / (n - 1)}
        plan = make_plan(scenario("trimmed", n, _ROUNDS, graph=graph), _CHECK_LIMIT_S)
        trials.append(partial(simulated_round_ms, build_cluster(plan, recorded=False)))
        edges.append(len(plan.graph.edges))
    sparse, dense = trials
    name = f"A round of {n:,} agents, on {edges[1]:,} edges against {edges[0]:,}"
    yield compare(repetitions, dense, sparse).figure(name, "ms", 12)
