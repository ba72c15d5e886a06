"""The link model against arithmetic and probability."""

import math
from statistics import fmean

import pytest
from hypothesis import given
from hypothesis import strategies as st

from byzopt_model.network.links import EmulatedLink, Link

FRAMES = 4000


def transits(link, seed=0, sender=0, receiver=1):
    """The transit times of frames that each have the link to themselves."""
    return [EmulatedLink(link, seed, sender, receiver).arrival(0.0, 0, r, 1) for r in range(FRAMES)]


def test_an_ideal_link_takes_no_time():
    assert EmulatedLink(Link(), 0, 0, 1).arrival(3.0, 10**9, 1, 1) == 3.0


def test_frames_queue_for_bandwidth_and_share_the_delay():
    emulated = EmulatedLink(Link(delay_s=0.1, byte_s=1e-3), 0, 0, 1)
    arrivals = [emulated.arrival(now, 500, 1, hop) for hop, now in enumerate([0, 0, 0.75, 10])]
    assert arrivals == pytest.approx([0.6, 1.1, 1.6, 10.6])


def test_jitter_is_uniform_on_top_of_the_delay():
    times = transits(Link(delay_s=0.1, jitter_s=0.04))
    assert 0.1 <= min(times) < 0.101
    assert 0.139 < max(times) <= 0.14
    assert fmean(times) == pytest.approx(0.12, abs=4 * 0.04 / math.sqrt(12 * FRAMES))


def test_losses_are_geometric_and_each_costs_200_ms_and_a_round_trip():
    losses = [(time - 0.05) / 0.3 for time in transits(Link(delay_s=0.05, loss=0.25))]
    assert losses == pytest.approx([round(count) for count in losses])
    for count in range(3):
        share = fmean(round(each) == count for each in losses)
        assert share == pytest.approx(0.75 * 0.25**count, abs=4 * 0.5 / math.sqrt(FRAMES))


def test_random_delays_depend_on_the_seed_and_the_edge():
    link = Link(jitter_s=1.0)
    assert transits(link) == transits(link)
    assert transits(link) != transits(link, seed=1)
    assert transits(link) != transits(link, sender=1, receiver=0)


def test_a_cut_link_carries_nothing_in_its_rounds():
    emulated = EmulatedLink(Link(cuts=((2, 3),)), 0, 0, 1)
    assert [emulated.arrival(float(r), 1, r, 1) for r in range(1, 5)] == [1.0, None, None, 4.0]


links = st.builds(
    Link, st.floats(0, 1), st.floats(0, 1), st.floats(0, 0.9), st.floats(0, 1e-3), st.just(())
)


@given(links, st.lists(st.tuples(st.floats(0, 0.1), st.integers(0, 1000)), max_size=20))
def test_no_frame_overtakes_another_or_beats_the_delay(link, frames):
    emulated = EmulatedLink(link, 0, 0, 1)
    now = 0.0
    earlier = 0.0
    for hop, (pause, size) in enumerate(frames):
        now += pause
        arrival = emulated.arrival(now, size, 1, hop)
        assert arrival >= max(earlier, now + link.delay_s)
        earlier = arrival


@given(links, st.integers(0, 1000), st.integers(0, 10**6))
def test_no_frame_is_slower_than_the_deadline_assumes(link, size, seed):
    assert EmulatedLink(link, seed, 0, 1).arrival(0.0, size, 1, 1) <= link.slowest_s(size)
