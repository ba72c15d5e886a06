"""The overall timeout ends a run only between attempts, and only after one more full retry."""

import pytest

from tests.scenarios import coded, simulate, trimmed

SLOW = {"agent": 0, "kind": "slow", "margin": 0.01}
LATE = {"kind": "late", "round": 2, "rounds": 1, "among": [1, 2, 3, 4]}


@pytest.mark.parametrize("patience_s", [0.01, 1, 30])
@pytest.mark.parametrize("make", [coded, trimmed])
def test_a_slow_agent_cannot_turn_one_late_round_into_a_failure(make, patience_s):
    """With deadlines of a minute, the failed attempt alone outlasts the timeout."""
    network = {"deadline_ms": 60_000, "patience_s": patience_s}
    scenario = make(rounds=3, blind=True, network=network, adversary=[SLOW], fault=[LATE])
    result = simulate(scenario)
    assert (result.rounds, result.repeated, result.lost, result.reason) == (3, 1, [], None)


def test_a_run_whose_frames_are_always_late_still_fails():
    network = {"deadline_ms": 10, "delay_ms": 5000, "patience_s": 2}
    result = simulate(coded(recover=True, network=network))
    assert (result.verdict, result.rounds) == ("failed", 0)
    assert "no round committed within 2 s" in result.reason
    assert "slow link" not in result.reason


def test_with_large_frames_the_failure_points_to_a_slow_link():
    network = {"deadline_ms": 10, "delay_ms": 5000, "patience_s": 2}
    problem = {"functions": [{"kind": "quadratic", "center": [0.0] * 250_000}]}
    result = simulate(
        trimmed(recover=True, network=network, problem=problem, start=0.0), force=True
    )
    assert "up to 2 MB, so on a slow link raise that timeout" in result.reason
