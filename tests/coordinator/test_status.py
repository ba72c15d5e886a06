"""`status.json` says who was out, who came back and who was caught, and when."""

import pytest

import byzopt
from byzopt_coordinator.record.status import read_status
from tests.scenarios import coded

SEVEN = {"f": 2, "graph": {"kind": "complete", "n": 7}, "rounds": 12}
LIAR = [{"agent": 0, "kind": "constant", "from_round": 2}]


def status_of(scenario, folder):
    byzopt.run(scenario, "sim", out=folder)
    status = read_status(folder)
    return status, [(event.round, event.text) for event in status.events]


@pytest.mark.parametrize("recover", [True, False])
def test_an_outage_is_no_lie(tmp_path, recover):
    faults = [{"agent": 4, "kind": "pause", "round": 5, "rounds": 3}]
    status, events = status_of(
        coded(**SEVEN, adversary=LIAR, fault=faults, recover=recover), tmp_path
    )
    assert (status.phase, status.agents) == ("ended", {"0": "caught"})
    assert events == [
        (0, "the run began"),
        (2, "agent 0 was caught"),
        (5, "agent 4 is out (as scripted)"),
        (8, "agent 4 is in step again"),
    ]


def test_an_agent_that_is_killed_stays_out(tmp_path):
    status, _ = status_of(
        coded(rounds=6, fault=[{"agent": 1, "kind": "kill", "round": 3}]), tmp_path
    )
    assert status.agents == {"1": "out"}


def test_a_repeat_is_told_and_only_the_latest_events_are_kept(tmp_path):
    faults = [{"kind": "late", "round": 1, "rounds": 55}]
    _, events = status_of(coded(rounds=56, fault=faults), tmp_path)
    assert events == [(round, "an attempt at the round did not count") for round in range(6, 56)]
