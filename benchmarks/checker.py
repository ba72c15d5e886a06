"""How long Condition 1 takes to decide. From density 0.1 on, a random graph is the first draw in
which every agent has more than `2f` in-neighbours."""

import time
from collections.abc import Iterator
from itertools import count

import numpy as np

from benchmarks.harness.figures import Figure, InvalidRun, format_quantity
from byzopt_algorithms.trimmed.condition_one.decision import decide
from byzopt_algorithms.trimmed.condition_one.fast_checks import in_degrees
from byzopt_model.network.graph import Graph
from byzopt_planner.plan import CHECK_LIMIT_S

_ANSWERS = {True: "holds", False: "fails", None: "undecided"}


def measure(quick: bool) -> Iterator[Figure]:
    for name, graph, f, expected in _cases(quick):
        start_time = time.perf_counter()
        holds = decide(graph, f, 1, CHECK_LIMIT_S).holds
        elapsed_ms = 1e3 * (time.perf_counter() - start_time)
        figure = f"{_ANSWERS[holds]}, in {format_quantity(elapsed_ms, 'ms')}"
        if holds is not None and expected is not None and holds != expected:
            raise InvalidRun(f"{name}: Condition 1 was wrongly decided: {_ANSWERS[holds]}")
        case = f"{name}, {graph.n:,} agents, {len(graph.edges):,} edges, f = {f}"
        yield Figure(case, figure, f"decided in {CHECK_LIMIT_S:g} s", holds is not None)


def _cases(quick: bool) -> Iterator[tuple[str, Graph, int, bool | None]]:
    """Yields a name, a graph, `f`, and the expected answer where the degrees determine it."""
    f = 2
    sparse = _random_digraph(100, 0.05)
    expected = False if in_degrees(sparse).min() <= 2 * f else None
    yield "Random, density 0.05", sparse, f, expected
    for density in (0.5,) if quick else (0.1, 0.12, 0.15, 0.2, 0.3, 0.5):
        # An in-degree of at most 2f refutes the condition at once, leaving no search to time.
        draws = (_random_digraph(100, density, seed) for seed in count())
        graph = next(graph for graph in draws if in_degrees(graph).min() > 2 * f)
        yield f"Random, density {density}", graph, f, None
    for n in (100,) if quick else (100, 500, 2_000):
        yield "Complete", _random_digraph(n, 1), (n - 1) // 3, True


def _random_digraph(n: int, density: float, seed: int = 0) -> Graph:
    edges = np.argwhere(np.random.default_rng(seed).random((n, n)) < density)
    return Graph.of([str(agent) for agent in range(n)], edges)
