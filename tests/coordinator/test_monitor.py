"""The monitor and its invariants, on reports that are made up.

From 10, the true step of `coded` leads to 10 − 0.1 · (11 + 8 + 5) = 7.6.
"""

import numpy as np
import pytest

from byzopt_coordinator.findings import Findings
from byzopt_coordinator.monitor import Monitor
from byzopt_coordinator.verdict import conclude
from byzopt_deploy.cluster import deal
from byzopt_model.planning.plan import make_plan
from byzopt_proto.wire_pb2 import Report
from tests.scenarios import coded, trimmed

EVERYONE = ["0", "1", "2", "3", "4"]


def report(estimate, base=None, **fields):
    held = np.float64(estimate).tobytes()
    base = b"" if base is None else np.float64(base).tobytes()
    return Report(digest=held, estimate=held, base=base, **fields)


class Watched:
    def __init__(self, scenario, starts):
        self.bundle = deal(make_plan(scenario), recorded=False).coordinator
        self.monitor = Monitor(self.bundle, Findings(round=0))
        self.monitor.muster(dict(enumerate(map(report, starts))))

    def round(self, usual, unusual=None):
        reports = dict.fromkeys(range(5), usual) | (unusual or {})
        self.monitor.observe(self.monitor.findings.round + 1, reports, 0.1)
        return conclude(self.bundle, self.monitor, None, None, None)


def assert_violated(outcome, agents, what):
    assert (outcome.verdict, outcome.violation.round) == ("violated", 1)
    assert outcome.violation.agents == agents and what in outcome.reason


def test_the_true_step_violates_nothing():
    outcome = Watched(coded(), [10] * 5).round(report(7.6))
    assert (outcome.verdict, outcome.guaranteed) == ("unsolved", True)
    assert outcome.error == pytest.approx(5.6)


@pytest.mark.parametrize(
    ("usual", "unusual", "agents", "what"),
    [
        (7.6, {3: report(np.nextafter(7.6, 8))}, ["0", "3"], "different estimates"),
        (7.6, {2: report(7.6, undecodable=True)}, ["2"], "could not decode"),
        (7.6, {2: report(7.6, accused=[1])}, ["1"], "were accused"),
        (7.6 + 1e-7, {}, EVERYONE, "off the true one by 1e-07"),
    ],
)
def test_each_invariant_of_coded_can_fire(usual, unusual, agents, what):
    assert_violated(Watched(coded(), [10] * 5).round(report(usual), unusual), agents, what)


def test_each_invariant_of_trimmed_can_fire():
    outcome = Watched(trimmed(), [3, 4, 5, 6, 7]).round(report(4, 5), {1: report(4, 7.001)})
    assert_violated(outcome, ["1"], "left the honest range")
    outcome = Watched(trimmed(), [1.5] * 5).round(report(1.5, 1.5), {3: report(1.6, 1.5)})
    assert_violated(outcome, ["3"], "left an optimum")


def test_the_first_violation_stands_although_the_optimum_is_reached():
    run = Watched(coded(), [10] * 5)
    run.round(report(2))
    assert_violated(run.round(report(2)), EVERYONE, "off the true one")


def test_solved_means_that_it_stayed_so():
    run = Watched(trimmed(filter={"kind": "mean"}), [3] * 5)
    solved_at = [run.round(report(estimate)).solved_at for estimate in (1.5, 3, 1.5, 1.5)]
    assert solved_at == [1, None, 3, 3]


def test_a_faulty_agents_word_is_discarded():
    run = Watched(coded(), [10] * 5)
    run.monitor.findings.faulty.add(4)
    outcome = run.round(report(7.6), {4: report(99, accused=[0], unused={1: 1})})
    assert (outcome.violation, outcome.accused, outcome.unmet) == (None, [], [])
    assert list(outcome.estimates) == EVERYONE[:4]


@pytest.mark.parametrize(("rounds_later", "late"), [(0, 0), (1, 2)])
def test_a_miss_is_excused_only_if_its_sender_proves_gone_at_once(rounds_later, late):
    run = Watched(coded(), [10] * 5)
    outcome = run.round(report(7.6), {0: report(5, unused={3: 1})})
    assert (outcome.verdict, outcome.late_frames) == ("unsolved", 2)  # both hops of the round
    for _ in range(rounds_later):
        run.round(report(7.6))
    run.monitor.lose(3, "it went")
    assert run.round(report(7.6)).late_frames == late
