from itertools import combinations

import networkx as nx
import pytest

from byzopt_algorithms.broadcast.plan import explain_shortage
from byzopt_algorithms.broadcast.routes import Shortage
from byzopt_algorithms.tolerance import largest_f
from byzopt_algorithms.trimmed.condition_one.decision import Witness
from byzopt_algorithms.trimmed.condition_one.witness import explain_witness
from byzopt_model.network.graph import Graph


def named(network):
    return Graph.of([f"a{agent}" for agent in range(len(network))], list(network.edges), True)


def max_faults(tolerances):
    return tolerances["coded"].max_f, tolerances["trimmed"].max_f


@pytest.mark.parametrize("n", [1, 3, 4, 9, 10, 23, 200])
def test_a_complete_graph_tolerates_just_under_a_third(n):
    tolerances = largest_f(named(nx.complete_graph(n)), seconds=0)
    assert max_faults(tolerances) == ((n - 1) // 3,) * 2
    assert all(tolerance.obstacle.decided for tolerance in tolerances.values())


def test_sparsity_limits_only_the_trimmed_algorithm():
    graph = named(nx.complete_graph(13))
    assert max_faults(largest_f(graph, sparsity=9)) == (4, 2)
    assert max_faults(largest_f(graph, sparsity=14)) == (4, None)


def test_matched_cliques_can_relay_but_not_trim():
    cliques = [*combinations(range(5), 2), *combinations(range(5, 10), 2)]
    tolerances = largest_f(named(nx.Graph(cliques + [(agent, agent + 5) for agent in range(5)])))
    assert max_faults(tolerances) == (2, 0)
    assert len(tolerances["trimmed"].obstacle.refutation.witness["groups"]) == 2
    assert "only 5 disjoint paths where f = 3 needs 7" in tolerances["coded"].obstacle.reason


def test_a_disconnected_graph_tolerates_nothing():
    tolerances = largest_f(named(nx.Graph([(0, 1), (2, 3)])))
    assert max_faults(tolerances) == (None, None)
    assert tolerances["coded"].obstacle.reason.startswith("there is no path from a")


def test_an_f_whose_check_times_out_is_not_claimed():
    for tolerance in largest_f(named(nx.circulant_graph(40, [1, 2, 3])), seconds=0).values():
        obstacle = tolerance.obstacle
        assert (tolerance.max_f, obstacle.decided, obstacle.refutation) == (0, False, None)
        assert "f = 1 is undecided" in obstacle.reason


def test_a_shortage_names_the_pair_and_the_cut():
    assert explain_shortage(named(nx.cycle_graph(4)), 1, Shortage(0, 2, 2, (1, 3))) == (
        "every path from a0 to a2 passes through one of a1 and a3, "
        "so there are only 2 disjoint paths where f = 1 needs 3"
    )


def test_a_witness_names_the_faulty_agents_and_the_groups():
    graph = named(nx.cycle_graph(30))
    split = explain_witness(graph, 1, 1, Witness((1,), ((0,), tuple(range(2, 30)))))
    assert split.startswith("Condition 1 fails: if a1 is faulty, the groups {a0} and {a2, a3, ")
    assert "a9 and 20 more}" in split
    small = explain_witness(graph, 1, 5, Witness((), ((0, 1),)))
    assert "{a0 and a1} can be cut off" in small
    assert small.endswith("2 agents where an assignment of sparsity 5 needs 5")
