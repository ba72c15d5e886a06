"""When the barrier gives up. Here `(H+1)·Δ` and the round trip make 4 · 0.5 + 0.25 seconds."""

import math

import pytest

from byzopt_coordinator.barrier import ALLOWANCE_FACTOR, ALLOWANCE_S, CEILING_S, Barrier
from byzopt_model.bundle import Timing
from byzopt_proto.wire_pb2 import Greeting, Notice, Report

DEADLINES_S = 2.25


def barrier_after(*compute_s):
    barrier = Barrier(Timing(3, 0.5, 0.0, 100), round_trip_s=0.25, f=1)
    barrier.open(range(5), 100.0)
    for agent, seconds in enumerate(compute_s):
        barrier.hear(agent, Notice(report=Report(compute_s=seconds)))
    return barrier


def test_it_gives_up_at_its_deadline_and_no_sooner():
    barrier, deadline = barrier_after(0, 0, 0, 0), 100 + DEADLINES_S + ALLOWANCE_S
    barrier.expire(deadline - 1e-6)
    assert (barrier.waiting, barrier.lost) == ({4}, {})
    barrier.expire(deadline)
    assert not barrier.waiting and list(barrier.lost) == [4]


def test_while_nobody_reports_only_the_ceiling_ends_the_wait():
    assert barrier_after().deadline == 100 + DEADLINES_S + CEILING_S


@pytest.mark.parametrize("lie", [50.0, 1e300, math.inf, math.nan, -5.0, 0.0])
def test_one_liar_can_neither_stretch_nor_shrink_the_allowance(lie):
    expected = 100 + DEADLINES_S + ALLOWANCE_S + ALLOWANCE_FACTOR * 3
    assert barrier_after(lie, 3, 3, 3).deadline == expected


@pytest.mark.parametrize(("claims", "granted"), [([30, 0, 0], 0), ([59, 30, 30], 30)])
def test_it_outwaits_a_guard_on_the_word_of_more_than_f(claims, granted):
    barrier = barrier_after(0)
    barrier.allow_for_plugins(claims)
    assert barrier.deadline == 100 + DEADLINES_S + ALLOWANCE_S + granted


def test_a_wrong_answer_loses_the_agent_and_a_second_report_is_ignored():
    barrier = barrier_after(1)
    barrier.hear(0, Notice(report=Report(compute_s=2)))
    barrier.hear(1, Notice(failure="it broke"))
    barrier.hear(2, Notice(greeting=Greeting()))
    assert barrier.notices[0].report.compute_s == 1
    assert barrier.lost == {1: "it broke", 2: "it did not answer as asked"}
    barrier.open(range(5), 200.0)
    assert barrier.waiting == {0, 3, 4}
