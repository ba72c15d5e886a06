"""Runs that the first release stored replay, resume and report under that release's rules.

The folders under `released/` are never regenerated. Each scenario there was run twice, to its end
and until round 13, so a resumed run is compared with what the first release itself went on to do.
They name their table as `/stored/pass.csv`, and were made with the oldest x86-64 arithmetic, since
that release's logistic loss rounds differently on other CPUs.
"""

import csv
import json
import os
import platform
import shutil
from pathlib import Path

import pytest

import byzopt
from byzopt.api.inputs.recorded import recorded_scenario
from tests.scenarios import OTHER_CPU, cli, cli_json

RUNS = ["coded", "trimmed", "late", "logistic"]
AS_STORED = os.environ | OTHER_CPU


@pytest.fixture
def stored(tmp_path, request):
    if "logistic" in request.node.name and platform.machine() != "x86_64":
        pytest.skip("its bits are those of x86-64")
    folder = shutil.copytree(Path(__file__).with_name("released"), tmp_path / "stored")
    for file in [*folder.glob("*/*.toml"), *folder.glob("*/*.json")]:
        file.write_text(file.read_text().replace("/stored/", f"{folder}/"))
    return folder


def digests(folder):
    with (folder / "history.csv").open() as file:
        return [row["digest"] for row in csv.DictReader(file)]


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_a_finished_run_replays_and_reports(stored, name):
    status, comparison = cli_json("replay", stored / f"{name}-finished", env=AS_STORED)
    assert (status, comparison["rounds"]) == (0, 24)
    assert cli("report", stored / f"{name}-finished").returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("named_again", [False, True])
@pytest.mark.parametrize("name", RUNS)
def test_an_interrupted_run_resumes_to_the_released_bits(stored, name, named_again):
    out, finished = stored / f"{name}-interrupted", stored / f"{name}-finished"
    arguments = [stored / f"{name}.toml"] * named_again + ["--out", out, "--resume"]
    _, result = cli_json("run", *arguments, "--runtime", "sim", env=AS_STORED)
    released = json.loads((finished / "result.json").read_text())
    assert result["resumed_from"]
    assert digests(out) == digests(finished)
    for key in ("verdict", "estimates", "faulty", "accused", "late_frames", "frames"):
        assert result[key] == released[key], key
    # The remedy, after the semicolon, may be another today.
    causes = [[each.split(";")[0] for each in run["unmet"]] for run in (result, released)]
    assert causes[0] == causes[1]


@pytest.mark.slow
def test_a_logistic_sweep_reports_and_goes_on_with_the_released_defaults(stored):
    out = stored / "logistic-sweep"
    assert cli("report", out).returncode == 0
    entries = (out / "journal.jsonl").read_text().splitlines()
    errors = {each["run"]: each["figures"]["error"] for each in map(json.loads, entries)}
    (out / "journal.jsonl").write_text(entries[0] + "\n")
    arguments = [stored / "logistic.toml", "--vary", "problem.l2=0.01,0.1", "--out", out]
    _, sweep = cli_json("sweep", *arguments, "--resume", env=AS_STORED)
    assert {row["run"]: row["error"] for row in sweep["rows"]} == pytest.approx(errors, rel=1e-9)


@pytest.mark.slow
def test_a_logistic_run_keeps_the_released_defaults_however_often_it_is_resumed(stored):
    out = stored / "logistic-interrupted"
    for _ in range(2):
        scenario, _ = recorded_scenario(out)
        assert (scenario.recover, scenario.audit, scenario.step.method) == (False, True, "gradient")
        arguments = [stored / "logistic.toml", "--out", out, "--resume", "--runtime", "sim"]
        assert cli_json("run", *arguments, env=AS_STORED)[1]["rounds"] == 24


def test_a_folder_is_not_resumed_under_other_rules(stored):
    scenario = byzopt.load(stored / "coded.toml", {"recover": True})
    with pytest.raises(byzopt.ScenarioError, match="another scenario"):
        byzopt.run(scenario, "sim", out=stored / "coded-interrupted", resume=True)
