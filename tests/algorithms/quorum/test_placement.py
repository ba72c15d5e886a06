"""Holders and fans, against their definitions."""

import random
from itertools import combinations, pairwise

import networkx as nx
import numpy as np
import pytest

import byzopt
from byzopt_algorithms.quorum.fans import fans_from
from byzopt_algorithms.quorum.placement import place
from byzopt_algorithms.tolerance import largest_f
from byzopt_model.network.graph import Graph
from tests.scenarios import quorum, simulate


def random_graph(seed, n=8):
    network = nx.gnp_random_graph(n, random.Random(seed).uniform(0.4, 0.9), seed, directed=True)
    return network, Graph.of(list(map(str, range(n))), list(network.edges))


def has_fan(network, holders, agent):
    joined = network.copy()
    joined.add_edges_from(("source", holder) for holder in holders)
    return nx.node_connectivity(joined, "source", agent) >= len(holders)


@pytest.mark.parametrize("seed", range(25))
def test_fans_are_disjoint_paths_and_exist_exactly_where_a_flow_does(seed):
    network, graph = random_graph(seed)
    holders = random.Random(seed).sample(range(8), 3)
    fans = fans_from(graph, holders, 1)
    others = set(range(8)) - set(holders)
    assert (fans.cut is None) == all(has_fan(network, holders, agent) for agent in others)
    assert all(network.has_edge(*edge) for path in fans.paths for edge in pairwise(path))
    for agent in others:
        paths = [path for path in fans.paths if path[-1] == agent]
        inner = [each for path in paths for each in path[:-1]]
        assert len(inner) == len(set(inner))
        assert fans.cut or sorted(path[0] for path in paths) == sorted(holders)


@pytest.mark.parametrize("seed", range(6))
def test_what_a_topology_tolerates_holds_wherever_the_holders_are(seed):
    network, graph = random_graph(seed, n=6)
    everywhere = all(
        has_fan(network, holders, agent)
        for holders in combinations(range(6), 3)
        for agent in set(range(6)) - set(holders)
    )
    assert ((largest_f(graph)["quorum"].max_f or 0) >= 1) == everywhere


@pytest.mark.parametrize(("n", "k", "f"), [(7, 2, 1), (7, 10, 2), (31, 25, 7), (3, 4, 1)])
def test_the_load_is_even(n, k, f):
    graph = Graph.of(list(map(str, range(n))), list(combinations(range(n), 2)), undirected=True)
    placed = place(graph, k, f).functions
    loads = np.bincount([holder for fans in placed for holder in fans.holders], minlength=n)
    assert np.ptp(loads) <= 1 and loads.sum() == k * (2 * f + 1)


LEAF = [*combinations(range(5), 2), (4, 5)]


def test_an_agent_that_no_fan_reaches_is_made_a_holder_if_that_helps():
    edges = [*LEAF[:-1], *((b, a) for a, b in LEAF[:-1]), (4, 5), (5, 0), (5, 1), (5, 2)]
    result = simulate(quorum(graph={"edges": edges}, adversary=[{"agent": 4, "kind": "chaos"}]))
    assert result.verdict == "solved"


def test_a_refusal_names_the_function_the_agent_and_the_cut():
    matrix = [[0.5, 0.5, 0.5, 0.5, 0.5, 1], [0.5, 0.5, 0.5, 0.5, 0.5, 0]]
    problem = {"functions": [{"kind": "quadratic"}] * 2}
    scenario = quorum(graph={"edges": LEAF, "undirected": True}, problem=problem, assignment=matrix)
    with pytest.raises(byzopt.ScenarioError, match=r"function 1 has no fan .* agent 5: .*\{4\}"):
        simulate(scenario)


def test_it_refuses_different_starts_and_too_few_agents():
    with pytest.raises(byzopt.ScenarioError, match="the same start") as refusal:
        simulate(quorum(start={0: 1.0}))
    assert refusal.value.place == "start"
    with pytest.raises(byzopt.ScenarioError, match="7 are needed"):
        simulate(quorum(f=3))
