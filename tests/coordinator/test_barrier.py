"""When the barrier gives up. Here `(H+1)·Δ` and the round trip make 4 · 0.5 + 0.25 seconds."""

import math

import pytest

from byzopt_coordinator.barrier import ALLOWANCE_FACTOR, ALLOWANCE_S, CEILING_S, Barrier
from byzopt_model.bundle import Timing
from byzopt_proto.wire_pb2 import Report

DEADLINES_S = 2.25


def barrier_after(*compute_s):
    barrier = Barrier(Timing(3, 0.5, 0.0, 100), round_trip_s=0.25, f=1)
    barrier.open(range(5), 100.0)
    for agent, seconds in enumerate(compute_s):
        barrier.hear(agent, Report(compute_s=seconds), 100.0)
    return barrier


def test_it_gives_up_at_its_deadline_and_no_sooner():
    barrier, deadline = barrier_after(0, 0, 0, 0), 100 + DEADLINES_S + ALLOWANCE_S
    barrier.expire(deadline - 1e-6)
    assert (barrier.waiting, barrier.lost) == ({4}, {})
    barrier.expire(deadline)
    assert not barrier.waiting and list(barrier.lost) == [4]


def test_until_more_than_f_report_only_the_ceiling_ends_the_wait():
    assert barrier_after().deadline == barrier_after(0).deadline == 100 + DEADLINES_S + CEILING_S


@pytest.mark.parametrize("lie", [50.0, 1e300, math.inf, math.nan, -5.0, 0.0])
def test_one_liar_can_neither_stretch_nor_shrink_the_allowance(lie):
    expected = 100 + DEADLINES_S + ALLOWANCE_S + ALLOWANCE_FACTOR * 3
    assert barrier_after(lie, 3, 3, 3).deadline == expected


def test_it_outwaits_the_guard_of_a_users_plugin():
    barrier = Barrier(Timing(3, 0.5, 0.0, 100), round_trip_s=0.25, f=1, plugins_s=300)
    assert barrier.allowed_s == DEADLINES_S + ALLOWANCE_S + 300


def test_a_liar_that_is_asked_alone_does_not_set_the_next_allowance():
    barrier = barrier_after(1, 1, 1, 1, 1)
    barrier.open([4], 200.0)
    barrier.hear(4, Report(compute_s=59), 200.0)
    barrier.open(range(5), 300.0)
    assert barrier.allowed_s == DEADLINES_S + ALLOWANCE_S + ALLOWANCE_FACTOR * 1
