"""What trials reach is reported, and guides the search alike on any number of cores."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import byzopt
from byzopt.studies.search.attack import _outcomes, target_of
from byzopt.studies.search.coverage import Coverage
from byzopt.studies.search.generate import Seeds
from tests.scenarios import coded, trimmed

LIAR = {"agent": 4, "kind": "constant"}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, {"decoder: earlier suspects"}),
        ({"fault": [{"kind": "late", "round": 2, "rounds": 1}]}, {"retry"}),
        (
            {"fault": [{"kind": "pause", "agent": 0, "round": 2, "rounds": 1}]},
            {"outage", "catch-up", "missing vector"},
        ),
        ({"adversary": [LIAR]}, {"decoder: locator", "accusation", "detection"}),
    ],
)
def test_a_trial_reports_what_it_reached(keys, expected):
    reached = byzopt.attack(coded(rounds=4, **keys), scripted=True).reached
    assert {*expected, "replay"} <= reached.keys()
    assert ("retry" in reached) == ("retry" in expected)


def test_only_trials_that_reached_something_new_are_varied():
    coverage = Coverage(seed=0)
    novel = Seeds.of(1, 0)
    repeated = Seeds.of(1, 1)
    coverage.add(novel, frozenset({"retry"}))
    coverage.add(repeated, frozenset({"retry"}))
    parts = {part for trial in range(100) for part in coverage.propose(trial)}
    assert novel.strategy in parts and parts.isdisjoint(repeated)


@pytest.mark.slow
def test_the_same_trials_are_drawn_on_any_number_of_cores(monkeypatch):
    target = target_of(trimmed(rounds=2), force=False)

    def drawn(cores):
        monkeypatch.setattr("os.cpu_count", lambda: cores)
        with ThreadPoolExecutor(1) as executor:
            return [seeds for seeds, _ in _outcomes(target, 0, 100, executor, rerun_share=0.0)]

    alone = drawn(1)
    assert alone == drawn(64)
    assert alone != [Seeds.of(0, trial) for trial in range(100)], "no trial was guided"
