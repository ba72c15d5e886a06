"""A sweep uses the inputs that it began with, and can be extended with more values."""

import json
import shutil
from concurrent.futures import Executor, Future

import pytest

import byzopt
from byzopt.studies.sweeps import folder
from byzopt.studies.sweeps.curves import Curves
from tests.projects import LINE, with_plugin, with_table, write_files
from tests.scenarios import coded


class InlineExecutor(Executor):
    """Runs each job synchronously, after calling `before`."""

    def __init__(self, before=lambda: None):
        self.before = before
        self.submitted = 0

    def submit(self, work, *arguments):
        self.before()
        self.submitted += 1
        future = Future()
        future.set_result(work(*arguments))
        return future


@pytest.fixture(autouse=True)
def without_plots(monkeypatch):
    monkeypatch.setattr("byzopt.studies.sweeps.sweep.write_report", lambda folder: None)


def errors(sweep):
    return [row["error"] for row in sweep.rows]


def test_edits_during_a_sweep_reach_none_of_its_runs(tmp_path):
    scenario = with_plugin(tmp_path, {"settings.py": "CENTER = 3"})
    editor = InlineExecutor(lambda: write_files(tmp_path, {"settings.py": "CENTER = 99"}))
    arguments = {"vary": {"seed": [1, 2]}, "out": tmp_path / "sweep", "executor": editor}
    assert errors(byzopt.sweep(scenario, **arguments)) == pytest.approx([4 / 2**3] * 2)
    with pytest.raises(byzopt.ScenarioError, match=r"different version of settings\.py"):
        byzopt.sweep(scenario, **arguments, resume=True)


def test_a_large_table_that_changes_fails_the_later_runs(tmp_path, monkeypatch):
    monkeypatch.setattr("byzopt.api.inputs.store.MAX_COPY_BYTES", 1)

    def edit_after_the_first_run():
        if editor.submitted:
            write_files(tmp_path, {"line.csv": LINE + "4,0"})

    editor = InlineExecutor(edit_after_the_first_run)
    first, second = byzopt.sweep(with_table(tmp_path), {"seed": [1, 2]}, executor=editor).rows
    assert (first["verdict"], second["verdict"]) == ("unsolved", "failed")
    assert "line.csv has changed" in second["reason"]


def test_a_worker_without_the_copies_reads_the_originals(tmp_path):
    remote = InlineExecutor(lambda: shutil.rmtree(tmp_path / "sweep" / "inputs"))
    scenario = with_plugin(tmp_path, {"settings.py": "CENTER = 3"})
    sweep = byzopt.sweep(scenario, {"seed": [1]}, out=tmp_path / "sweep", executor=remote)
    assert errors(sweep) == pytest.approx([4 / 2**3])


@pytest.mark.slow
def test_more_values_run_only_the_new_ones_also_after_a_move(tmp_path):
    pool = InlineExecutor()
    project = tmp_path / "before"
    first = {"step.size": [0.5], "seed": [0, 1]}
    scenario = with_plugin(project, {"settings.py": "CENTER = 3"})
    byzopt.sweep(scenario, first, out=project / "sweep", executor=pool)
    project = project.rename(tmp_path / "after")
    more = {"seed": [2, 0, 1], "step.size": [0.25, 0.5]}
    sweep = byzopt.sweep(
        project / "study.toml", more, out=project / "sweep", executor=pool, resume=True
    )
    assert pool.submitted == 6
    assert errors(sweep) == pytest.approx([4 * 0.75**3, 4 * 0.5**3] * 3)


def test_a_kill_while_runs_are_renumbered_mixes_up_none(tmp_path, monkeypatch):
    def killed(record):
        raise SystemExit

    pool = InlineExecutor()
    more = {"rounds": [1, 2]}
    byzopt.sweep(coded(), {"rounds": [2]}, out=tmp_path, executor=pool)
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(folder.SweepRecord, "_renumber_folders", killed)
        byzopt.sweep(coded(), more, out=tmp_path, executor=pool, resume=True)
    sweep = byzopt.sweep(coded(), more, out=tmp_path, executor=pool, resume=True)
    assert (pool.submitted, errors(sweep)) == (2, pytest.approx([8 * 0.7, 8 * 0.7**2]))


@pytest.mark.slow
def test_the_folders_of_real_time_runs_follow_their_numbers(tmp_path):
    for rounds in ([2], [1, 2]):
        byzopt.sweep(coded(), {"rounds": rounds}, runtime="process", out=tmp_path, resume=True)
    results = (tmp_path / "runs" / name / "result.json" for name in "12")
    assert [json.loads(file.read_text())["rounds"] for file in results] == [1, 2]


def test_a_long_curve_is_downsampled_evenly_and_keeps_its_ends():
    curves = Curves()
    for round in range(1, 1001):
        curves.add_row({"round": round, "error": 2.0 * round, "gradient": 1.0})
    points = [(round, 2.0 * round) for round in (*range(1, 1001, 8), 1000)]
    assert curves.by_column() == {"error": points}
