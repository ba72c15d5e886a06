import math
import random
import subprocess
import sys
from collections import Counter
from functools import cache, reduce
from itertools import combinations, permutations, product

import numpy as np
import pytest

from byzopt_algorithms.trimmed.condition_one import fast_checks, program, search
from byzopt_algorithms.trimmed.condition_one.decision import Decision, Witness, decide
from byzopt_algorithms.trimmed.condition_one.witness import refutes
from byzopt_model.network.graph import Graph


def graph_of(n, edges):
    return Graph.of([str(agent) for agent in range(n)], list(edges))


def complete(n):
    return graph_of(n, permutations(range(n), 2))


def ring(n, reach):
    steps = [step for step in range(-reach, reach + 1) if step]
    return graph_of(n, ((agent, (agent + step) % n) for agent in range(n) for step in steps))


def seeded_digraph(seed, n, degrees):
    """Each agent's number of senders is drawn from `degrees`; some graphs form two clusters."""
    rng = random.Random(seed)
    clustering = rng.choice([0, 0.5, 2])
    edges = []
    for agent in range(n):
        others = [other for other in range(n) if other != agent]
        others.sort(key=lambda other: rng.random() + clustering * ((other + agent) % 2))
        edges += [(sender, agent) for sender in others[: rng.choice(degrees)]]
    return graph_of(n, edges)


def smallest_source(graph, f):
    """The fewest agents that reach all others, over the reduced graphs of the definition.

    Losing an edge adds no path, so the graphs that lose all the edges they may are enough.
    At f = 2 exactly two agents are faulty: with fewer there are billions of reduced graphs.
    """
    smallest = graph.n
    sizes = range(f + 1) if f < 2 else [f]
    for faulty in (some for size in sizes for some in combinations(range(graph.n), size)):
        honest = [agent for agent in range(graph.n) if agent not in faulty]
        choices = []
        for agent in honest:
            senders = [sender for sender in graph.senders[agent] if sender not in faulty]
            remaining = combinations(senders, max(0, len(senders) - f))
            choices.append(
                np.array([sum(1 << a for a in (agent, *some)) for some in remaining], "u1")
            )
        # One axis for each agent's choice, so one entry for each reduced graph. Then Warshall.
        reached_by = dict(zip(honest, np.meshgrid(*choices, sparse=True), strict=True))
        for via, agent in product(honest, honest):
            reached_by[agent] = reached_by[agent] | (reached_by[agent] >> via & 1) * reached_by[via]
        source = reduce(np.bitwise_and, reached_by.values())
        smallest = min(smallest, int(np.bitwise_count(source).min()))
        if not smallest:
            break
    return smallest


FAMILIES = {
    0: [(6, [0, 1, 1, 1, 2, 3])] * 60,
    1: [(5, [2, 3, 3, 4, 4, 4])] * 15 + [(6, [3, 4])] * 25 + [(8, [3, 3, 4])] * 25,
    2: [(7, [4, 5, 6, 6, 6, 6])] * 5 + [(8, [5, 6])] * 5 + [(8, [6, 6, 6, 7])] * 14,
}


@cache
def enumerated(f):
    graphs = [seeded_digraph(seed, *family) for seed, family in enumerate(FAMILIES[f])]
    return [(graph, smallest_source(graph, f)) for graph in graphs]


def assert_refutes(graph, f, sparsity, witness):
    named = [agent for part in (witness.faulty, *witness.groups) for agent in part]
    assert len(named) == len(set(named)) and len(witness.faulty) <= f
    for group in witness.groups:
        assert max(len({*graph.senders[a]} - {*group, *witness.faulty}) for a in group) <= f
    assert len(witness.groups) == 2 or len(witness.groups[0]) < max(f + 1, sparsity)


@pytest.mark.slow
@pytest.mark.parametrize("f", FAMILIES)
def test_the_checker_equals_the_definition_by_reduced_graphs(f):
    outcomes = Counter()
    for graph, smallest in enumerated(f):
        for sparsity in range(1, graph.n + 2):
            decision = decide(graph, f, sparsity)
            assert decision.holds == (smallest >= max(f + 1, sparsity))
            if decision.holds:
                assert decision.witness is None
            else:
                assert_refutes(graph, f, sparsity, decision.witness)
            outcomes[decision.holds] += 1
    assert min(outcomes[True], outcomes[False]) >= len(FAMILIES[f]) / 2


