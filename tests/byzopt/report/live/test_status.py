"""`byzopt status` and `/metrics`, on folders whose state the tests set by hand."""

import json
import math
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families

import byzopt
from byzopt.cli.status import status
from byzopt.report.live.history import History
from byzopt.report.live.metrics import exposition
from byzopt.report.live.snapshot import RunFollower
from byzopt_formats.runs.events import Cause, Detected, Fault, Out, Recovered, Retry, Started
from tests.byzopt.report.folders import ROUNDS, age, edit, log, short_run

STORED = Path(__file__).parents[3] / "stored"
HEADER = "round,seconds,error,disagreement,round_ms,last\n"


def status_of(folder, *options):
    return CliRunner().invoke(status, [str(folder), *options], catch_exceptions=False).output


def json_status_of(folder):
    printed = status_of(folder, "--json").splitlines()  # some versions of click mix in warnings
    return json.loads(next(line for line in printed if line.startswith("{")))


def metrics_of(folder):
    """By name and label values."""
    text = exposition(RunFollower(folder), "")[0].decode()
    samples = (each for family in text_string_to_metric_families(text) for each in family.samples)
    return {(sample.name, *sample.labels.values()): sample.value for sample in samples}


def make_live(folder, **keys):
    edit(folder / "result.json", verdict="interrupted")
    edit(folder / "status.json", **{"phase": "running", "rounds": 50} | keys)
    age(folder / "status.json", -3600)
    return folder


def test_a_finished_run(folder):
    shown = json_status_of(folder)
    metrics = metrics_of(folder)

    assert (shown["phase"], shown["verdict"], shown["round"]) == ("ended", "unsolved", ROUNDS)
    assert shown["agents"] == dict.fromkeys("01234", "in sync")
    assert [event["kind"] for event in shown["events"]] == ["started", "ended"]
    # Each round takes 3/10 of the way from 10 to 2, and 200 ms.
    assert metrics["byzopt_error",] == pytest.approx(8 * 0.7**ROUNDS) == shown["error"]
    durations = "byzopt_round_duration_seconds"
    assert (metrics[f"{durations}_bucket", "0.1"], metrics[f"{durations}_bucket", "0.25"]) == (
        0,
        ROUNDS,
    )
    assert metrics[f"{durations}_sum",] == pytest.approx(0.2 * ROUNDS)
    assert (metrics["byzopt_round",], metrics["byzopt_verdict", "unsolved"]) == (ROUNDS, 1)


def test_a_stall_with_a_fault_and_a_detected_agent_that_is_also_down(folder):
    agents = {"1": "caught", "2": "caught", "3": "out", "4": "catching up"}
    make_live(folder, agents=agents, waiting="waiting for agent 3")
    age(folder / "history.csv", 600)
    log(
        folder,
        Started(round=0),
        Detected("1", round=1),
        Out("1", Cause.TIMEOUT, round=2),
        Recovered("1", round=3),
        Out("2", Cause.STREAM_CLOSED, round=9),
        Fault("pause", "3", id=0, round=11),
        Retry(1, round=11),
        Retry(2, round=11),
    )

    shown = json_status_of(folder)
    metrics = metrics_of(folder)
    text = " ".join(status_of(folder).split())

    assert list(shown["agents"].values()) == ["in sync", *["detected"] * 2, "out", "catching up"]
    assert [metrics["byzopt_agent_up", agent] for agent in "01234"] == [1, 1, 0, 0, 0]
    assert [metrics["byzopt_agent_detected", agent] for agent in "01234"] == [0, 1, 1, 0, 0]
    assert (metrics["byzopt_retries_total",], metrics["byzopt_faults",]) == (2, 1)
    assert shown["phase"] == "running" and metrics["byzopt_stall_seconds",] >= 600
    assert "in round 11 of 50: waiting for agent 3" in text and "faults pause of agent 3" in text
    assert "1 detected 2 detected, and out" in text


