"""`problem.score_every`: which rounds are scored, and that nothing else changes."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import byzopt
from byzopt_coordinator.checker.fit import Fit, default_scores, is_scored_by_default
from byzopt_coordinator.store.folder import FolderStore
from tests.fitting.tables import save, scenario, synthetic
from tests.scenarios import cli


@pytest.fixture
def table(tmp_path):
    return save(tmp_path / "t.csv", *synthetic("squared"))


def scores(result):
    return {row["round"]: row["test_r2"] for row in result.history if row["test_r2"] is not None}


def test_it_keeps_some_of_the_default_scores_and_the_last(table):
    default = byzopt.run(scenario(table, {"rounds": 23}, test=0.2), "sim")
    sparse = byzopt.run(scenario(table, {"rounds": 23}, test=0.2, score_every=10), "sim")
    assert scores(sparse) == {round: scores(default)[round] for round in (10, 20, 23)}
    assert (sparse.answer, sparse.score) == (default.answer, default.score)


def test_a_run_that_stops_early_scores_its_last_round(table):
    keys = {"stop_early": True, "tolerance": 1e-2}
    result = byzopt.run(scenario(table, keys, test=0.2, score_every=1000), "sim")
    assert result.rounds < 200
    assert scores(result) == {result.rounds: result.score["r2"]}


def test_checkpoints_score_nothing_more(table, monkeypatch):
    points = []
    original = Fit._score
    monkeypatch.setattr(Fit, "_score", lambda *given: points.append(given[1]) or original(*given))
    monkeypatch.setattr(FolderStore, "checkpoint_due", lambda *_: True)
    result = byzopt.run(scenario(table, {"rounds": 12}, test=0.2, score_every=5), "sim")
    assert len(points) == len(scores(result)) == 3


def test_an_extended_run_keeps_the_interval(table, tmp_path):
    for rounds in (7, 16):
        keys = scenario(table, {"rounds": rounds}, test=0.2, score_every=5)
        result = byzopt.run(keys, "sim", out=tmp_path / "run", resume=True)
    assert list(scores(result)) == [5, 7, 10, 15, 16]


def test_a_sweep_has_the_scored_rounds_as_its_curve(table):
    keys = scenario(table, {"rounds": 12}, test=0.2)
    with ThreadPoolExecutor(1) as pool:
        sweep = byzopt.sweep(keys, {"problem.score_every": [5, 100]}, executor=pool)
    curves = [sweep.curves[row["run"]]["test_r2"] for row in sweep.rows]
    assert [[point.round for point in curve] for curve in curves] == [[5, 10, 12], [12]]


@pytest.mark.slow
def test_a_report_plots_a_single_score(table, tmp_path):
    keys = scenario(table, {"rounds": 12}, test=0.2, score_every=100)
    byzopt.run(keys, "sim", out=tmp_path / "run")
    assert cli("report", tmp_path / "run").returncode == 0
    assert "held out of the training" in (tmp_path / "run" / "report.html").read_text()


def test_without_test_rows_it_is_noted_as_unused(table):
    result = byzopt.run(scenario(table, {"rounds": 1}, score_every=5), "sim")
    assert any(note.startswith("problem.score_every is not used") for note in result.notes)


def test_the_count_of_default_scores():
    count = 0
    for round in range(1, 3000):
        count += is_scored_by_default(round)
        assert default_scores(round) == count


@pytest.mark.torch
def test_check_suggests_it_where_scoring_outweighs_training(table, tmp_path):
    pytest.importorskip("torch")
    (tmp_path / "net.py").write_text("from torch import nn\nclass Net(nn.Linear): pass\n")

    def advice(**keys):
        keys = {"model": f"{tmp_path / 'net.py'}:Net", "test": 0.2} | keys
        run = {"rounds": 60, "step": {"size": 0.01}}
        return " ".join(byzopt.check(scenario(table, run, **keys)).advice)

    assert "3.0 times as many rows" in advice(batch=2)  # 18 test rows, and three batches
    assert "score_every" not in advice() + advice(batch=2, score_every=10)
