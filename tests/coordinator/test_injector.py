"""Faults of the coordinator that end a run, however they overlap."""

from types import SimpleNamespace

import pytest

import byzopt
from byzopt_coordinator.service import clock
from tests.scenarios import coded, simulate


def on_coordinator(kind, at_s, **keys):
    return {"kind": kind, "agent": "coordinator", "at_s": at_s, **keys}


def under(*faults):
    return coded(fault=list(faults), network={"delay_ms": 20, "patience_s": 4})


@pytest.mark.parametrize("kind", ["pause", "restart"])
def test_outages_that_overlap_are_cut_off_together(kind):
    faults = [on_coordinator(kind, at_s, for_s=3.5) for at_s in (1, 4)]

    result = byzopt.run(under(*faults), "sim")

    assert result.verdict == "failed" and "within 4 s (network.patience_s)" in result.reason
    assert result.events[-1]["time"] == pytest.approx(1 + 4, abs=0.2)
    apart = under(faults[0], on_coordinator(kind, 5, for_s=3.5))
    assert simulate(apart).verdict == "solved"


def test_a_restart_does_not_undo_a_kill():
    result = simulate(under(on_coordinator("kill", 1), on_coordinator("restart", 1)))
    assert result.verdict == "failed" and "the kill of the coordinator" in result.reason


def test_a_restarted_coordinator_waits_for_patience_s_and_no_longer():
    partition = {"kind": "partition", "groups": [[0, 1], ["coordinator"]], "at_s": 1.5}

    result = byzopt.run(under(partition, on_coordinator("restart", 2)), "sim")

    assert "within 4 s (network.patience_s)" in result.reason
    assert result.events[-1]["time"] == pytest.approx(2 + 4, abs=0.2)


@pytest.mark.parametrize(("expected_s", "counted_s"), [(0, clock.TICK_S), (7, 7)])
def test_an_injected_pause_costs_time_and_a_suspension_does_not(monkeypatch, expected_s, counted_s):
    now = [100.0]
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: now[0], process_time=int))
    running = clock.RunningClock()
    running.expect_pause(expected_s)
    running.expect_pause(0)  # a later change of conditions does not take it back

    now[0] += 7

    assert running() == 100 + counted_s
