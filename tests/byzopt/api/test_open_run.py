"""`open_run` gives what `run` returned, wherever the folder is now."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import byzopt
from byzopt.api.folders import claim_folder
from byzopt_formats.runs.result import RunResult
from tests.scenarios import coded

ROOT = Path(__file__).parents[3]
STORED = ROOT / "tests" / "stored"

LOSS = """
import os
import byzopt

open(os.environ["IMPORTED"], "w").close()

class Half(byzopt.Loss):
    def value(self, predicted, target):
        return (predicted - target) ** 2 / 2

    def gradient(self, predicted, target):
        return predicted - target
"""


def line(**problem):
    rows = np.random.default_rng(0).normal(size=(30, 1))
    table = {"data": (rows, 2 * rows[:, 0] + 1), "test": 0.2} | problem
    return byzopt.Scenario(rounds=30, graph={"kind": "complete", "n": 4}, problem=table)


@pytest.mark.parametrize("spell", [str, Path])
def test_a_moved_run_opens_as_it_was_returned(tmp_path, monkeypatch, spell):
    ran = byzopt.run(line(), "sim", out=tmp_path / "run")
    kept = ran.history, ran.events, repr(ran)
    (tmp_path / "run").rename(tmp_path / "moved")
    monkeypatch.chdir(tmp_path)
    opened = byzopt.open_run(spell("moved"))
    monkeypatch.chdir(ROOT)
    for key in RunResult.__struct_fields__:
        assert getattr(opened, key) == getattr(ran, key), key
    assert (opened.history, opened.events, repr(opened)) == kept
    assert opened.predict([[10.0]]) == pytest.approx([21])
    assert "score (r2 1, loss" in repr(opened)


def test_no_code_of_the_user_runs_before_predict(tmp_path, monkeypatch):
    (tmp_path / "project").mkdir()
    (tmp_path / "project" / "half.py").write_text(LOSS)
    monkeypatch.setenv("IMPORTED", str(tmp_path / "first"))
    byzopt.run(line(loss=f"{tmp_path / 'project' / 'half.py'}:Half"), "sim", out=tmp_path / "run")
    shutil.rmtree(tmp_path / "project")
    imported = tmp_path / "imported"
    monkeypatch.setenv("IMPORTED", str(imported))
    opened = byzopt.open_run((tmp_path / "run").rename(tmp_path / "moved"))
    assert "r2 1" in opened._repr_html_()
    assert not imported.exists()
    assert opened.predict([[10.0]]) == pytest.approx([21])
    assert imported.exists()


@pytest.mark.parametrize(
    "name",
    ["format-1/run", "released/logistic-finished", "db66c9f/robust-interrupted"],
)
def test_folders_of_earlier_releases_open(name):
    stored = json.loads((STORED / name / "result.json").read_text())
    opened = byzopt.open_run(STORED / name)
    assert (opened.verdict, opened.estimates) == (stored["verdict"], stored["estimates"])
    assert opened.history[stored["rounds"] - 1]["round"] == stored["rounds"]
    assert stored["verdict"] in repr(opened)


@pytest.mark.parametrize(
    ("folder", "cause"),
    [
        (STORED / "nowhere", "no such folder"),
        (STORED / "surface.json", "a file, not a folder"),
        (STORED, "not a run folder"),
        (STORED / "format-1" / "sweep", "a sweep, not a run"),
        (None, "not the path of a folder"),
    ],
)
def test_what_is_no_run_is_refused(folder, cause):
    with pytest.raises(byzopt.ScenarioError, match=cause):
        byzopt.open_run(folder)


def test_a_damaged_result_is_refused(tmp_path):
    byzopt.run(coded(rounds=1), "sim", out=tmp_path)
    (tmp_path / "result.json").write_bytes((tmp_path / "result.json").read_bytes()[:90])
    with pytest.raises(byzopt.ScenarioError, match=r"result\.json.*damaged"):
        byzopt.open_run(tmp_path)


def test_a_run_in_progress_is_refused(tmp_path):
    folder = shutil.copytree(STORED / "db66c9f" / "robust-interrupted", tmp_path / "run")
    with claim_folder(folder, resume=True), pytest.raises(byzopt.ScenarioError, match="progress"):
        byzopt.open_run(folder)
    assert byzopt.open_run(folder).verdict == "interrupted"


def test_the_version_is_the_projects():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert byzopt.__version__ == project["version"]
