"""`byzopt inject` against folders that no coordinator serves, and damaged requests."""

import os

import pytest
from msgspec import json

import byzopt
from byzopt.api import inject as api
from byzopt_formats.runs import injections, layout
from byzopt_formats.runs.status import Status
from byzopt_model.errors import RunError
from byzopt_model.fault_requests import FaultRequest
from tests.scenarios import coded

PAUSE = FaultRequest("pause", "2", for_s=5.0)


def mark(folder, phase):
    (folder / layout.STATUS).write_bytes(json.encode(Status(10, phase)))


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        (FaultRequest("partition", "1"), "Give groups"),
        (FaultRequest("cut", sender="1"), "Give from and to"),
        (FaultRequest("kill", "1", for_s=1.0), "never restarts"),
        (FaultRequest("pause", "1", for_s=float("nan")), "not a duration"),
        (FaultRequest("pause", "1", for_s=-1.0), "not a duration"),
        (PAUSE, "no run is live here"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(tmp_path, fault, complaint):
    with pytest.raises(byzopt.ScenarioError, match=complaint):
        api.inject(tmp_path, fault)
    assert not list(tmp_path.iterdir())


def test_a_run_that_has_ended_or_is_simulated_is_refused(tmp_path):
    byzopt.run(coded(rounds=2), "sim", out=tmp_path)
    with pytest.raises(byzopt.ScenarioError, match="has ended"):
        api.inject(tmp_path, PAUSE)
    mark(tmp_path, "running")
    with pytest.raises(byzopt.ScenarioError, match=r"simulated.*at_s"):
        api.inject(tmp_path, PAUSE)


@pytest.mark.parametrize("phase", ["starting", "running"])
def test_a_request_that_nobody_takes_is_withdrawn(tmp_path, monkeypatch, phase):
    monkeypatch.setattr(api, "ANSWER_S", 0.1)
    mark(tmp_path, phase)
    with pytest.raises(RunError, match="nothing was injected"):
        api.inject(tmp_path, PAUSE)
    assert not list(injections.take_requests(tmp_path))


def test_a_request_is_taken_once_and_cannot_then_be_withdrawn(tmp_path):
    token = injections.submit(tmp_path, PAUSE)
    assert list(injections.take_requests(tmp_path)) == [(token, PAUSE)]
    assert not injections.withdraw(tmp_path, token)


@pytest.mark.parametrize(
    "content", [b"", b"\xff", b'{"kind": "flood"}', b"[" * 10**5, b" " * 2**21 + b"{}"], ids=len
)
def test_a_damaged_request_is_answered_and_harms_no_other(tmp_path, content):
    (tmp_path / ".0.inject").write_bytes(content)
    os.mkfifo(tmp_path / ".1.inject")
    (tmp_path / ".2.inject").mkdir()
    token = injections.submit(tmp_path, PAUSE)

    assert list(injections.take_requests(tmp_path)) == [(token, PAUSE)]
    assert "damaged" in injections.take_answer(tmp_path, "0").cause
