"""A counterexample can be moved and committed, and its commands run as printed."""

import json
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

import byzopt
from byzopt.cli import byzopt as command_line

FILTER = """
import byzopt

class Own(byzopt.Filter):
    def combine(self, own, received, f):
        if abs(received).max() > 1e5:
            raise OverflowError("too large")
        return own
"""
FIXED = FILTER.replace("1e5", "1e99")
SCENARIO = """
algorithm = "trimmed"
rounds = 4
start = 1.5
graph.file = "net.txt"
filter.kind = "own.py:Own"
problem.functions = [{ kind = "interval", low = 1, high = 2 }]
adversary = [{ kind = "split", agent = 4, low = 1e6, high = 1.5, low_to = [0], from_round = 3 }]
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    folder = tmp_path / "project"
    folder.mkdir()
    (folder / "own.py").write_text(FILTER)
    (folder / "net.txt").write_text("".join(f"{a} {b}\n" for a in range(5) for b in range(5)))
    (folder / "study.toml").write_text(SCENARIO)
    monkeypatch.chdir(folder)
    return folder


def invoke(command):
    return CliRunner().invoke(command_line, shlex.split(command)[1:]).stdout


def is_broken(folder):
    return byzopt.attack(folder / "counterexample.toml", scripted=True).found


def test_the_commands_are_relative_and_the_trace_shows_the_lie(project):
    command = f"byzopt attack study.toml --scripted --json --out {project / 'found'}"
    search = json.loads(invoke(command))
    assert search["command"] == "byzopt run found/counterexample.toml --runtime sim"
    assert search["trace"] == "byzopt trace found/run --round 3"
    assert "OverflowError" in invoke(search["command"] + " --json")
    assert "changed from" in invoke(search["trace"])
    printed = invoke("byzopt attack study.toml --scripted --out again")
    assert "byzopt trace again/run --round 3" in printed


def test_it_follows_its_project_and_sees_the_fix(project, tmp_path):
    byzopt.attack("study.toml", scripted=True, out="runs/found")
    assert str(tmp_path) not in Path("runs/found/counterexample.toml").read_text()
    for unneeded in ("inputs", "run"):
        shutil.rmtree(Path("runs/found", unneeded))
    moved = project.rename(tmp_path / "elsewhere")
    assert is_broken(moved / "runs/found")
    (moved / "own.py").write_text(FIXED)
    assert not is_broken(moved / "runs/found")


@pytest.mark.slow
def test_moved_within_its_project_it_still_sees_the_fix(project):
    byzopt.attack("study.toml", scripted=True, out="found")
    moved = Path(shutil.move("found", project / "tests/regressions/overflow"))
    assert is_broken(moved)
    (project / "own.py").write_text(FIXED)
    assert not is_broken(moved)


def test_moved_out_of_its_project_it_uses_its_copies(project, tmp_path, monkeypatch):
    byzopt.attack("study.toml", scripted=True, out="found")
    moved = Path(shutil.move("found", tmp_path / "alone"))
    monkeypatch.chdir(tmp_path)
    shutil.rmtree(project)
    assert is_broken(moved)


@pytest.mark.parametrize("private", [False, True])
def test_it_finds_a_table_that_was_private_or_in_memory(private, project, tmp_path):
    problem = {"data": ([[x] for x in range(10)], [x % 3 for x in range(10)])}
    if private:
        for part in range(5):
            Path(f"site-{part}.csv").write_text(f"x,y\n1,{part}\n2,2\n3,4\n")
        problem = {"data": "site-{part}.csv", "features": ["x"], "target": "y"}
    scenario = byzopt.Scenario(
        algorithm="robust",
        rounds=2,
        graph={"kind": "complete", "n": 5},
        problem=problem,
        step={"size": 0.01},
        aggregator={"kind": "mean"},
        adversary=[{"kind": "constant", "agent": 4, "value": 1e4}],
    )
    byzopt.attack(scenario, scripted=True, out="found")
    data = tomllib.loads(Path("found/counterexample.toml").read_text())["problem"]["data"]
    assert data.startswith("../site-" if private else "inputs/")
    assert is_broken(project.rename(tmp_path / "elsewhere") / "found")
