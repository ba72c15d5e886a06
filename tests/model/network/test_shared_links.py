"""Uplinks and downlinks against arithmetic, and against a byte-by-byte simulation."""

import heapq
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from byzopt_model.network.capacity import Rate, Trace
from byzopt_model.network.host import EmulatedHost, Host
from byzopt_model.network.links import Link
from byzopt_model.network.pace import Pace, Phase

KILOBYTE_A_SECOND = Rate(1e-3)


def host_with(**fields):
    host = EmulatedHost(Host(0, **fields), 0)
    host.clock.set(0.0, 0.0)
    return host


def trace(*times_ms):
    return Trace(np.array(times_ms, dtype=float))


def deliveries(capacity, frames, paces=None):
    """When each frame of (time, sender, size) has passed a downlink, polled only when it asks."""
    paces = {sender: Pace((Phase(0.0, 0.0, byte_s),)) for sender, byte_s in (paces or {}).items()}
    downlink = host_with(downlink=capacity, paces=paces).downlink
    events = [(time, at, sender, size) for at, (time, sender, size) in enumerate(frames)]
    heapq.heapify(events)
    serial = itertools.count(len(frames))
    passed = {}
    while events:
        now, at, sender, size = heapq.heappop(events)
        if sender is not None:
            downlink.add(sender, size, lambda at=at: passed.update({at: now}), now)  # noqa: B023
        if (due := downlink.poll(now)) is not None:
            heapq.heappush(events, (due, next(serial), None, 0))
    return [passed[at] for at in range(len(frames))]


def test_all_links_of_a_member_queue_for_its_uplink():
    host = host_with(uplink=KILOBYTE_A_SECOND)
    links = [host.open(Link(delay_s=0.1), to) for to in (1, 2, 3)]
    assert [link.arrival(0.0, 500, 1, 1) for link in links] == pytest.approx([0.6, 1.1, 1.6])
    assert links[0].arrival(9.0, 500, 1, 2) == pytest.approx(9.6)


@pytest.mark.parametrize(("edge_byte_s", "seconds"), [(1e-4, 1.0), (1e-3, 1.0), (5e-3, 5.0)])
def test_a_lone_frame_takes_the_slower_of_uplink_and_edge(edge_byte_s, seconds):
    link = host_with(uplink=KILOBYTE_A_SECOND).open(Link(byte_s=edge_byte_s), 1)
    assert link.arrival(0.0, 1000, 1, 1) == pytest.approx(seconds)


def test_a_slow_edge_does_not_hold_the_uplink():
    host = host_with(uplink=KILOBYTE_A_SECOND)
    assert host.open(Link(byte_s=1.0), 1).arrival(0.0, 100, 1, 1) == pytest.approx(100)
    assert host.open(Link(), 2).arrival(0.0, 100, 1, 1) == pytest.approx(0.2)


def test_a_frame_that_is_held_back_delays_none_that_leave_before_it():
    uplink = host_with(uplink=KILOBYTE_A_SECOND).uplink
    assert uplink.send(5.0, 1000) == pytest.approx((5, 6))
    assert uplink.send(0.0, 1000) == pytest.approx((0, 1))
    assert uplink.send(0.0, 4500) == pytest.approx((1, 6.5))


def test_senders_share_a_downlink_equally():
    frames = [(0.0, 1, 1000), (0.0, 2, 3000), (0.0, 3, 3000)]
    assert deliveries(KILOBYTE_A_SECOND, frames) == pytest.approx([3, 7, 7])


def test_a_flood_takes_only_its_share_of_a_downlink():
    flood = [(0.0, 1, 10_000)] * 50
    *flooded, honest = deliveries(KILOBYTE_A_SECOND, [*flood, (1.0, 2, 100)])
    assert honest == pytest.approx(1.2)
    assert flooded == sorted(flooded) and flooded[-1] == pytest.approx(500.1)


@pytest.mark.parametrize(("pace", "passed"), [(0.0, 11.0), (5e-4, 10.5), (1e-3, 10), (5e-3, 10)])
def test_a_lone_frame_has_been_passing_the_downlink_while_it_was_sent(pace, passed):
    assert deliveries(KILOBYTE_A_SECOND, [(10.0, 1, 1000)], {1: pace}) == pytest.approx([passed])


