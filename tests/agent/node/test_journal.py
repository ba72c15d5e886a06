"""What an agent logs of its rounds, and that a peer cannot make it log without end."""

import logging

import pytest

from byzopt_agent.node import journal
from byzopt_proto.wire_pb2 import Report, Roster


@pytest.fixture
def agent(caplog):
    caplog.set_level(logging.INFO)
    return journal.Journal(["north", "south", "east"])


def test_a_sender_that_flaps_in_every_round_is_logged_once_a_second(agent, caplog, monkeypatch):
    for round in range(40):
        monkeypatch.setattr(journal.time, "monotonic", lambda round=round: round / 16)
        agent.finished(round, Report(unused={1: 1} if round % 2 else {}))
    monkeypatch.undo()

    assert caplog.messages == [
        "round 1: not using frames from agent south",
        "round 18: using all frames again",
        "round 35: not using frames from agent south",
    ]


def test_each_agent_is_accused_once(agent, caplog):
    for round, accused in enumerate([[2], [2], [], [0, 2], [0]]):
        agent.finished(round, Report(accused=accused))

    assert [record.byzopt_event["agents"] for record in caplog.records] == [["east"], ["north"]]


def test_the_retries_of_a_round_share_a_line(agent, caplog):
    for round in (5, 5, 5, 9):
        agent.connected(Roster(round=round, sync=True), Report())

    assert [record.byzopt_event["round"] for record in caplog.records] == [5, 9]
