"""The opening of a run, with the agents' answers made up."""

from itertools import count

import pytest

from byzopt_coordinator.assembly import assemble_loop
from byzopt_coordinator.commands import Ask
from byzopt_coordinator.membership import Driver
from byzopt_coordinator.record.base import Record
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_proto.attestation import short_digest
from byzopt_proto.wire_pb2 import Greeting, Notice, Report
from tests.scenarios import coded

pytestmark = pytest.mark.parametrize("recover", [False, True])


def open_with_shut_streams(recover, complainers, gone_after=None):
    """Some cannot reach agent 3. Returns how often they tried again, and the notes."""
    bundle = build_cluster(make_plan(coded(recover=recover)), recorded=False).coordinator
    loop = assemble_loop(bundle, Record(), Driver(count(step=0.25).__next__, 400))
    membership, tries = loop.membership, 0
    for command in membership.open():
        if not isinstance(command, Ask):
            continue
        for agent in set(membership.awaited):
            membership.greet(agent, Notice(greeting=Greeting()), str)
        if any(order.roster.again for order in command.orders.values()):
            assert set(command.orders) == complainers
            if (tries := tries + 1) == gone_after:
                membership.exited(3, "it died")
        for agent in command.orders:
            shut = {3: "refused\x1b[2J"} if agent in complainers else {}
            traffic = {"frames": [0] * 4, "bytes": [0] * 4, "unreachable": shut}
            report = Report(estimate=bytes(8), digest=short_digest(bytes(8)), **traffic)
            assert membership.hear(agent, Notice(report=report))
    return tries, loop.result().notes


def test_nobody_goes_on_dialling_an_agent_that_is_gone(recover):
    tries, notes = open_with_shut_streams(recover, {0}, gone_after=2)
    assert (tries, notes[0]) == (2, "agent 3 was lost in round 1: it died")


def test_a_stream_that_never_opens_is_waited_for_and_noted_on_the_word_of_more_than_f(recover):
    alone, notes = open_with_shut_streams(recover, {0})
    assert alone > 2 and notes == []
    together, notes = open_with_shut_streams(recover, {0, 1})
    assert together > 2 * alone and notes == ["others could not reach agent 3: refused [2J"]
