"""When a report times out. Here `(H+1)·Δ` and the round trip make 4 · 0.5 + 0.25 seconds."""

import math

import pytest

from byzopt_coordinator.barrier import Barrier
from byzopt_coordinator.timeouts import CEILING_S, COMPUTE_FACTOR, MARGIN_S, Timeouts
from byzopt_model.bundle import Timing
from byzopt_proto.wire_pb2 import Report

DEADLINES_S = 2.25


def timeouts_of(plugins_s=0.0):
    return Timeouts(Timing(3, 0.5, 0.0, 100), round_trip_s=0.25, f=1, plugins_s=plugins_s)


def barrier_after(*compute_s, timeouts=None):
    barrier = Barrier(timeouts or timeouts_of())
    barrier.expect_reports(range(5), 100.0, None)
    for agent, seconds in enumerate(compute_s):
        barrier.hear(agent, Report(compute_s=seconds), 100.0)
    return barrier


def test_a_report_times_out_at_the_deadline_and_no_sooner():
    barrier = barrier_after(0, 0, 0, 0)
    deadline = 100 + DEADLINES_S + MARGIN_S
    barrier.expire(deadline - 1e-6)
    assert (barrier.settled, barrier.awaited, barrier.overdue) == (False, {4}, [])
    barrier.expire(deadline)
    assert (barrier.settled, barrier.overdue) == (True, [4])


def test_until_more_than_f_report_only_the_ceiling_ends_the_wait():
    assert barrier_after().deadline == barrier_after(0).deadline == 100 + DEADLINES_S + CEILING_S


@pytest.mark.parametrize("lie", [50.0, 1e300, math.inf, math.nan, -5.0, 0.0])
def test_one_byzantine_agent_can_neither_stretch_nor_shrink_the_timeout(lie):
    expected = 100 + DEADLINES_S + MARGIN_S + COMPUTE_FACTOR * 3
    assert barrier_after(lie, 3, 3, 3).deadline == expected


def test_it_outlasts_the_timeout_of_a_users_plugin():
    assert timeouts_of(plugins_s=300).report_s == DEADLINES_S + MARGIN_S + 300


def test_an_agent_that_is_asked_alone_does_not_set_the_next_timeout():
    timeouts = timeouts_of()
    barrier = barrier_after(1, 1, 1, 1, 1, timeouts=timeouts)
    barrier.expect_reports([4], 200.0, None)
    barrier.hear(4, Report(compute_s=59), 200.0)
    barrier.expect_reports(range(5), 300.0, None)
    assert timeouts.report_s == DEADLINES_S + MARGIN_S + COMPUTE_FACTOR * 1
