"""Agents that come and go at awkward moments, with their answers made up."""

from collections import deque
from itertools import islice

import pytest

from byzopt_coordinator.commands import Wait
from byzopt_coordinator.control import Act
from byzopt_formats.runs.events import Cause, Ended, Lost, Started, Unreachable
from byzopt_proto.attestation import attestation, short_digest
from byzopt_proto.wire_pb2 import Greeting, Notice, Report
from tests.coordinator.by_hand import ByHand, point
from tests.scenarios import coded

pytestmark = pytest.mark.parametrize("recover", [False, True])


def open_with_closed_streams(recover, complainers, gone_after=None):
    """Some cannot reach agent 3. Returns how often they dialled again, and the events."""
    run = ByHand(coded(recover=recover))
    run.greet_all()
    tries = 0
    while True:
        orders = {agent: queue[0] for agent, queue in run.streams.items() if queue}
        assert orders, "the coordinator has stalled"
        if any(order.HasField("release") for order in orders.values()):
            return tries, run.events[1:]
        if any(order.roster.again for order in orders.values()):
            assert set(orders) == complainers
            tries += 1
            if tries == gone_after:
                run.exit(3)
        for agent in orders:
            closed = {3: "refused\x1b[2J"} if agent in complainers else {}
            traffic = {"frames": [0] * 4, "bytes": [0] * 4, "unreachable": closed}
            report = Report(estimate=bytes(8), digest=short_digest(bytes(8)), **traffic)
            assert run.answer(agent, report)


def test_nobody_goes_on_dialling_an_agent_that_is_gone(recover):
    tries, events = open_with_closed_streams(recover, {0}, gone_after=2)
    assert tries == 2
    assert events[-1] == Lost("3", Cause.EXITED, 1, "it died", round=1, time=0.0)


def test_a_stream_that_never_opens_is_waited_for_and_noted_on_the_word_of_more_than_f(recover):
    alone, events = open_with_closed_streams(recover, {0})
    assert alone > 2 and events == []
    together, events = open_with_closed_streams(recover, {0, 1})
    assert together > 2 * alone
    assert events == [Unreachable("3", "refused [2J", round=1, time=0.0)]


def answer_all(run):
    """With reports that pass validation and attest one step."""
    for agent, order in [(agent, queue[0]) for agent, queue in run.streams.items() if queue]:
        edges = [0] * len(run.bundle.receivers[agent])
        estimate = point(10)
        report = Report(estimate=estimate, digest=short_digest(estimate), frames=edges, bytes=edges)
        report.attestation = attestation(order.release.round, estimate, estimate)
        report.shared = estimate
        if order.HasField("roster"):
            report.attestation = attestation(order.roster.round, estimate)
        if order.wanted.state:
            report.state.pieces[:] = [b""] * 3
        assert run.answer(agent, report)


def run_with_two_pauses(recover, during_act):
    pauses = [{"kind": "pause", "agent": agent, "round": 2, "rounds": 1} for agent in (0, 1)]
    seven = {"f": 2, "graph": {"kind": "complete", "n": 7}}
    run = ByHand(coded(recover=recover, rounds=4, audit=False, fault=pauses, **seven))

    def act(act):
        during_act(run.coordinator, act)
        if act == Act("resume", 0):
            run.streams[0] = deque()
            run.coordinator.greet(0, Notice(greeting=Greeting()), str)

    run.during_act = act
    run.greet_all()
    while any(run.streams.values()):
        answer_all(run)
    return run


def test_a_scripted_outage_does_not_excuse_a_death_just_before_it(recover):
    def agent_1_dies(coordinator, act):
        if act == Act("pause", 0):
            coordinator.exited(1, "it died")

    run = run_with_two_pauses(recover, agent_1_dies)
    assert run.ended, "it waits for the dead agent"
    assert [(event.agent, event.since) for event in run.events if type(event) is Lost] == [("1", 2)]


def test_no_round_waits_for_an_agent_that_was_stopped_during_its_outage(recover):
    def agent_1_is_stopped(coordinator, act):
        if act == Act("pause", 1):
            coordinator.exited(1, "it is stopped", for_good=False)

    assert run_with_two_pauses(recover, agent_1_is_stopped).coordinator.result().rounds == 4


def test_agents_that_exit_after_the_end_are_not_logged(recover):
    run = ByHand(coded(recover=recover, rounds=1, audit=False))
    run.greet_all()
    while any(run.streams.values()):
        answer_all(run)
    assert run.ended
    run.exit(2)
    assert [type(event) for event in run.events] == [Started, Ended]


def test_an_agent_that_drops_out_just_after_a_wait_has_ended_is_awaited_again(recover):
    """A real driver holds the run loop while it imposes a fault, and goes on hearing agents."""
    run = ByHand(coded(recover=recover))
    membership = run.coordinator.membership
    waiting = membership.await_condition(lambda: 0 in membership.peers.connected, 100)
    assert next(waiting) == Wait()

    run.coordinator.greet(0, Notice(greeting=Greeting()), str)
    assert membership.barrier.settled
    run.coordinator.closed(0)

    assert Wait() in list(islice(waiting, 2)) and not membership.barrier.settled
    assert membership.barrier.deadline == 100
