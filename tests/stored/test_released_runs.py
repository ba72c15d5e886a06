"""Run folders written by the first release replay, resume and report under its rules.

The folders under `released/` are never regenerated. Each scenario there was run twice, to its end
and until round 13, so a resumed run is compared with the first release's uninterrupted run.
They name their table as `/stored/pass.csv`, and were made with baseline x86-64 instructions, since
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
BASELINE_CPU = os.environ | OTHER_CPU


@pytest.fixture
def stored(tmp_path, request):
    if "logistic" in request.node.name and platform.machine() != "x86_64":
        pytest.skip("the stored results depend on x86-64 rounding")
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
    status, comparison = cli_json("replay", stored / f"{name}-finished", env=BASELINE_CPU)
    assert (status, comparison["rounds"]) == (0, 24)
    assert cli("report", stored / f"{name}-finished").returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("pass_scenario", [False, True])
@pytest.mark.parametrize("name", RUNS)
def test_an_interrupted_run_resumes_to_the_released_bits(stored, name, pass_scenario):
    out = stored / f"{name}-interrupted"
    finished = stored / f"{name}-finished"
    arguments = ["--out", out, "--resume"]
    if pass_scenario:
        arguments.insert(0, stored / f"{name}.toml")
    _, result = cli_json("run", *arguments, "--runtime", "sim", env=BASELINE_CPU)
    released = json.loads((finished / "result.json").read_text())
    assert result["resumed_from"]
    assert digests(out) == digests(finished)
    for key in ("verdict", "estimates", "faulty", "accused", "late_frames", "frames"):
        assert result[key] == released[key], key
    # Only the cause is compared. The remedy, after the semicolon, may differ from the release's.
    causes = [[each.split(";")[0] for each in run["unmet"]] for run in (result, released)]
    assert causes[0] == causes[1]


@pytest.mark.slow
def test_a_logistic_sweep_reports_and_resumes_with_the_released_defaults(stored):
    out = stored / "logistic-sweep"
    assert cli("report", out).returncode == 0
    entries = (out / "journal.jsonl").read_text().splitlines()
    errors = {each["run"]: each["figures"]["error"] for each in map(json.loads, entries)}
    (out / "journal.jsonl").write_text(entries[0] + "\n")
    arguments = [stored / "logistic.toml", "--vary", "problem.l2=0.01,0.1", "--out", out]
    _, sweep = cli_json("sweep", *arguments, "--resume", env=BASELINE_CPU)
    assert {row["run"]: row["error"] for row in sweep["rows"]} == pytest.approx(errors, rel=1e-9)


@pytest.mark.slow
def test_a_logistic_run_keeps_the_released_defaults_however_often_it_is_resumed(stored):
    out = stored / "logistic-interrupted"
    for _ in range(2):
        scenario, _ = recorded_scenario(out)
        assert (scenario.recover, scenario.audit, scenario.step.method) == (False, True, "gradient")
        arguments = [stored / "logistic.toml", "--out", out, "--resume", "--runtime", "sim"]
        assert cli_json("run", *arguments, env=BASELINE_CPU)[1]["rounds"] == 24


def test_a_folder_is_not_resumed_under_other_rules(stored):
    scenario = byzopt.load(stored / "coded.toml", {"recover": True})
    with pytest.raises(byzopt.ScenarioError, match="another scenario"):
        byzopt.run(scenario, "sim", out=stored / "coded-interrupted", resume=True)
