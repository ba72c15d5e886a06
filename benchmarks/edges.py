"""What a `trimmed` round on a sparse random graph costs the simulator, at ten times the edges."""

import time
from collections.abc import Iterator
from functools import partial

from benchmarks.harness.figures import Figure, amount
from benchmarks.harness.pairs import compare
from benchmarks.harness.runs import simulated_round_ms
from benchmarks.harness.scenarios import scenario
from byzopt_deploy.cluster import deal
from byzopt_model.planning.plan import make_plan

_ROUNDS = 5


def measure(quick: bool) -> Iterator[Figure]:
    n, senders, turns = (130, 12, 1) if quick else (1_000, 14, 3)
    trials = []
    for degree in (senders, 10 * senders):
        graph = {"kind": "random", "n": n, "p": degree / (n - 1)}
        began = time.perf_counter()
        plan = make_plan(scenario("trimmed", n, _ROUNDS, graph=graph))
        trials.append(partial(simulated_round_ms, deal(plan, recorded=False)))
        name = f"Planning for {n:,} agents and {len(plan.graph.edges):,} edges"
        yield Figure(name, amount(time.perf_counter() - began, "s"))
    sparse, dense = trials
    yield compare(turns, dense, sparse).figure("A round, at ten times the edges", "ms", 12)
