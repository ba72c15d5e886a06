"""The roll, with the agents' answers made up."""

from itertools import count

from byzopt_coordinator.conductor import Conductor
from byzopt_coordinator.cues import Ask
from byzopt_coordinator.record.base import Record
from byzopt_deploy.cluster import deal
from byzopt_model.planning.plan import make_plan
from byzopt_proto.wire_pb2 import Greeting, Notice, Report
from tests.scenarios import coded


def open_with_a_shut_stream(gone_after):
    """Agent 0 cannot reach agent 3. Returns how often it tried again, and the notes."""
    bundle = deal(make_plan(coded()), recorded=False).coordinator
    conductor = Conductor(bundle, Record(), count().__next__, startup_s=40)
    barrier, tries = conductor.barrier, 0
    for cue in conductor.roll.open():
        if isinstance(cue, Ask):
            if 0 in cue.orders and cue.orders[0].roster.again:
                assert list(cue.orders) == [0] and list(cue.orders[0].roster.addresses) == [3]
                if (tries := tries + 1) == gone_after:
                    conductor.roll.exited(3, "it died")
            for agent in sorted(barrier.waiting):
                report = Report(unreachable={3: "refused"} if agent == 0 else {})
                notice = Notice(report=report) if cue.orders else Notice(greeting=Greeting())
                barrier.hear(agent, notice)
    return tries, conductor.outcome().notes


def test_nobody_goes_on_dialling_an_agent_that_is_gone():
    assert open_with_a_shut_stream(gone_after=2) == (2, ["agent 3 was lost in round 1: it died"])


def test_a_stream_that_never_opens_is_tried_for_a_while_and_then_noted():
    tries, notes = open_with_a_shut_stream(gone_after=None)
    assert tries > 2 and notes == ["agent 0 could not reach agent 3: refused"]
