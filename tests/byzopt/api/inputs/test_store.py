"""A run folder stores copies of the run's inputs, so it survives edits and moves."""

import json
import os
import shutil
from importlib import metadata

import numpy as np
import pytest

import byzopt
from tests.projects import LINE, with_plugin, with_table, write_files

LAYOUTS = {
    "module": ("from settings import CENTER", "CENTER", {"settings.py": "CENTER = 3"}),
    "late import": ("", "__import__('settings').CENTER", {"settings.py": "CENTER = 3"}),
    "package": (
        "from lib.outer import CENTER",
        "CENTER",
        {
            "lib/__init__.py": "",
            "lib/outer.py": "from .inner import *",
            "lib/inner.py": "CENTER = 3",
        },
    ),
    "data": (
        "import pathlib\nCENTER = int((pathlib.Path(__file__).parent / 'in' / 'c').read_text())",
        "CENTER",
        {"in/c": "3"},
    ),
}


def extend(out, scenario, rounds=5):
    return byzopt.run(byzopt.load(scenario, {"rounds": rounds}), "sim", out=out, resume=True)


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_folder_alone_replays_and_resumes(tmp_path, layout):
    head, center, files = LAYOUTS[layout]
    byzopt.run(with_plugin(tmp_path / "project", files, head, center), "sim", out=tmp_path / "run")
    shutil.rmtree(tmp_path / "project")
    out = shutil.move(tmp_path / "run", tmp_path / "colleague" / "run")
    assert byzopt.replay(out).same
    assert extend(out, out / "scenario.toml").estimates["0"] == [3 + 4 / 2**5]


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_edit_never_reaches_a_resumed_run(tmp_path, layout):
    head, center, files = LAYOUTS[layout]
    scenario = with_plugin(tmp_path, files, head, center)
    out = tmp_path / "run"
    byzopt.run(scenario, "sim", out=out)
    *_, edited = files
    write_files(tmp_path, {edited: files[edited].replace("3", "9")})
    if edited.endswith(".py"):
        with pytest.raises(byzopt.ScenarioError, match="has changed") as refusal:
            extend(out, scenario)
        assert refusal.value.file == tmp_path / edited
    result = extend(out, out / "scenario.toml")
    assert result.estimates["0"] == [3 + 4 / 2**5]
    assert any("has changed" in note for note in result.notes) == (layout == "data")
    assert byzopt.run(scenario, "sim").optimum == pytest.approx([9])


def test_a_plugin_that_is_named_as_a_module_is_copied_too(tmp_path, monkeypatch):
    files = {"models/__init__.py": "", "models/round.py": "from bowl import Bowl"}
    scenario = with_plugin(tmp_path / "project", files, "CENTER = 3", kind="models.round:Bowl")
    monkeypatch.syspath_prepend(scenario.parent)
    byzopt.run(scenario, "sim", out=tmp_path / "run")
    shutil.rmtree(scenario.parent)
    assert byzopt.replay(tmp_path / "run").same


def test_a_plugin_still_writes_beside_its_original(tmp_path):
    head = "CENTER = 3\nopen(__file__ + '.seen', 'w').close()"
    byzopt.run(with_plugin(tmp_path, {}, head), "sim", out=tmp_path / "run")
    assert (tmp_path / "bowl.py.seen").exists()


def test_a_large_file_is_recorded_as_a_relative_path_and_a_hash(tmp_path, monkeypatch):
    monkeypatch.setattr("byzopt.api.inputs.store.MAX_COPY_BYTES", len(LINE) - 1)
    byzopt.run(with_table(tmp_path / "before"), "sim", out=tmp_path / "before" / "run")
    project = (tmp_path / "before").rename(tmp_path / "after")
    assert 'data = "../line.csv"' in (project / "run" / "scenario.toml").read_text()
    assert not list(project.glob("run/**/line.csv"))
    assert byzopt.replay(project / "run").same
    (project / "line.csv").write_text(LINE + "4,0\n")
    with pytest.raises(byzopt.ScenarioError, match="has changed") as refusal:
        byzopt.replay(project / "run")
    assert refusal.value.file.name == "line.csv"


def test_a_copy_that_was_tampered_with_is_refused(tmp_path):
    byzopt.run(with_table(tmp_path), "sim", out=tmp_path / "run")
    (tmp_path / "line.csv").unlink()
    next(tmp_path.glob("run/inputs/*/line.csv")).write_text(LINE + "4,0\n")
    with pytest.raises(byzopt.ScenarioError, match="has changed"):
        byzopt.replay(tmp_path / "run")


def test_a_refusal_names_the_users_own_file_and_leaves_nothing(tmp_path):
    scenario = with_table(tmp_path)
    (tmp_path / "line.csv").write_text("")
    with pytest.raises(byzopt.ScenarioError) as refusal:
        byzopt.run(scenario, "sim", out=tmp_path / "run")
    assert refusal.value.file == tmp_path / "line.csv"
    assert not (tmp_path / "run").exists()


def test_installed_packages_are_recorded_as_versions(tmp_path):
    scenario = with_plugin(tmp_path, {}, "import numpy\nCENTER = 3")
    out = tmp_path / "run"
    byzopt.run(scenario, "sim", out=out)
    file = out / "inputs" / "packages.json"
    assert json.loads(file.read_text())["numpy"] == metadata.version("numpy")
    file.write_text('{"numpy": "1.0"}')
    assert any("numpy, which has changed from 1.0" in each for each in extend(out, scenario).notes)


def test_paths_are_resolved_when_they_are_given(tmp_path, monkeypatch):
    with_table(tmp_path / "home")
    write_files(tmp_path, {"store/5d41": "x,y\n1,4\n2,7\n3,10\n", "other.csv": LINE})
    (tmp_path / "home" / "other.csv").symlink_to(tmp_path / "store" / "5d41")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "home")
    scenario = byzopt.load("study.toml")
    result = byzopt.run("~/study.toml", "sim", out="run")
    os.chdir(tmp_path)
    assert len(result.history) == 3
    other = byzopt.run(byzopt.load(scenario, {"problem.data": "other.csv"}), "sim", out="~/other")
    assert other.optimum == pytest.approx([3, 1])
    assert list(tmp_path.glob("home/other/inputs/*/other.csv"))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["pandas", "polars", "arrays"])
def test_a_table_from_python_is_saved_with_the_run(tmp_path, form):
    x = np.array([0.1, 1 / 3, 2.0, np.pi, 5.5, 7.0])
    kind = ["a", "b", "a", "b", "b", "a"]
    y = 2 * x + 1 + 4 * (np.array(kind) == "b")
    data = np.column_stack([x, np.array(kind) == "b"]), y
    if form != "arrays":
        data = pytest.importorskip(form).DataFrame({"größe": x, "kind": kind, "y": y})
    keys = {"rounds": 3, "graph": {"kind": "complete", "n": 4}, "problem": {"data": data}}
    runtime = "process" if form == "pandas" else "sim"
    result = byzopt.run(byzopt.Scenario(**keys), runtime, out=tmp_path)
    assert result.optimum == pytest.approx([2, 4, 1], abs=1e-12)
    assert form == "arrays" or result.coordinates == ["größe", "kind=b", "intercept"]
    assert list(tmp_path.glob("inputs/*/*.npz"))
    assert byzopt.replay(tmp_path).same
    assert extend(tmp_path, byzopt.Scenario(**keys)).rounds == 5
