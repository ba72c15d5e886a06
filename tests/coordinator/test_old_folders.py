"""A folder from before the event log still says who was detected, as its `status.json` did."""

import json

import pytest

import byzopt
from tests.stored.test_db66c9f_runs import STORED, copy

pytestmark = pytest.mark.parametrize("run", ["coded", "quorum", "lost"])


def resume(name, tmp_path):
    folder = copy(name, tmp_path)
    return byzopt.run(folder / "scenario.toml", "sim", out=folder, resume=True)


def shown_as_detected(run):
    status = json.loads((STORED / f"{run}-finished" / "status.json").read_text())
    detected = [agent for agent, state in status["agents"].items() if state == "caught"]
    assert detected
    return detected


def test_a_finished_run_has_no_events(run, tmp_path):
    result = resume(f"{run}-finished", tmp_path)
    assert (result.detected, result.events) == (shown_as_detected(run), [])


def test_the_log_of_an_interrupted_run_begins_where_it_resumes(run, tmp_path):
    result = resume(f"{run}-interrupted", tmp_path)
    assert result.detected == shown_as_detected(run)
    assert (result.events[0]["kind"], result.events[0]["round"]) == ("resumed", result.resumed_from)
