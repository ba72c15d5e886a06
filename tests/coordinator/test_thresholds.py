"""How many agents' word the coordinator needs for each thing, at n = 5 and f = 1."""

import numpy as np
import pytest

from byzopt_algorithms.invariants import Transition
from byzopt_coordinator.commit import Attempt
from byzopt_coordinator.validation import InvalidMessage, Validator
from byzopt_proto.attestation import attestation
from byzopt_proto.wire_pb2 import Greeting, Notice, Order, Release, Report, Wanted
from tests.coordinator.by_hand import ByHand, bundle_of, point
from tests.scenarios import coded, trimmed


def coordinator_of(make):
    """As on a real network, where any report may be false."""
    return ByHand(make(recover=True)).coordinator


def step(state=b"state", **fields):
    """The true first round of `coded`: from 10, where the gradient is 24, to 7.6."""
    parts = {"shared": state, "estimate": point(7.6), "base": point(10), "gradient": point(24)}
    usual = {"attestation": attestation(1, *parts.values()), "frames": [0] * 4, "bytes": [0] * 4}
    return Report(**parts | usual | fields)


def by_agent(*reports):
    return dict(enumerate(reports))


def test_a_round_commits_when_n_minus_f_attest_one_step():
    decide = coordinator_of(coded).rule.decide
    assert list(decide(by_agent(step(b"other"), *[step()] * 4))) == [1, 2, 3, 4]
    assert not decide(by_agent(*[step(b"other")] * 2, *[step()] * 3))


def test_agents_that_took_no_step_attest_nothing_whatever_one_of_them_sends():
    assert not coordinator_of(coded).rule.decide(by_agent(step(attestation=b""), *[Report()] * 4))


def test_more_than_f_agents_are_asked_for_the_bytes():
    assert len(coordinator_of(coded).rule.witnesses(range(5))) == 2


def test_a_digest_holds_for_one_round_and_one_way_to_cut_its_bytes():
    assert len({attestation(1, b"ab"), attestation(2, b"ab"), attestation(1, b"a", b"b")}) == 3


@pytest.mark.parametrize(("accusers", "accused"), [(1, []), (2, ["4"])])
def test_an_accusation_needs_f_plus_one(accusers, accused):
    coordinator = coordinator_of(coded)
    reports = by_agent(*[step(accused=[4])] * accusers, *[step()] * (5 - accusers))
    coordinator.rule.commit(1, reports)
    attempt = Attempt(1, reports, (), [0.0] * len(reports))
    coordinator.checker.observe_commit(attempt, reports, coordinator.rule.last, 1.0)
    assert coordinator.result().accused == coordinator.result().detected == accused


@pytest.mark.parametrize(("saying", "final"), [(3, False), (4, True)])
def test_an_overflow_ends_the_run_only_on_the_word_of_n_minus_f(saying, final):
    reports = by_agent(*[Report(overflow=True)] * saying)
    assert coordinator_of(coded).checker.is_final(Attempt(1, reports, ())) is final


def test_an_agent_that_did_not_take_the_attested_state_has_not_caught_up():
    rule = coordinator_of(coded).rule
    rule.commit(1, by_agent(step(b"state")))
    reports = by_agent(*(Report(attestation=attestation(2, each)) for each in (b"state", b"old")))
    assert rule.not_caught_up(2, reports) == {1}


def test_one_false_start_is_not_measured_from():
    checker = coordinator_of(coded).checker
    checker.observe_sync(1, by_agent(*(Report(estimate=point(x)) for x in (1e200, 10, 10))), ())
    assert checker.accuracy.measured.first_error == pytest.approx(10 - 2)
    assert not checker.is_over


def test_outside_lockstep_a_round_commits_when_n_minus_f_missed_at_most_f():
    def reports(missing_two):
        missed = [{8: 1, 9: 1}] * missing_two + [{8: 1}] * (5 - missing_two)
        return by_agent(*(Report(estimate=point(1), unused=each) for each in missed))

    assert list(coordinator_of(trimmed).rule.decide(reports(1))) == [1, 2, 3, 4]
    assert not coordinator_of(trimmed).rule.decide(reports(2))


def test_outside_lockstep_one_absurd_estimate_does_not_end_the_run():
    reports = by_agent(*(Report(estimate=point(x)) for x in (np.nan, 1, 1, 1, 1)))
    assert list(coordinator_of(trimmed).rule.decide(reports)) == [1, 2, 3, 4]


@pytest.mark.parametrize(("outside", "violated"), [(1, False), (2, True)])
def test_outside_lockstep_a_violation_needs_f_plus_one(outside, violated):
    checker = coordinator_of(trimmed).checker
    estimates = np.arange(5.0)[:, None]
    reports = by_agent(*(Report(base=point(99 if at < outside else 2)) for at in range(5)))
    checker._verify(Transition(1, reports, estimates, estimates))
    assert (checker.evidence.violation is not None) is violated


@pytest.mark.parametrize(
    ("lie", "part"),
    [
        ({"gradient": point(0)}, "does not match its digest"),
        ({"missing": [1, 1]}, "the agents that it names"),  # it would be counted twice
        ({"value": b"abc"}, "its next value"),
        ({"unused": {0: 1}}, "its missed frames"),  # it has no edge from itself
    ],
)
def test_a_report_with_one_false_part_is_rejected(lie, part):
    validator = Validator(bundle_of(coded()))
    order = Order(release=Release(round=1))
    order.wanted.CopyFrom(Wanted(step=True, value=True))
    assert validator.report(0, Notice(report=step(value=point(1))), order)
    with pytest.raises(InvalidMessage, match=part):
        validator.report(0, Notice(report=step(**{"value": point(1)} | lie)), order)


def test_a_greeting_chooses_neither_its_address_nor_an_odd_container():
    told = Notice(greeting=Greeting(address="elsewhere", container="a\n=1+1", port=9))
    assert Validator(bundle_of(coded())).greeting(0, told) == Greeting(port=9)
