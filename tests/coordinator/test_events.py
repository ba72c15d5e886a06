"""`events.jsonl` says what happened and when, and the status and the result follow from it."""

import errno
import json
from itertools import pairwise

import pytest

import byzopt
from byzopt_coordinator.checker.accuracy import Accuracy
from byzopt_formats.runs.events import Lost
from byzopt_formats.runs.layout import read_status
from byzopt_proto.wire_pb2 import Notice
from tests.coordinator.by_hand import ByHand
from tests.scenarios import coded, quorum

SEVEN = {"f": 2, "graph": {"kind": "complete", "n": 7}, "rounds": 12}
BYZANTINE = [{"agent": 0, "kind": "constant", "from_round": 2}]
PAUSE = [{"agent": 4, "kind": "pause", "round": 5, "rounds": 3}]


def outline(events):
    return [(event["round"], event["kind"], event.get("agent")) for event in events]


def logged(folder):
    return [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("recover", [True, False])
def test_an_outage_is_told_apart_from_a_lie(tmp_path, recover):
    scenario = coded(**SEVEN, adversary=BYZANTINE, fault=PAUSE, recover=recover)
    result = byzopt.run(scenario, "sim", out=tmp_path)
    assert outline(result.events) == [
        (0, "started", None),
        (2, "detected", "0"),
        (5, "fault", "4"),
        (5, "out", "4"),
        (8, "healed", "4"),
        (8, "recovered", "4"),
        (12, "ended", None),
    ]
    assert result.events == logged(tmp_path)
    assert (result.detected, result.accused) == (["0"], ["0", "4"])
    status = read_status(tmp_path)
    assert (status.phase, status.agents) == ("ended", {"0": "caught"})
    assert [line.round for line in status.events] == [0, 2, 5, 5, 8, 8, 12]


def test_an_equivocating_agent_is_detected_also_in_a_run_that_keeps_no_folder():
    result = byzopt.run(coded(rounds=3, adversary=[{"agent": 0, "kind": "split"}]), "sim")
    assert result.detected == result.accused == ["0"]
    assert outline(result.events) == [
        (0, "started", None),
        (1, "detected", "0"),
        (3, "ended", None),
    ]


def test_time_counts_from_the_first_round():
    """A round is a release, two hops and a report, of 10 ms each."""
    cut = {"kind": "cut", "from": 1, "to": 2, "round": 4}
    events = byzopt.run(coded(rounds=4, network={"delay_ms": 10}, fault=[cut]), "sim").events
    assert events[:2] == [
        {"kind": "started", "round": 0, "time": 0},
        {"kind": "fault", "round": 4, "time": 0.12, "fault": "cut", "agent": "1", "to": "2"},
    ]


def test_an_agent_that_is_killed_stays_out(tmp_path):
    kill = [{"agent": 1, "kind": "kill", "round": 3}]
    byzopt.run(coded(rounds=6, fault=kill), "sim", out=tmp_path)
    assert read_status(tmp_path).agents == {"1": "out"}


def test_every_retry_is_logged_and_the_status_keeps_the_latest_events(tmp_path):
    late = [{"kind": "late", "round": 1, "rounds": 55}]
    result = byzopt.run(coded(rounds=56, fault=late), "sim", out=tmp_path)
    retries = [event["round"] for event in result.events if event["kind"] == "retry"]
    assert retries == list(range(1, 56))
    assert result.repeated == 55
    # The last two are the end of the fault and of the run.
    assert [line.round for line in read_status(tmp_path).events] == [*range(8, 56), 56, 56]


@pytest.mark.parametrize("make", [coded, quorum])
@pytest.mark.parametrize("torn", ["", '{"kind":"ou'])
def test_the_log_survives_a_resume_and_its_clock_runs_on(tmp_path, make, torn):
    keys = {"adversary": BYZANTINE, "network": {"delay_ms": 10}}
    before = byzopt.run(make(rounds=4, **keys), "sim", out=tmp_path).events
    with (tmp_path / "events.jsonl").open("a") as log:
        log.write(torn)
    result = byzopt.run(make(rounds=8, **keys), "sim", out=tmp_path, resume=True)
    assert result.events == logged(tmp_path)
    assert result.events[: len(before)] == before
    assert outline(result.events[len(before) :]) == [(4, "resumed", None), (8, "ended", None)]
    assert all(a["time"] <= b["time"] for a, b in pairwise(result.events))
    assert result.events[-1]["time"] > before[-1]["time"]
    assert result.detected == ["0"]


def test_a_damaged_log_is_named_with_its_line_and_does_not_prevent_a_resume(tmp_path):
    byzopt.run(coded(rounds=2), "sim", out=tmp_path)
    with (tmp_path / "events.jsonl").open("a") as log:
        log.write("nonsense\n")
    result = byzopt.run(coded(rounds=4), "sim", out=tmp_path, resume=True)
    assert (result.resumed_from, result.rounds) == (2, 4)
    with pytest.raises(byzopt.ScenarioError) as refusal:
        _ = result.events
    assert (refusal.value.file.name, refusal.value.place) == ("events.jsonl", "line 3")


def test_an_agent_that_fails_again_and_again_is_logged_once():
    run = ByHand(coded())
    for attempt in range(100):
        run.coordinator.greet(0, Notice(failure=f"{attempt}" + "\n\x1b" * 10**4), str)
        run.greet(0)
    (loss,) = [event for event in run.events if isinstance(event, Lost)]
    assert len(run.events) == 2
    assert len(loss.detail) <= 500 and loss.detail.isprintable()


def test_an_agent_that_is_silent_in_every_round_is_logged_once():
    scenario = coded(rounds=40, blind=True, adversary=[{"agent": 0, "kind": "silent"}])
    kinds = [event["kind"] for event in byzopt.run(scenario, "sim").events]
    assert kinds == ["started", "missed", "ended"]


def test_the_victim_of_cuts_is_not_detected():
    cuts = [{"kind": "cut", "from": sender, "to": 1, "round": 2} for sender in (0, 2, 3)]
    result = byzopt.run(coded(rounds=6, fault=cuts, recover=False), "sim", force=True)
    assert "1" in result.accused
    assert result.detected == []


def test_the_last_event_has_the_verdict_also_if_the_last_file_cannot_be_written(monkeypatch):
    def no_room(self, estimates):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Accuracy, "files", no_room)
    result = byzopt.run(coded(), "sim")
    assert result.verdict == result.events[-1]["verdict"] == "failed"
