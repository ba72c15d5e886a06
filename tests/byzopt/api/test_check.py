"""`check`, and the counterexample that it writes when Condition 1 fails."""

import random

import networkx as nx
import pytest

import byzopt
from tests.scenarios import cli, cli_json, coded, simulate, trimmed, write


def test_a_networkx_graph_is_a_topology():
    # Petersen's graph is 3-connected, but each agent has only one neighbour outside its 5-cycle.
    checked = byzopt.check(nx.petersen_graph())
    assert (checked.max_f, checked.edges) == ({"coded": 1, "trimmed": 0}, 30)
    assert byzopt.check(nx.complete_graph(7), sparsity=4).max_f == {"coded": 2, "trimmed": 1}
    assert byzopt.check(nx.path_graph(3, nx.DiGraph)).max_f == {"coded": None, "trimmed": 0}


@pytest.mark.slow
def test_condition_one_is_necessary(tmp_path):
    """Whether it fails with one closed group or two, the counterexample stays 1 from solved."""
    group_counts = []
    for seed in range(60):
        rng = random.Random(seed)
        n = rng.randint(2, 9)
        graph = nx.gnp_random_graph(n, rng.choice([0.4, 0.7, 1]), seed, directed=True)
        assignment = {"kind": "sparse", "sparsity": rng.randint(1, n)}
        scenario = trimmed(f=rng.randint(0, 2), graph=graph, start=0.0, assignment=assignment)
        file = tmp_path / f"{seed}.toml"
        checked = byzopt.check(scenario, counterexample=file)
        assert file.exists() != checked.holds
        if not checked.holds:
            group_counts.append(len(checked.witness["groups"]))
            attack = byzopt.load(file, {"rounds": 20})
            assert byzopt.check(attack).edges == graph.number_of_edges()
            result = simulate(attack, force=True)
            assert result.verdict == "unsolved" and len(result.faulty) <= scenario.f
            assert max(result.error, result.disagreement) == 1
    assert group_counts.count(1) >= 5 and group_counts.count(2) >= 5


def test_past_the_time_limit_it_does_not_guess():
    ring = {"kind": "circulant", "n": 600, "offsets": [1, 2], "undirected": True}
    checked = byzopt.check(trimmed(graph=ring, start=0.0), time_limit=0)
    assert checked.holds is None and "undecided" in checked.reasons[0]


@pytest.mark.slow
def test_the_command_line_reports_the_failure_and_writes_a_counterexample(tmp_path):
    file = write(trimmed(graph=nx.petersen_graph()), tmp_path / "petersen.toml")
    done = cli("check", file, "--counterexample", tmp_path / "attack.toml")
    assert done.returncode == 1 and "Condition 1 fails" in done.stdout
    status, result = cli_json("run", "attack.toml", "--force", "--runtime", "sim", cwd=tmp_path)
    assert (status, result["verdict"]) == (1, "unsolved")
    assert "forced" in result["unmet"][0]


def test_a_counterexample_overwrites_nothing(tmp_path):
    (tmp_path / "mine.toml").write_text("mine")
    with pytest.raises(byzopt.ScenarioError, match="new file"):
        byzopt.check(nx.petersen_graph(), counterexample=tmp_path / "mine.toml")
    assert (tmp_path / "mine.toml").read_text() == "mine"


def test_the_json_describes_the_scenario(tmp_path):
    status, checked = cli_json("check", write(coded(), tmp_path / "study.toml"))
    assert (status, checked["holds"], checked["reasons"]) == (0, True, [])
    assert (checked["agents"], checked["edges"], checked["sparsity"]) == (list("01234"), 20, 3)
    assert checked["optimum"] == pytest.approx([2])
