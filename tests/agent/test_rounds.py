"""Deadlines: however a Byzantine agent times its frames, honest ones are on time."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import byzopt
from tests.scenarios import coded, simulate


class RandomDelay(byzopt.Adversary):
    """At random, delays a frame up to or past its deadline, or goes silent for the round."""

    def __init__(self, rate: float):
        self.rate = rate

    def frame(self, honest, to, context):
        if context.rng.random() < self.rate / 4:
            context.state[to] = context.round
        return [] if context.state.get(to) == context.round else [honest]

    def delay(self, to, context):
        delays = context.rng.random() < self.rate
        fraction = context.rng.choice([0.3, 0.999, 1.5], p=[0.6, 0.3, 0.1])
        return context.spare_ms * fraction if delays else 0.0


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(0, 2**32))
def test_no_timing_of_byzantine_frames_makes_an_honest_frame_late(seed):
    rng = random.Random(seed)
    scenario = coded(
        seed=seed,
        rounds=6,
        agreement=rng.choice(["eig", "king"]),
        graph={"kind": "circulant", "n": 6, "offsets": [1, 2, 3, 4, 5][: rng.randint(3, 5)]},
        adversary=[{"agent": 2, "kind": RandomDelay, "rate": rng.choice([0.03, 0.1, 0.4])}],
        network={
            "delay_ms": rng.choice([0, 20, 3000]),
            "jitter_ms": rng.choice([0, 30, 3000]),
            "loss": rng.choice([0, 0, 0.2]),
            "bandwidth_mbps": rng.choice([None, 0.001]),
            "link": [{"from": 0, "to": 1, "delay_ms": rng.choice([0, 5000])}],
        },
    )
    result = simulate(scenario)
    assert (result.late_frames, result.lost) == (0, [])
    assert result.estimates["0"] == pytest.approx([2 + 8 * 0.7**6])
