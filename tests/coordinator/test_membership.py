"""The opening of a run, with the agents' answers made up."""

import pytest

from byzopt_formats.runs.events import Cause, Lost, Unreachable
from byzopt_proto.attestation import short_digest
from byzopt_proto.wire_pb2 import Report
from tests.coordinator.by_hand import ByHand
from tests.scenarios import coded

pytestmark = pytest.mark.parametrize("recover", [False, True])


def open_with_closed_streams(recover, complainers, gone_after=None):
    """Some cannot reach agent 3. Returns how often they dialled again, and the events."""
    run = ByHand(coded(recover=recover))
    run.greet_all()
    tries = 0
    while True:
        orders = {agent: queue[0] for agent, queue in run.streams.items() if queue}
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
