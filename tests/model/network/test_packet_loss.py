"""Packet loss against Gilbert's chain, walked segment by segment, and Mathis's formula."""

import math
from random import Random
from statistics import fmean

import pytest

from byzopt_model.network.packet_loss import PacketLoss

FRAMES = 20_000
RTT = 0.05
TIMEOUT = 0.2 + RTT


def costs(loss, size, frames=FRAMES):
    rng = Random(0)
    return [loss.draw(size, RTT, rng) for _ in range(frames)]


def timeouts(loss, size):
    return [round(cost.timeouts_s / TIMEOUT) for cost in costs(loss, size)]


def near(share):
    return pytest.approx(share, abs=4 * math.sqrt(share * (1 - share) / FRAMES))


@pytest.mark.parametrize(("size", "segments"), [(0, 1), (1448, 1), (1449, 2), (3 * 1448, 3)])
def test_a_short_frame_pays_a_timeout_if_any_segment_is_lost(size, segments):
    loss = PacketLoss(0.1)
    assert fmean(count > 0 for count in timeouts(loss, size)) == near(1 - 0.9**segments)
    assert not any(cost.sending_s for cost in costs(loss, size, 100))


@pytest.mark.parametrize("burst", [None, 1, 4])
def test_bursts_keep_the_share_of_lost_segments_and_have_their_mean_length(burst):
    counts = timeouts(PacketLoss(0.2, burst), 100)
    # Each frame is one segment that arrives, after those that were lost.
    assert sum(counts) / (sum(counts) + FRAMES) == pytest.approx(0.2, abs=0.02)
    runs = [count for count in counts if count]
    assert fmean(runs) == pytest.approx(burst or 1 / 0.8, rel=0.08)


@pytest.mark.parametrize(
    ("probability", "burst", "size"),
    [(0.01, None, 800_000), (0.001, None, 10**7), (0.04, 4, 10**6), (0.05, None, 10**9)],
)
def test_a_long_frame_goes_at_mathiss_rate(probability, burst, size):
    rate = 1.22 * 1448 / (RTT * math.sqrt(probability / (burst or 1)))
    times = [cost.sending_s for cost in costs(PacketLoss(probability, burst), size, 300)]
    assert fmean(times) == pytest.approx(size / rate, rel=0.1)


def test_a_loss_before_the_tail_costs_a_round_trip():
    # Ten segments fit into the first window, of 38.6.
    slowed = [cost.sending_s for cost in costs(PacketLoss(0.001), 10 * 1448)]
    assert set(slowed) == {0.0, RTT}
    assert fmean(map(bool, slowed)) == near(1 - 0.999**7)


@pytest.mark.parametrize("loss", [PacketLoss(1e-4), PacketLoss(0.02), PacketLoss(0.3, 8)])
@pytest.mark.parametrize("size", [100, 30_000, 800_000])
def test_few_frames_are_slower_than_the_deadline_assumes(loss, size):
    slowest_s = loss.slowest_s(size, RTT, risk=1e-5)
    assert max(map(sum, costs(loss, size, 3000))) <= slowest_s
