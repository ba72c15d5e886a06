"""The summary and the report say how the run was configured, and what happened to each agent."""

from pathlib import Path

import pytest
from msgspec import structs

import byzopt
from byzopt.api.progress import show_round
from byzopt.cli.summary import print_result
from byzopt.report.write import write_report
from byzopt_coordinator.control import Progress
from tests.projects import with_table
from tests.scenarios import coded


def summary(capsys, result):
    status = print_result(result, Path("run"), as_json=False)
    return status, [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]


@pytest.mark.slow
def test_a_fit_without_an_audit_is_described(tmp_path, capsys):
    changes = {"audit": False, "rounds": 30, "adversary": [{"agent": 2, "kind": "noise"}]}
    result = byzopt.run(byzopt.load(with_table(tmp_path), changes), "sim", out=tmp_path / "run")
    status, lines = summary(capsys, result)
    page = write_report(tmp_path / "run").read_text()
    assert status == 0
    assert lines[0].startswith("solved: the gradient is within the tolerance")
    for label, fact in {
        "data": "line.csv, 3 rows, predicting y",
        "loss": "squared, of a linear model",
        "method": "gradient steps under coded",
        "parts": "1: every agent holds the whole table",
        "attack": "noise by agent 2",
    }.items():
        assert f"{label} {fact}" in lines
        assert f"<dt>{label}</dt><dd>{fact}</dd>" in page
    assert "true optimum" not in "".join(lines) + page
    assert "<h2>Gradient</h2>" in page


def test_agents_that_were_out_are_not_called_detected(capsys):
    result = byzopt.run(coded(rounds=1), "sim")
    _, lines = summary(capsys, structs.replace(result, recovered=["1"], lost=["2"], repeated=3))
    assert {"detected nobody", "recovered agent 1", "lost agent 2"} <= set(lines)
    assert "retries 3 attempts at a round did not commit" in lines


def test_a_scripted_outage_is_not_reported_as_a_detection(capsys):
    faults = {"adversary": [{"agent": 0, "kind": "noise"}]}
    faults |= {"fault": [{"agent": 3, "kind": "pause", "round": 2, "rounds": 1}]}
    scenario = coded(rounds=4, f=2, graph={"kind": "complete", "n": 7}, **faults)
    _, lines = summary(capsys, byzopt.run(scenario, "sim"))
    assert "outages scripted for agent 3" in lines
    assert "detected agent 0" in lines
    assert "missed agent 3, during an outage" in lines


def test_a_table_from_python_is_not_named_by_its_temporary_file():
    problem = {"data": ([[1.0], [2.0], [4.0]], [1, -2, 3])}
    scenario = byzopt.Scenario(rounds=1, graph={"kind": "complete", "n": 4}, problem=problem)
    assert byzopt.run(scenario, "sim").decided.data == "the table from Python"
    with pytest.raises(byzopt.ScenarioError, match=r"^the table from Python: line 2"):
        byzopt.run(byzopt.load(scenario, {"problem.loss": "poisson"}), "sim")


def test_a_decaying_step_that_is_too_small_gets_a_note():
    far = {"functions": [{"kind": "absolute", "center": 1000}]}
    result = byzopt.run(coded(algorithm="quorum", rounds=20, problem=far), "sim")
    assert result.verdict == "unsolved" and "try a larger step.size" in result.notes[-1]


def test_a_blind_run_calls_nobody_honest(capsys):
    scenario = coded(blind=True, adversary=[{"agent": 0, "kind": "noise", "scale": 0}])
    _, lines = summary(capsys, byzopt.run(scenario, "sim"))
    assert lines[0].startswith("solved: 5 agents") and "honest" not in "".join(lines)


def test_a_long_answer_is_shown_in_brief(capsys):
    _, lines = summary(capsys, byzopt.run(coded(rounds=1, dimension=100), "sim"))
    assert "and 92 more" in lines


def test_the_progress_line_says_for_whom_the_run_waits():
    shown = []
    show_round(lambda *line: shown.append(line), Progress(4, 0.1, "waiting for a\x1b[2J"))
    assert shown == [(4, r"waiting for a\x1b[2J")]


@pytest.mark.slow
def test_the_report_shows_the_class_distribution(tmp_path):
    rows = [[float(at % 5)] for at in range(18)], ["<a>", "b", "c"] * 6
    problem = {"data": rows, "loss": "softmax", "l2": 0.1, "split": "sorted", "parts": 2}
    scenario = byzopt.Scenario(rounds=2, graph={"kind": "complete", "n": 6}, problem=problem)
    byzopt.run(scenario, "sim", out=tmp_path)
    plot = write_report(tmp_path).read_text().split("Classes across the parts")[1].split("<h2>")[0]
    assert all(text in plot for text in ("&lt;a&gt;</li>", "part 0", "part 1"))
