"""How long Condition 1 takes to decide. Run as `python -m benchmarks.checker`."""

import time
from collections.abc import Iterator
from itertools import count

import numpy as np
from rich.console import Console
from rich.table import Table

from byzopt_model.conditions.condition_one import decide
from byzopt_model.conditions.quick import in_degrees
from byzopt_model.graph import Graph

ANSWERS = {True: "holds", False: "fails", None: "undecided"}


def random_digraph(n: int, density: float, seed: int = 0) -> Graph:
    edges = np.argwhere(np.random.default_rng(seed).random((n, n)) < density)
    return Graph.of([str(agent) for agent in range(n)], edges)


def cases() -> Iterator[tuple[str, Graph, int]]:
    f = 2
    yield "random, density 0.05", random_digraph(100, 0.05), f
    for density in (0.1, 0.12, 0.15, 0.2, 0.3, 0.5):
        # An agent with at most 2f senders settles the matter at once, and would time nothing.
        draws = (random_digraph(100, density, seed) for seed in count())
        graph = next(graph for graph in draws if in_degrees(graph).min() > 2 * f)
        yield f"random, density {density}", graph, f
    for n in (100, 500, 2_000):
        yield "complete", random_digraph(n, 1), (n - 1) // 3


def main() -> None:
    table = Table("graph", "agents", "edges", "f", "Condition 1", "seconds")
    table.caption = "From density 0.1 on: the first draw in which everyone has over 2f senders."
    for name, graph, f in cases():
        start = time.perf_counter()
        answer = ANSWERS[decide(graph, f, sparsity=1).holds]
        seconds = time.perf_counter() - start
        table.add_row(
            name, f"{graph.n:,}", f"{len(graph.edges):,}", str(f), answer, f"{seconds:.3f}"
        )
    Console().print(table)


if __name__ == "__main__":
    main()
