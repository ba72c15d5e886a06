"""The link model against arithmetic and probability."""

import math
from statistics import fmean

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from byzopt_model.network.host import EmulatedHost, Host
from byzopt_model.network.jitter import Exponential, Lognormal, Pareto, Samples
from byzopt_model.network.links import Link
from byzopt_model.vectors import to_bytes

FRAMES = 4000


def opened(link, seed=0, sender=0, receiver=1):
    host = EmulatedHost(Host(seed), sender)
    host.clock.set(0.0, 0.0)
    return host.open(link, receiver)


def transits(link, seed=0, sender=0, receiver=1):
    """The transit times of frames that each have the link to themselves."""
    return [opened(link, seed, sender, receiver).arrival(0.0, 0, r, 1) for r in range(FRAMES)]


def test_an_ideal_link_takes_no_time():
    assert opened(Link()).arrival(3.0, 10**9, 1, 1) == 3.0


def test_frames_queue_for_bandwidth_and_share_the_delay():
    emulated = opened(Link(delay_s=0.1, byte_s=1e-3))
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
    emulated = opened(Link(cuts=((2, 3),)))
    assert [emulated.arrival(float(r), 1, r, 1) for r in range(1, 5)] == [
        1.0,
        math.inf,
        math.inf,
        4.0,
    ]


@pytest.mark.parametrize(
    ("jitter", "reference"),
    [
        (Lognormal(0.005, 1.5), stats.lognorm(s=1.5, scale=0.005)),
        (Exponential(0.02), stats.expon(scale=0.02)),
        (Pareto(0.003, 1.2), stats.pareto(b=1.2, scale=0.003)),
    ],
)
def test_a_distribution_is_added_to_the_delay_and_the_deadline_covers_its_tail(jitter, reference):
    link = Link(delay_s=0.1, jitter=jitter)
    assert stats.kstest(np.array(transits(link)) - 0.1, reference.cdf).pvalue > 0.001
    assert link.slowest_s(0) == pytest.approx(0.1 + reference.isf(1e-5))


def test_samples_are_equally_likely():
    times = transits(Link(jitter=Samples(to_bytes(np.array([1.0, 2.0, 2.0, 7.0])))))
    counts = [times.count(value) for value in (1, 2, 7)]
    assert stats.chisquare(counts, FRAMES * np.array([0.25, 0.5, 0.25])).pvalue > 0.001


@pytest.mark.parametrize("jitter", [Lognormal(1e6, 10), Exponential(1e6), Pareto(1e6, 0.1)])
def test_the_most_extreme_draws_are_finite(jitter):
    assert 0 <= jitter.quantile_s(0.0) <= jitter.quantile_s(1 - 2**-53) == 1e6


def test_a_retry_draws_again_except_for_bounded_delays():
    def attempts(link):
        return {opened(link).arrival(0.0, 0, 1, 1, attempt) for attempt in range(5)}

    assert len(attempts(Link(jitter=Exponential(1.0)))) == 5
    assert len(attempts(Link(jitter_s=1.0, loss=0.5))) == 1


def test_a_change_holds_from_its_start_until_its_end_and_reorders_nothing():
    link = Link(0.01, changes=((10.0, Link(0.2)), (15.0, Link(0.01))))
    emulated = opened(link)
    arrivals = [emulated.arrival(now, 1, 1, 1) for now in (9.999, 10.0, 14.9, 15.0, 16.0)]
    assert arrivals == pytest.approx([10.009, 10.2, 15.1, 15.1, 16.01])
    assert link.slowest_s(0) == 0.2


def test_a_long_frame_follows_the_bandwidth_as_it_changes():
    slow, fast = Link(byte_s=1e-2), Link(byte_s=1e-3)
    link = Link(byte_s=1e-3, changes=((1.0, slow), (3.0, fast), (5.0, Link())))
    # 500 bytes by 1 s, 200 more by 3 s, and the rest at the first rate, or from 5 s on at once.
    assert opened(link).arrival(0.5, 1000, 1, 1) == pytest.approx(3.3)
    assert opened(link).arrival(0.5, 10**6, 1, 1) == pytest.approx(5.0)


links = st.builds(
    Link, st.floats(0, 1), st.floats(0, 1), st.floats(0, 0.9), st.floats(0, 1e-3), st.just(())
)


@given(links, st.lists(st.tuples(st.floats(0, 0.1), st.integers(0, 1000)), max_size=20))
def test_no_frame_overtakes_another_or_beats_the_delay(link, frames):
    emulated = opened(link)
    now = 0.0
    earlier = 0.0
    for hop, (pause, size) in enumerate(frames):
        now += pause
        arrival = emulated.arrival(now, size, 1, hop)
        assert arrival >= max(earlier, now + link.delay_s)
        earlier = arrival


@given(links, st.integers(0, 1000), st.integers(0, 10**6))
def test_no_frame_is_slower_than_the_deadline_assumes(link, size, seed):
    assert opened(link, seed).arrival(0.0, size, 1, 1) <= link.slowest_s(size)
