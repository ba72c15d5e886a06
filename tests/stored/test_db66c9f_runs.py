"""Run folders written by release db66c9f replay, report, and resume to that release's results.

The folders under `db66c9f/` are never regenerated. Each scenario was run twice in the simulator:
to round 24, and until a SIGINT in round 14, which left a checkpoint of round 11 or 12.
`resumed.json` holds the results that the release gave when it resumed each interrupted folder. The
problems are scalar, and give the same bits with and without AVX2.

Each scenario has an adversary, which only `coded` and `quorum` can detect. In the four that are
named after their algorithm, agent 1 is paused in rounds 3 and 4, agent 2 is down from round 10 to
16, and round 7 has late frames, which all but `quorum` retry. `coded` has `digests = true`.
The other two run `coded` with `recover = false`: in `lost`, agent 3 crashes unscripted in round 6,
and in `late`, jitter makes honest frames miss their deadline.
"""

import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

import byzopt
from byzopt.cli import byzopt as command_line

STORED = Path(__file__).with_name("db66c9f")
ALGORITHMS = ["coded", "quorum", "trimmed", "robust"]
RUNS = [*ALGORITHMS, "lost", "late"]
FOLDERS = [f"{name}-{ending}" for name in RUNS for ending in ("finished", "interrupted")]


def copy(name, tmp_path):
    return shutil.copytree(STORED / name, tmp_path / name)


def stored_result(name):
    return json.loads((STORED / name / "result.json").read_text())


@pytest.mark.parametrize("name", FOLDERS)
def test_a_folder_replays(name, tmp_path):
    comparison = byzopt.replay(copy(name, tmp_path))
    assert comparison.same
    assert comparison.rounds == stored_result(name)["rounds"]


@pytest.mark.slow
@pytest.mark.parametrize("name", FOLDERS)
def test_a_folder_is_reported(name, tmp_path):
    folder = copy(name, tmp_path)
    done = CliRunner().invoke(command_line, ["report", str(folder)], catch_exceptions=False)
    assert done.exit_code == 0
    assert stored_result(name)["verdict"] in (folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize("name", RUNS)
def test_a_finished_run_opens_with_its_result(name, tmp_path):
    folder = copy(f"{name}-finished", tmp_path)
    result = byzopt.run(folder / "scenario.toml", "sim", out=folder, resume=True)
    released = stored_result(folder.name)
    for key in ("verdict", "estimates", "faulty", "accused", "lost", "recovered", "repeated"):
        assert getattr(result, key) == released[key], key
    assert len(result.history) == 24


@pytest.mark.slow
@pytest.mark.parametrize("name", ALGORITHMS)
def test_a_finished_run_is_extended_from_its_last_checkpoint(name, tmp_path):
    folder = copy(f"{name}-finished", tmp_path)
    scenario = byzopt.load(folder / "scenario.toml", {"rounds": 26})
    result = byzopt.run(scenario, "sim", out=folder, resume=True)
    assert result.resumed_from == 24
    assert result.estimates == byzopt.run(scenario, "sim").estimates


@pytest.mark.parametrize("name", RUNS)
def test_an_interrupted_run_resumes_as_under_the_release(name, tmp_path):
    folder = copy(f"{name}-interrupted", tmp_path)
    released = json.loads((STORED / "resumed.json").read_text())[name]
    digests = released.pop("digests")
    result = byzopt.run(folder / "scenario.toml", "sim", out=folder, resume=True)
    assert result.resumed_from in (11, 12)
    assert {key: getattr(result, key) for key in released} == released
    assert [row["digest"] for row in result.history] == digests
    assert byzopt.replay(folder).same


def test_a_folder_keeps_its_rules_and_a_new_run_of_its_scenario_gets_todays(tmp_path):
    folder = copy("robust-interrupted", tmp_path)
    byzopt.run(folder / "scenario.toml", "sim", out=tmp_path / "new")
    byzopt.run(folder / "scenario.toml", "sim", out=folder, resume=True)
    rules = [byzopt.load(each / "scenario.toml").rules for each in (folder, tmp_path / "new")]
    assert rules == [1, 2]