def test_slow_senders_that_fit_the_downlink_together_do_not_wait():
    # Each has taken 4 s, so three fit, and of five the last does not.
    frames = [(4.0, sender, 1000) for sender in range(5)]
    paces = dict.fromkeys(range(5), 4e-3)
    assert deliveries(KILOBYTE_A_SECOND, frames, paces) == pytest.approx([4, 4, 4, 4, 5])


def test_a_short_frame_does_not_undo_the_progress_of_a_long_one():
    frames = [(0.9, 2, 10), (1.0, 1, 1000)]
    assert deliveries(KILOBYTE_A_SECOND, frames, {1: 1e-3}) == pytest.approx([0.91, 1.01])


@pytest.mark.parametrize(
    ("now", "size", "seconds"), [(0.6, 100, 0.1), (3.4, 1000, 2.8), (2.1, 50, 0.5), (5.1, 9, 0.009)]
)
def test_a_frame_is_followed_back_through_the_changes_of_its_link(now, size, seconds):
    pace = Pace((Phase(0.0, 0.1, 1e-3), Phase(1.0, 0.1, 1e-2), Phase(3.0, 0.1, 1e-3)))
    assert pace.flowing_s(now, size, []) == pytest.approx(seconds)


def test_a_dropped_sender_frees_its_share():
    downlink = host_with(downlink=KILOBYTE_A_SECOND).downlink
    passed = []
    for sender in (1, 2):
        downlink.add(sender, 1000, lambda sender=sender: passed.append(sender), 0.0)
    downlink.drop(1, 1.0)
    assert downlink.poll(1.0) == pytest.approx(1.5)
    assert (downlink.poll(99.0), passed) == (None, [2])


frames = st.lists(st.tuples(st.integers(0, 40), st.integers(1, 3), st.integers(1, 20)), max_size=8)


@given(frames)
def test_a_downlink_agrees_with_serving_each_sender_in_turn(frames):
    frames = sorted(frames)
    left = [6 * size for _, _, size in frames]
    expected = [None] * len(frames)
    for tick in range(6 * 200):  # a sixth of a second, in which a sixth of a byte passes
        heads = {}
        for at, (time, sender, _) in enumerate(frames):
            if 6 * time <= tick and expected[at] is None:
                heads.setdefault(sender, at)
        for at in heads.values():
            left[at] -= 1 / len(heads)
            if left[at] < 1e-9:
                expected[at] = (tick + 1) / 6
    assert deliveries(Rate(1.0), frames) == pytest.approx(expected, abs=1.0)


def packets(times_ms):
    """A trace's opportunities, in seconds, for ever."""
    for period in itertools.count():
        yield from ((period * times_ms[-1] + time) / 1e3 for time in times_ms)


traces = st.lists(st.integers(0, 30), min_size=1, max_size=6).map(sorted).filter(max)


@given(traces, st.lists(st.tuples(st.integers(0, 100), st.integers(1, 5000)), max_size=6))
def test_a_trace_lets_1500_bytes_through_at_each_of_its_times(times_ms, sends):
    sends = [(time / 1e3, size) for time, size in sorted(sends)]
    opportunities = packets(times_ms)
    moment, room = -1.0, 0
    expected = []
    for now, size in sends:
        while moment < now or size > room:
            size -= room if moment >= now else 0
            moment, room = next(opportunities), 1500
        room -= size
        expected.append(moment)
    uplink = host_with(uplink=trace(*times_ms)).uplink
    assert [uplink.send(now, size)[1] for now, size in sends] == pytest.approx(expected)


@given(traces, st.integers(0, 100), st.integers(1, 20_000))
def test_no_frame_is_slower_on_a_trace_than_the_deadline_assumes(times_ms, now_ms, size):
    now = (now_ms + 0.001) / 1e3
    usable = (moment for moment in packets(times_ms) if moment >= now)
    expected = next(itertools.islice(usable, (size - 1) // 1500, None))
    assert deliveries(trace(*times_ms), [(now, 1, size)]) == pytest.approx([expected])
    assert expected - now <= trace(*times_ms).slowest_s(size)


def test_a_trace_follows_the_runs_clock_and_setting_it_back_leaves_no_backlog():
    host = host_with(uplink=trace(100, 1000))
    host.clock.set(50.0, 20.5)
    assert host.uplink.send(50.0, 1500)[1] == pytest.approx(50.5)
    host.clock.set(60.0, 0.0)
    assert host.uplink.send(60.0, 1500)[1] == pytest.approx(60.1)
