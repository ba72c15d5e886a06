import random
from itertools import pairwise, permutations

import networkx as nx
import pytest
from networkx.algorithms.connectivity import local_node_connectivity

from byzopt_algorithms.broadcast.fans import find_fan
from byzopt_algorithms.broadcast.routes import Shortage, find_routes, find_shortage, shorten
from byzopt_model.network.graph import Graph


def graph_of(digraph):
    return Graph.of([str(agent) for agent in range(len(digraph))], list(digraph.edges))


def seeded_digraph(seed):
    """Two random halves with fewer edges between them, so that degrees alone do not decide."""
    rng = random.Random(seed)
    inside = rng.choice([0.5, 0.8, 1.0])
    across = rng.choice([0.08, 0.2, 0.6])
    sizes = [rng.randint(1, 6), rng.randint(3, 6)]
    probabilities = [[inside, across], [across, inside]]
    return nx.stochastic_block_model(sizes, probabilities, seed=seed, directed=True)


def pairs_without_edge(digraph):
    return [pair for pair in permutations(range(len(digraph)), 2) if not digraph.has_edge(*pair)]


def assert_valid_routes(digraph, f, routes):
    assert list(routes) == pairs_without_edge(digraph)
    for pair, paths in routes.items():
        assert len(paths) == 2 * f + 1
        assert all((path[0], path[-1]) == pair for path in paths)
        assert all(digraph.has_edge(*edge) for path in paths for edge in pairwise(path))
        agents = [*pair, *(agent for path in paths for agent in path[1:-1])]
        assert len(agents) == len(set(agents))


def test_routes_exist_exactly_where_networkx_finds_the_connectivity():
    outcomes = []
    for seed in range(90):
        digraph = seeded_digraph(seed)
        graph = graph_of(digraph)
        paths = {
            pair: local_node_connectivity(digraph, *pair) for pair in pairs_without_edge(digraph)
        }
        for f in range(3):
            result = find_routes(graph, f)
            enough = all(count > 2 * f for count in paths.values())
            outcomes.append(enough)
            if enough:
                assert find_shortage(graph, f) is None
                assert_valid_routes(digraph, f, result)
            else:
                assert result == find_shortage(graph, f)
                assert (
                    result.paths == len(result.cut) == paths[result.source, result.target] <= 2 * f
                )
                rest = nx.restricted_view(digraph, result.cut, [])
                assert not nx.has_path(rest, result.source, result.target)
    assert min(outcomes.count(True), outcomes.count(False)) > 60


def test_a_fan_has_the_least_total_length():
    compared = 0
    for seed in range(120):
        digraph = nx.gnp_random_graph(24, 0.17, seed=seed, directed=True)
        digraph.remove_edges_from([(0, 1)])
        split = nx.DiGraph()
        split.add_edges_from((((a, "in"), (a, "out")) for a in digraph), capacity=1)
        split.add_edges_from((((a, "out"), (b, "in")) for a, b in digraph.edges), weight=1)
        flow = nx.max_flow_min_cost(split, (0, "out"), (1, "in"))
        graph = graph_of(digraph)
        hops = nx.shortest_path_length(digraph, target=1)
        distances = {agent: max(0, hops.get(agent, 24) - 1) for agent in digraph}
        for guide in (None, distances):
            fan = find_fan(graph.receivers, 0, set(graph.senders[1]), 24, guide)
            assert len(fan.paths) == sum(flow[0, "out"].values())
            assert sum(map(len, fan.paths)) == nx.cost_of_flow(split, flow)
        compared += len(fan.paths) > 1
    assert compared > 60


def test_a_sparse_graph_of_48_agents_is_routed_the_same_every_time():
    digraph = nx.random_regular_graph(4, 48, seed=1).to_directed()
    routes = find_routes(graph_of(digraph), 1)
    assert_valid_routes(digraph, 1, routes)
    assert routes == find_routes(graph_of(digraph), 1)


def test_a_complete_graph_needs_no_routes():
    assert find_routes(graph_of(nx.complete_graph(4, nx.DiGraph)), 3) == {}


def test_the_agent_that_joins_two_cliques_is_the_cut():
    cliques = [*permutations(range(5), 2), *permutations(range(4, 9), 2)]
    shortage = find_shortage(graph_of(nx.DiGraph(cliques)), 1)
    assert (shortage.paths, shortage.cut) == (1, (4,))
    assert (shortage.source < 4) != (shortage.target < 4)


def test_an_edge_serves_one_direction_only():
    assert find_routes(Graph.of(["a", "b"], [(0, 1)]), 0) == Shortage(1, 0, 0, ())


def test_the_search_for_a_shortage_stops_at_its_timeout():
    with pytest.raises(TimeoutError):
        find_shortage(graph_of(nx.circulant_graph(30, [1, 2]).to_directed()), 1, seconds=0)


def test_two_medium_paths_replace_a_short_and_a_long_one():
    # From 0 to 1, by the least total: 3 hops through 2 and 3, which leaves 7 for the other path.
    short = (0, 2, 3, 1)
    long = (0, 4, 5, 6, 7, 8, 9, 1)
    medium = [(0, 2, 10, 11, 12, 13, 1), (0, 4, 14, 15, 16, 3, 1)]
    graph = graph_of(nx.DiGraph(e for path in (short, long, *medium) for e in pairwise(path)))
    routes = {(0, 1): [short, long]}
    shorten(graph, routes)
    assert sorted(routes[0, 1]) == medium


def test_shortened_routes_are_still_disjoint():
    digraph = nx.circulant_graph(48, [1, 7]).to_directed()
    assert_valid_routes(digraph, 1, find_routes(graph_of(digraph), 1))
