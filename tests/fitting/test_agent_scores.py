"""Where agents hold different models, the result scores each, and says whose the headline is."""

import numpy as np
import pytest

import byzopt
from byzopt.cli.summary import print_result
from byzopt.report.write import write_report
from byzopt_coordinator.checker import advice
from byzopt_coordinator.checker.fit import Fit
from byzopt_model.vectors import to_bytes
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from tests.scenarios import simulate

ROWS = np.random.default_rng(4).normal(size=(160, 2))
TARGET = ROWS @ [2, -1] + 3
TEST = ROWS[120:], TARGET[120:]


def ring(**keys):
    """Each of six agents sees a sixth of the target's range, so their models differ."""
    problem = {"data": (ROWS[:120], TARGET[:120]), "test": TEST, "split": "sorted", "parts": 6}
    defaults = {"algorithm": "trimmed", "f": 0, "rounds": 4, "audit": False, "problem": problem}
    graph = {"kind": "circulant", "n": 6, "offsets": [1], "undirected": True}
    return byzopt.Scenario(**defaults | {"graph": graph, "assignment": {"kind": "identity"}} | keys)


def r2(weights):
    return 1 - ((TEST[0] @ weights[:2] + weights[2] - TEST[1]) ** 2).mean() / TEST[1].var()


def test_each_agent_is_scored_and_the_headline_is_the_medians(tmp_path, capsys):
    result = byzopt.run(ring(), "sim", force=True, out=tmp_path)
    score = result.score
    own = {agent: r2(weights) for agent, weights in result.estimates.items()}
    assert {agent: each["r2"] for agent, each in score["by_agent"].items()} == pytest.approx(own)
    assert score["worst"]["r2"] == pytest.approx(min(own.values()))
    assert score["worst"]["loss"] == max(each["loss"] for each in score["by_agent"].values())
    assert score["mean"]["r2"] == pytest.approx(np.mean(list(own.values())))
    assert score["r2"] == pytest.approx(r2(result.answer))
    assert result.predict(TEST[0]) == pytest.approx(TEST[0] @ result.answer[:2] + result.answer[2])
    assert f"agent {min(own, key=own.get)}'s own model" in "".join(result.notes)
    print_result(result, tmp_path, as_json=False)
    for text in (capsys.readouterr().out, write_report(tmp_path).read_text(), repr(result)):
        assert "of the median model" in text
        assert f"r2 {min(own.values()):.4g}" in text


def test_lockstep_has_one_model_and_one_score():
    result = simulate(ring(algorithm="robust", graph={"kind": "complete", "n": 6}))
    assert result.score.keys() == {"loss", "r2"}


def test_a_scripted_adversary_is_not_scored():
    attack = [{"agent": 2, "kind": "noise"}]
    scenario = ring(f=1, graph={"kind": "complete", "n": 6}, adversary=attack)
    assert list(simulate(scenario, force=True).score["by_agent"]) == ["0", "1", "3", "4", "5"]


def test_the_results_saved_with_checkpoints_do_not_score_each_agent(monkeypatch, tmp_path):
    asked = set()
    monkeypatch.setattr(Fit, "score_agents", lambda _, held: asked.update(held.values()) or {})
    byzopt.run(ring(rounds=2), "sim", force=True, out=tmp_path)
    asked.clear()
    byzopt.run(ring(), "sim", force=True, out=tmp_path, resume=True)
    assert len(asked) == 6  # the last models, and not those that it resumed from


@pytest.mark.parametrize("lie", [np.nan, np.inf, 1e300, 50.0])
def test_a_made_up_estimate_spoils_only_the_worst_and_the_mean(lie, tmp_path):
    scenario = ring(f=1, blind=True, graph={"kind": "complete", "n": 6})
    bundle = build_cluster(make_plan(scenario), force=True, recorded=False).coordinator
    fit = Fit(bundle.goal.predictor, bundle.goal.test, tmp_path)
    exact = bundle.goal.units.to_standardised(np.array([2.0, -1.0, 3.0]))
    held = dict.fromkeys("01234", to_bytes(exact)) | {"5": to_bytes(np.full(3, lie))}
    score = fit.score(exact) | fit.score_agents(held)
    assert score["by_agent"]["0"]["r2"] == pytest.approx(1)
    assert score["worst"] == score["by_agent"]["5"]
    (note,) = advice.on_score(bundle, score)
    assert note.endswith("may be a lie: without the worst 1, the lowest is 1")


def test_a_sweep_has_a_column_for_the_worst_agent(tmp_path):
    sweep = byzopt.sweep(ring(), {"rounds": [4]}, force=True, out=tmp_path)
    worst = min(map(r2, simulate(ring(), force=True).estimates.values()))
    assert sweep.rows[0]["score.worst.r2"] == pytest.approx(worst)
    assert sweep.summary[0]["score.worst.r2.mean"] == pytest.approx(worst)
    assert "score.worst.r2" in (tmp_path / "report.html").read_text()