def test_a_dead_coordinator_is_not_shown_as_running(folder):
    make_live(folder)
    assert metrics_of(folder)["byzopt_stall_seconds",] == 0
    for name in ("status.json", "history.csv"):
        age(folder / name, 600)

    assert json_status_of(folder)["phase"] == "unresponsive"
    assert "as it last saw them" in status_of(folder)
    assert metrics_of(folder)["byzopt_stall_seconds",] >= 600

    edit(folder / "result.json", verdict="failed", reason="it is gone")  # as its launcher does
    assert json_status_of(folder)["headline"] == "Failed after 10 rounds: it is gone"


def test_a_resume_that_waits_for_its_agents_is_a_stall(folder):
    make_live(folder, phase="starting", waiting="waiting for agent 3")
    age(folder / "history.csv", 600)

    assert metrics_of(folder)["byzopt_stall_seconds",] >= 600


def test_no_agent_is_up_before_the_first_round(folder, tmp_path):
    make_live(folder, phase="starting")
    (tmp_path / "empty").mkdir()

    assert json_status_of(folder)["down"] == list("01234")
    assert metrics_of(tmp_path / "empty")["byzopt_phase", "starting"] == 1
    assert math.isnan(metrics_of(tmp_path / "empty")["byzopt_error",])


def test_names_stay_text(tmp_path):
    names = ['a"} 1\\n', "=1+1", "[red]\x1b[2J", "東京,x", "1e3"]
    edges = [[one, other] for one in names for other in names if one != other]
    short_run(tmp_path, graph={"edges": edges})

    assert [key[1] for key in metrics_of(tmp_path) if key[0] == "byzopt_agent_up"] == names
    assert list(json_status_of(tmp_path)["agents"]) == names
    assert "[red]\\x1b[2J" in status_of(tmp_path)


def test_a_project_stands_for_its_newest_run(folder, tmp_path):
    project = tmp_path / "project"
    project.mkdir()
    (project / "docker-compose.yml").touch()
    with pytest.raises(byzopt.ScenarioError, match="docker compose up"):
        status_of(project)
    for name in ("compose-20261231-235959", "compose-20270101-000000", "compose-copy", "demo"):
        shutil.copytree(folder, project / "runs" / name)
    log = project / "runs/compose-20270101-000001/logs/agent-0.log"
    log.parent.mkdir(parents=True)
    log.touch()  # as the set-up job leaves it, also when only the live page is started

    assert json_status_of(project)["folder"] == str(project / "runs/compose-20270101-000000")
    log.write_text("listens")
    assert json_status_of(project)["phase"] == "starting"


@pytest.mark.parametrize("name", ["released/coded-finished", "db66c9f/trimmed-interrupted"])
def test_folders_of_earlier_releases(name):
    result = json.loads((STORED / name / "result.json").read_text())

    shown = json_status_of(STORED / name)

    assert (shown["phase"], shown["verdict"]) == ("ended", result["verdict"])
    assert shown["agents"].keys() >= result["estimates"].keys()


def test_what_is_no_run_is_refused(folder, tmp_path):
    (folder / "history.csv").write_text(f"{HEADER}1,0,0,0,fast,a\n")
    refusals = {
        tmp_path / "absent": "no such folder",
        tmp_path: "no run or sweep",
        STORED / "format-1/sweep": "it holds a sweep",
        folder: "history.csv: it is damaged",
    }
    for given, cause in refusals.items():
        with pytest.raises(byzopt.ScenarioError, match=cause):
            status_of(given)


def test_the_history_is_followed_through_cut_rows_and_a_rollback(tmp_path):
    file = tmp_path / "history.csv"
    text = f'{HEADER}1,0,0.5,0,1,"a\nb"\n2,0,,0,1000,"a""\n"\n3,0,0.25,0,1e6,c\n'.encode()
    history = History(tmp_path)
    for end in range(len(text) + 1):
        file.write_bytes(text[:end])
        history.update()
    assert (history.rounds, history.error, list(history.recent_s)) == (3, 0.25, [0.001, 1, 1000])
    assert (history.buckets[0], history.buckets[-1], sum(history.buckets)) == (1, 1, 3)

    file.write_text(f"{HEADER}1,0,0.5,0,2,a\n")
    history.update()

    assert (history.rounds, history.total_s, sum(history.buckets)) == (1, 0.002, 1)
