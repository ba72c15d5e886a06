"""The limit on legs counts every edge of every route, and stops the search early."""

import networkx as nx
import pytest

from byzopt import ScenarioError
from byzopt_algorithms.broadcast import routes
from byzopt_algorithms.quorum import fans as quorum_fans
from byzopt_model import limits
from byzopt_planner.plan import make_plan
from tests.scenarios import coded, quorum


def ring(n, *offsets):
    return {"kind": "circulant", "n": n, "offsets": list(offsets)}


def functions(k):
    return {"functions": [{"kind": "quadratic", "center": 1.0}] * k}


def allow(monkeypatch, legs):
    monkeypatch.setattr(limits, "LEGS", limits.LEGS._replace(most=legs))


def count_flows(monkeypatch, module):
    calls = []
    find_fan = module.find_fan
    monkeypatch.setattr(module, "find_fan", lambda *given: calls.append(given) or find_fan(*given))
    return calls


def test_a_ring_of_210_is_refused_before_any_fan_is_searched_for(monkeypatch):
    flows = count_flows(monkeypatch, quorum_fans)
    with pytest.raises(ScenarioError, match=r"graph.*past the limit of 1,000,000 edges along"):
        make_plan(quorum(graph=ring(210, 1, 2, -1, -2), problem=functions(70)))
    assert not flows


@pytest.mark.parametrize("assignment", [{}, {"kind": "identity"}])
def test_fans_count_with_their_lengths(monkeypatch, assignment):
    """On a one-way ring, a holder's paths have the lengths 1 to n − 1."""
    n = 8
    legs = n * sum(range(n))
    keys = {"f": 0, "graph": ring(n, 1), "problem": functions(n), "assignment": assignment}
    allow(monkeypatch, legs)
    make_plan(quorum(**keys))
    allow(monkeypatch, legs - 1)
    with pytest.raises(ScenarioError, match=f"{legs} or more is past the limit"):
        make_plan(quorum(**keys))
    make_plan(quorum(**keys, rules=1))


@pytest.mark.parametrize("k", [1, 3])
def test_the_search_for_fans_stops_at_the_limit(monkeypatch, k):
    """The paths to agents 2 to 20 have 209 legs."""
    matrix = [[1] + [0] * 49] * k
    allow(monkeypatch, 200)
    flows = count_flows(monkeypatch, quorum_fans)
    keys = {"f": 0, "graph": ring(50, 1), "problem": functions(k), "assignment": {"matrix": matrix}}
    with pytest.raises(ScenarioError, match="past the limit"):
        make_plan(quorum(**keys))
    assert len(flows) == 19


def test_a_broadcast_counts_its_detours_and_stops_at_the_limit(monkeypatch):
    n = 16
    distances = nx.shortest_path_length(nx.circulant_graph(n, [1, 2]), 0).values()
    far = [distance for distance in distances if distance > 1]
    # Three shortest paths for each pair would fit, but the third must go the other way round.
    allow(monkeypatch, 3 * n * sum(far))
    flows = count_flows(monkeypatch, routes)
    keys = {"graph": ring(n, 1, 2, -1, -2)}
    with pytest.raises(ScenarioError, match="or more is past the limit"):
        make_plan(coded(**keys))
    searched_pairs = [given for given in flows if len(given) == 5]
    assert 0 < len(searched_pairs) < n * len(far)
    make_plan(coded(**keys, rules=1))
