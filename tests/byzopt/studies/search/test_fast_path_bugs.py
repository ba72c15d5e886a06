"""The search finds each bug that is planted in a fast path, and nothing without it."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import byzopt
from byzopt_agent.rounds import TimedAgent
from byzopt_coordinator.adaptive_timeouts import AdaptiveTimeouts
from byzopt_coordinator.commit import attested
from byzopt_coordinator.fast_path import Optimistic
from tests.scenarios import coded, robust, trimmed

ADAPTIVE = {"delay_ms": 20, "deadline_ms": "adaptive"}


def commits_on_n_minus_f_digests(monkeypatch):
    def is_enough(fast_path, attempt):
        agreeing = attested(attempt.reports, fast_path._rule.needed)
        return len({report.received for report in agreeing.values()}) == 1

    monkeypatch.setattr(Optimistic, "_is_unanimous", is_enough)


def the_gap_never_grows(monkeypatch):
    monkeypatch.setattr(Optimistic, "begin", lambda path, round: setattr(path, "is_taken", True))


def the_deadline_follows_the_largest_report(monkeypatch):
    committed = AdaptiveTimeouts.committed

    def believe_one(timeouts, reports):
        largest = max(reports.values(), key=lambda report: report.heard_s)
        committed(timeouts, dict.fromkeys(reports, largest))

    monkeypatch.setattr(AdaptiveTimeouts, "committed", believe_one)


def a_stale_frame_is_timed(monkeypatch):
    def time_any(agent, sender, now):
        if len(agent.inbox.awaited) >= agent._bundle.f:
            agent._heard_s = now - agent._released

    monkeypatch.setattr(TimedAgent, "_time_first_frame", time_any)


BUGS = [
    (a_stale_frame_is_timed, coded(rounds=6, network=ADAPTIVE), "deadline rose"),
    (commits_on_n_minus_f_digests, coded(rounds=6, optimistic=True), "honest agents"),
    (commits_on_n_minus_f_digests, robust(rounds=6, optimistic=True), "honest agents"),
    (the_gap_never_grows, coded(rounds=6, optimistic=True), "fell back"),
    (the_deadline_follows_the_largest_report, coded(rounds=6, network=ADAPTIVE), "deadline rose"),
    (the_deadline_follows_the_largest_report, trimmed(rounds=6, network=ADAPTIVE), "deadline rose"),
]


def search(scenario, seed=0):
    with ThreadPoolExecutor(1) as executor:
        return byzopt.attack(scenario, seed=seed, executor=executor)


@pytest.mark.slow
@pytest.mark.parametrize(("plant", "scenario", "reason"), BUGS)
def test_a_planted_bug_is_found(plant, scenario, reason, monkeypatch):
    plant(monkeypatch)
    found = search(scenario)
    assert found.found
    assert reason in found.reason


@pytest.mark.slow
def test_nothing_is_found_without_one():
    done = search(coded(rounds=6, optimistic=True, network=ADAPTIVE))
    assert not done.found
    assert done.reached["fallback"] > 20
    assert done.reached["optimistic commit"] > 20