@pytest.mark.slow
@pytest.mark.parametrize("f", [1, 2])
def test_the_integer_program_alone_equals_the_definition(f):
    outcomes = Counter()
    for graph, smallest in enumerated(f)[::3]:
        for needed in (f + 1, f + 3):
            half = (graph.n - f) // 2
            witness = program.solve(graph.n, graph.edges, f, needed - 1, half, math.inf)
            assert (witness is None) == (smallest >= needed)
            if witness:
                assert_refutes(graph, f, needed, witness)
            outcomes[len(witness.groups) if witness else 0] += 1
    assert outcomes[0] and outcomes[1] and outcomes[2]


@pytest.mark.slow
def test_program_search_and_counting_agree_on_graphs_too_large_to_enumerate():
    outcomes = Counter()
    for seed in range(14):
        graph = seeded_digraph(seed, 12, [4, 5] if seed % 2 else [3, 4])
        witness = program.solve(graph.n, graph.edges, 1, 1, 5, math.inf)
        assert decide(graph, 1, 1).holds == (witness is None)
        assert (search.search(graph, 1, 1, 5, math.inf) is None) == (witness is None)
        assert not (witness and fast_checks.never_splits(graph, 1, math.inf))
        outcomes[witness is None] += 1
    assert min(outcomes[True], outcomes[False]) >= 4


@pytest.mark.slow
@pytest.mark.parametrize("holds", [True, False])
def test_the_solver_answers_from_its_own_process_and_prints_nothing(holds, monkeypatch, capfd):
    monkeypatch.setattr(search, "STEPS", 0)
    monkeypatch.setattr(fast_checks, "MAX_PAIRWISE_AGENTS", 0)
    graph = next(g for g, smallest in enumerated(1) if g.n == 8 and (smallest >= 2) == holds)
    assert decide(graph, 1, 1, seconds=math.inf).holds is holds
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("f", range(4))
def test_a_complete_graph_meets_the_bound_on_n_exactly(f):
    for n in range(1, 14):
        graph = complete(n)
        for sparsity in range(1, n + 2):
            decision = decide(graph, f, sparsity, seconds=0)
            assert decision.holds == (n >= max(sparsity + 2 * f, 3 * f + 1))
            if not decision.holds:
                assert_refutes(graph, f, sparsity, decision.witness)


def test_the_bound_on_n_follows_from_the_definition():
    assert [smallest_source(complete(n), 1) for n in (3, 4, 5, 6)] == [0, 2, 3, 4]


def test_a_group_of_at_most_f_agents_comes_with_the_rest_as_a_second():
    witness = decide(ring(6, 1), 1, 1).witness
    assert len(witness.groups) == 2
    assert sorted([*witness.faulty, *witness.groups[0], *witness.groups[1]]) == list(range(6))


def test_without_faults_a_long_chain_has_its_head_as_the_source():
    chain = graph_of(7_000, ((agent + 1, agent) for agent in range(6_999)))
    assert decide(chain, 0, 1) == Decision(True)
    assert decide(chain, 0, 2) == Decision(False, Witness((), ((6_999,),)))


@pytest.mark.parametrize(
    "witness",
    [
        Witness((0, 1), ((2,), (3,))),
        Witness((0,), ((1,), (2, 3))),
        Witness((0,), ((1, 2), (2, 3))),
        Witness((0,), ((1, 2),)),
        Witness((0,), ((), (1, 2, 3))),
    ],
    ids=["too many faulty", "not closed", "overlapping", "large enough", "empty"],
)
def test_a_false_witness_is_rejected(witness):
    assert not refutes(complete(4), 1, 1, witness)


@pytest.mark.parametrize("seconds", [0, 1])
def test_after_a_timeout_the_answer_is_undecided(seconds):
    assert decide(seeded_digraph(1, 1_000, [100]), 25, 1, seconds) == Decision(None)


def test_small_graphs_are_planned_without_loading_scipy_or_networkx():
    script = """
import sys
from byzopt_algorithms.broadcast.routes import find_routes
from byzopt_algorithms.tolerance import largest_f
from byzopt_model.network.graph import Graph
pairs = [(agent, (agent + step) % 12) for agent in range(12) for step in (1, 2, 3)]
graph = Graph.of(list("abcdefghijkl"), pairs, undirected=True)
find_routes(graph, 1), largest_f(graph)
print({"scipy", "networkx"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
