"""The checker without recovery, and the invariants, on reports that are made up.

At 10, the true gradient of `coded` is 11 + 8 + 5 = 24, and its step leads to 10 − 2.4 = 7.6.
"""

import numpy as np
import pytest

import byzopt
from byzopt_coordinator.commit import Attempt
from byzopt_formats.runs.events import Cause, Reason
from byzopt_proto.wire_pb2 import Report
from tests.coordinator.by_hand import ByHand
from tests.scenarios import coded, trimmed

EVERYONE = ["0", "1", "2", "3", "4"]


def report(estimate, base=10, gradient=24, **fields):
    held, base, gradient = (np.float64(each).tobytes() for each in (estimate, base, gradient))
    step = {"estimate": held, "base": base, "gradient": gradient, "shared": held}
    traffic = {"frames": [0] * 4, "bytes": [0] * 4}
    return Report(digest=held, attestation=held + gradient, **step, **traffic, **fields)


class Watched:
    def __init__(self, scenario, starts, simulated=True):
        scenario = byzopt.load(scenario, {"recover": False})
        self.coordinator = ByHand(scenario, simulated=simulated).coordinator
        self.checker = self.coordinator.checker
        self.checker.observe_sync(1, dict(enumerate(map(report, starts))), failed=())

    def round(self, usual, unusual=None):
        reports = dict.fromkeys(range(5), usual) | (unusual or {})
        attempt = Attempt(self.checker.rounds + 1, reports, absent=(), took_s=[0.0] * len(reports))
        self.checker.observe_commit(attempt, reports, self.coordinator.rule.last, 0.1)
        return self.coordinator.result()


def assert_violated(result, agents, what):
    assert (result.verdict, result.violation.round) == ("violated", 1)
    assert result.violation.agents == agents and what in result.reason


def test_the_true_step_violates_nothing():
    result = Watched(coded(), [10] * 5).round(report(7.6))
    assert (result.verdict, result.guaranteed) == ("unsolved", True)
    assert result.error == pytest.approx(5.6)


@pytest.mark.parametrize(
    ("usual", "unusual", "agents", "what"),
    [
        (24, {3: report(np.nextafter(7.6, 8))}, ["0", "3"], "different estimates"),
        (24, {2: report(7.6, undecodable=True)}, ["2"], "could not decode"),
        (24, {2: report(7.6, accused=[1])}, ["1"], "were accused"),
        (24 + 1e-7, {}, EVERYONE, "off the true one by 1e-07"),
    ],
)
def test_each_invariant_of_coded_can_fire(usual, unusual, agents, what):
    assert_violated(Watched(coded(), [10] * 5).round(report(7.6, 10, usual), unusual), agents, what)


@pytest.mark.parametrize(
    "lie", [report(3), report(7.6, gradient=1), report(7.6, undecodable=True, accused=[1])]
)
def test_outside_the_simulator_one_agent_cannot_forge_violated_or_accuse(lie):
    result = Watched(coded(), [10] * 5, simulated=False).round(report(7.6), {0: lie})
    assert (result.verdict, result.violation, result.accused) == ("unsolved", None, [])


def test_outside_the_simulator_a_false_gradient_that_all_report_is_violated():
    result = Watched(coded(), [10] * 5, simulated=False).round(report(7.6, gradient=25))
    assert_violated(result, EVERYONE, "off the true one by 1")


def test_each_invariant_of_trimmed_can_fire():
    result = Watched(trimmed(), [3, 4, 5, 6, 7]).round(report(4, 5), {1: report(4, 7.001)})
    assert_violated(result, ["1"], "left the honest range")
    result = Watched(trimmed(), [1.5] * 5).round(report(1.5, 1.5), {3: report(1.6, 1.5)})
    assert_violated(result, ["3"], "left an optimum")


def test_the_first_violation_stands_although_the_optimum_is_reached():
    run = Watched(coded(), [10] * 5)
    run.round(report(2, gradient=80))
    assert_violated(run.round(report(2)), EVERYONE, "off the true one")


def test_solved_means_that_it_stayed_so():
    run = Watched(trimmed(filter={"kind": "mean"}), [3] * 5)
    solved_at = [run.round(report(estimate)).solved_at for estimate in (1.5, 3, 1.5, 1.5)]
    assert solved_at == [1, None, 3, 3]


def test_a_faulty_agents_word_is_discarded():
    run = Watched(coded(), [10] * 5)
    run.checker.evidence.faulty.add(4)
    result = run.round(report(7.6), {4: report(99, accused=[0], unused={1: 1})})
    assert (result.violation, result.accused, result.unmet) == (None, [], [])
    assert list(result.estimates) == EVERYONE[:4]


@pytest.mark.parametrize(("rounds_later", "late"), [(0, 0), (1, 2)])
def test_a_miss_is_excused_only_if_its_sender_proves_gone_at_once(rounds_later, late):
    run = Watched(coded(), [10] * 5)
    result = run.round(report(7.6), {0: report(5, unused={3: 1})})
    assert (result.verdict, result.late_frames) == ("unsolved", 2)  # both hops of the round
    for _ in range(rounds_later):
        run.round(report(7.6))
    run.coordinator.peers[3].lose(Reason(Cause.EXITED))
    assert run.round(report(7.6)).late_frames == late
