"""`check`, and the attack that comes with every "no"."""

import random

import networkx as nx
import pytest

import byzopt
from tests.scenarios import cli, cli_json, coded, simulate, trimmed, write


def test_a_networkx_graph_is_a_topology():
    # Petersen's graph is 3-connected, but its two 5-cycles each hear one agent outside.
    found = byzopt.check(nx.petersen_graph())
    assert (found.max_f, found.edges) == ({"coded": 1, "trimmed": 0}, 30)
    assert byzopt.check(nx.complete_graph(7), sparsity=4).max_f == {"coded": 2, "trimmed": 1}
    assert byzopt.check(nx.path_graph(3, nx.DiGraph)).max_f == {"coded": None, "trimmed": 0}


@pytest.mark.slow
def test_condition_one_is_necessary(tmp_path):
    """Wherever it fails, in either way, the counterexample stays a whole unit from solved."""
    ways = []
    for seed in range(60):
        rng = random.Random(seed)
        n = rng.randint(2, 9)
        graph = nx.gnp_random_graph(n, rng.choice([0.4, 0.7, 1]), seed, directed=True)
        assignment = {"kind": "sparse", "sparsity": rng.randint(1, n)}
        scenario = trimmed(f=rng.randint(0, 2), graph=graph, start=0.0, assignment=assignment)
        file = tmp_path / f"{seed}.toml"
        found = byzopt.check(scenario, counterexample=file)
        assert file.exists() != found.holds
        if not found.holds:
            ways.append(len(found.witness["groups"]))
            attack = byzopt.load(file, {"rounds": 20})
            assert byzopt.check(attack).edges == graph.number_of_edges()
            result = simulate(attack, force=True)
            assert result.verdict == "unsolved" and len(result.faulty) <= scenario.f
            assert max(result.error, result.disagreement) == 1
    assert ways.count(1) >= 5 and ways.count(2) >= 5


def test_past_the_time_limit_it_does_not_guess():
    ring = {"kind": "circulant", "n": 600, "offsets": [1, 2], "undirected": True}
    found = byzopt.check(trimmed(graph=ring, start=0.0), time_limit=0)
    assert found.holds is None and "undecided" in found.reasons[0]


@pytest.mark.slow
def test_the_command_line_says_who_splits_whom_and_hands_over_the_attack(tmp_path):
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


def test_the_json_says_what_was_understood(tmp_path):
    status, found = cli_json("check", write(coded(), tmp_path / "study.toml"))
    assert (status, found["holds"], found["reasons"]) == (0, True, [])
    assert (found["agents"], found["edges"], found["sparsity"]) == (list("01234"), 20, 3)
    assert found["optimum"] == pytest.approx([2])
