"""When a report times out. Here `(H+1)·Δ` and the round trip make 4 · 0.5 + 0.25 seconds."""

import pytest

from byzopt_coordinator.barrier import Barrier
from byzopt_coordinator.timeouts import CEILING_S, COMPUTE_FACTOR, MARGIN_S, Timeouts
from byzopt_model.bundle import Timing
from byzopt_proto.wire_pb2 import Report

DEADLINES_S = 2.25


def timeouts_of(plugins_s=0.0):
    return Timeouts(Timing(3, 0.5, 0.0, 100), round_trip_s=0.25, f=1, plugins_s=plugins_s)


def barrier_after(*compute_s, timeouts=None, whole_round=True):
    timeouts = timeouts or timeouts_of()
    barrier = Barrier(timeouts)
    barrier.expect_reports(range(5), 100.0, None)
    for agent, seconds in enumerate(compute_s):
        timeouts.note_computing(agent, seconds, whole_round)
        barrier.hear(agent, Report(), 100.0)
    return barrier


def test_a_report_times_out_at_the_deadline_and_no_sooner():
    barrier = barrier_after(0, 0, 0, 0)
    deadline = 100 + DEADLINES_S + MARGIN_S
    barrier.expire(deadline - 1e-6)
    assert (barrier.settled, barrier.awaited, barrier.overdue) == (False, {4}, [])
    barrier.expire(deadline)
    assert (barrier.settled, barrier.overdue) == (True, [4])


def test_until_2f_plus_1_have_reported_only_the_ceiling_ends_the_wait():
    assert barrier_after().deadline == barrier_after(0, 0).deadline == 100 + DEADLINES_S + CEILING_S
    assert barrier_after(0, 0, 0).deadline == 100 + DEADLINES_S + MARGIN_S


@pytest.mark.parametrize("lie", [50.0, 1e11, 1e-9, 0.0])
@pytest.mark.parametrize("position", range(3))
def test_one_byzantine_agent_can_neither_stretch_nor_shrink_the_timeout(lie, position):
    """Three agents are `2f+1`, as under `quorum`."""
    times = [3, 3]
    times.insert(position, lie)
    assert barrier_after(*times).deadline == 100 + DEADLINES_S + MARGIN_S + COMPUTE_FACTOR * 3


def test_the_first_f_plus_1_reports_of_a_round_do_not_lower_the_timeout():
    timeouts = timeouts_of()
    barrier_after(3, 3, 3, timeouts=timeouts)
    barrier_after(0, 3, timeouts=timeouts)
    assert timeouts.report_s == DEADLINES_S + MARGIN_S + COMPUTE_FACTOR * 3


def test_with_too_few_reports_a_lie_stretches_it_only_to_the_ceiling():
    timeouts = timeouts_of()
    barrier_after(1e11, 0, timeouts=timeouts)
    assert timeouts.report_s == DEADLINES_S + MARGIN_S + CEILING_S


def test_it_outlasts_the_timeout_of_a_users_plugin():
    assert timeouts_of(plugins_s=300).report_s == DEADLINES_S + MARGIN_S + 300


def test_a_catch_up_does_not_lower_the_timeout_but_a_faster_round_does():
    timeouts = timeouts_of()
    barrier_after(3, 3, 3, 3, 3, timeouts=timeouts)
    barrier_after(0, 0, 0, 0, 0, timeouts=timeouts, whole_round=False)
    assert timeouts.report_s == DEADLINES_S + MARGIN_S + COMPUTE_FACTOR * 3
    barrier_after(1, 1, 1, 1, 1, timeouts=timeouts)
    assert timeouts.report_s == DEADLINES_S + MARGIN_S + COMPUTE_FACTOR * 1
