"""`check` takes the keys that specify how a file is read."""

import json

import pytest
from click.testing import CliRunner

import byzopt
from byzopt.cli.check import check

LINKS = "p;a;b\nq;b;c\nr;c;a\ns;a;c\n"
FUNCTIONS = {"functions": [{"kind": "quadratic", "center": 3}]}
COMPLETE = {"kind": "complete", "n": 4}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "links.txt").write_text(LINKS)
    (tmp_path / "line.csv").write_text("10\t20\n500\t1001\n1.000\t2001\n2.000\t4001\n")
    (tmp_path / "rtt.csv").write_text("from,to,min,max\nx,y,1,2\n")


@pytest.mark.parametrize("columns", ["--columns 2,3", "--columns 2 --columns 3"])
def test_the_command_takes_the_keys_of_a_topology(columns):
    options = f"links.txt {columns} --format edges --separator ; --header --json"
    checked = json.loads(CliRunner().invoke(check, options).stdout)
    assert (checked["agents"], checked["edges"]) == (["b", "c", "a"], 3)


def test_a_scenarios_table_comes_before_its_topology():
    graph = {"file": "links.txt", "undirected": True}
    scenario = byzopt.Scenario(f=0, graph=graph, problem={"data": "line.csv", "parts": 1})
    checked = byzopt.check(scenario, columns=(2, 3), decimal=",", header=True)
    assert (checked.agents, checked.target) == (["a", "b", "c"], "20")
    assert checked.optimum == pytest.approx([2, 1])


def test_a_scenarios_latencies_take_their_keys():
    network = {"latency": "rtt.csv", "places": dict(enumerate("xxxy"))}
    scenario = byzopt.Scenario(graph=COMPLETE, problem=FUNCTIONS, network=network)
    checked = byzopt.check(scenario, latency_column="max", latency_unit="s")
    assert checked.deadline_ms > 1000  # An edge takes half of 2 s.


def test_a_key_that_no_file_needs_is_refused():
    with pytest.raises(byzopt.ScenarioError, match="no file that header is for"):
        byzopt.check(byzopt.Scenario(graph=COMPLETE, problem=FUNCTIONS), header=True)
    with pytest.raises(byzopt.ScenarioError, match=r"graph\.format: .*Add graph\.file"):
        byzopt.check(byzopt.Scenario(graph=COMPLETE | {"format": "gml"}, problem=FUNCTIONS))
    with pytest.raises(byzopt.ScenarioError, match="latency_unit is not for topology files"):
        byzopt.check("links.txt", latency_unit="s")
    with pytest.raises(byzopt.ScenarioError, match="Did you mean 'edges'"):
        byzopt.check("links.txt", format="edge")
    with pytest.raises(TypeError, match="seperator"):
        byzopt.check("links.txt", seperator=";")
