"""A run that would not fit in memory is refused, with the estimate, before it is built."""

import networkx as nx
import pytest

import byzopt
from byzopt import ScenarioError
from byzopt_model.network.graph import Graph
from byzopt_planner.plan import make_plan
from tests.scenarios import trimmed

ONE_FUNCTION = {"functions": [{"kind": "quadratic", "center": 1.0}]}


def scenario(graph, **keys):
    return trimmed(**{"graph": graph, "start": 0.0, "f": 0, "problem": ONE_FUNCTION} | keys)


@pytest.mark.parametrize(
    ("graph", "edges"),
    [
        ({"kind": "complete", "n": 3000}, 3000 * 2999),
        ({"kind": "random", "n": 3001, "p": 0.5, "undirected": True}, 3001 * 3000 * 3 // 4),
        (
            {"kind": "circulant", "n": 50_000, "offsets": list(range(41)), "undirected": True},
            50_000 * 80,
        ),
    ],
)
def test_a_graph_too_large_to_simulate_is_never_generated(monkeypatch, graph, edges):
    monkeypatch.delattr(Graph, "of")
    with pytest.raises(ScenarioError, match=rf"{edges:,} edges needs about [\d.]+ GB") as error:
        make_plan(scenario(graph))
    assert error.value.place == "graph"
    assert "BYZOPT_MEMORY_GB" in error.value.remedy


def test_listed_edges_and_adversaries_count_unless_the_rules_are_the_first(monkeypatch):
    monkeypatch.setenv("BYZOPT_MEMORY_GB", "0.005")
    graph = {"edges": list(nx.complete_graph(40).edges), "undirected": True}
    adversaries = [{"agent": agent, "kind": "silent"} for agent in range(12)]
    make_plan(scenario(graph))
    with pytest.raises(ScenarioError, match="1,560 edges with 12 of the agents as adversaries"):
        make_plan(scenario(graph, adversary=adversaries))
    make_plan(scenario(graph, adversary=adversaries, rules=1))


@pytest.mark.parametrize(
    ("gigabytes", "work"), [("0.002", "assigning 300 functions"), ("0.01", "15,000 shares")]
)
def test_a_large_assignment_is_refused(monkeypatch, gigabytes, work):
    monkeypatch.setenv("BYZOPT_MEMORY_GB", gigabytes)
    problem = {"functions": ONE_FUNCTION["functions"] * 300}
    with pytest.raises(ScenarioError, match=work):
        make_plan(scenario({"kind": "circulant", "n": 50, "offsets": [1]}, problem=problem))


def test_a_large_networkx_graph_is_not_converted(monkeypatch):
    monkeypatch.setenv("BYZOPT_MEMORY_GB", "0.0001")
    with pytest.raises(ScenarioError, match="converting 780 edges"):
        byzopt.check(nx.complete_graph(40))


@pytest.mark.parametrize("value", ["16 GB", "0", "nan", "inf"])
def test_an_invalid_limit_is_explained(monkeypatch, value):
    monkeypatch.setenv("BYZOPT_MEMORY_GB", value)
    with pytest.raises(ScenarioError, match=r"BYZOPT_MEMORY_GB is .* not a positive number"):
        make_plan(trimmed())
