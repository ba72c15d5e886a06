"""How many agents' word the coordinator needs for each thing, at n = 5 and f = 1."""

import numpy as np
import pytest

from byzopt_algorithms.invariants import Transition
from byzopt_coordinator.findings import Findings
from byzopt_coordinator.recovering.monitor import RecoveringMonitor
from byzopt_coordinator.screening import Malformed, Screen
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_proto.attestation import attestation
from byzopt_proto.wire_pb2 import Greeting, Notice, Order, Release, Report, Wanted
from tests.scenarios import coded, trimmed


def bundle_of(make):
    return build_cluster(make_plan(make(recover=True)), recorded=False).coordinator


def monitor_of(make):
    """As on a real network, where any report may be false."""
    return RecoveringMonitor(bundle_of(make), Findings(), simulated=False)


def point(x):
    return np.array([float(x)]).tobytes()


def step(state=b"state", **fields):
    """The true first round of `coded`: from 10, where the gradient is 24, to 7.6."""
    parts = {"shared": state, "estimate": point(7.6), "base": point(10), "gradient": point(24)}
    usual = {"attestation": attestation(1, *parts.values()), "frames": [0] * 4, "bytes": [0] * 4}
    return Report(**parts | usual | fields)


def by_agent(*reports):
    return dict(enumerate(reports))


def test_a_round_counts_when_n_minus_f_attest_one_step():
    weigh = monitor_of(coded).weigh
    assert list(weigh(by_agent(step(b"other"), *[step()] * 4))) == [1, 2, 3, 4]
    assert not weigh(by_agent(*[step(b"other")] * 2, *[step()] * 3))


def test_agents_that_took_no_step_attest_nothing_whatever_one_of_them_sends():
    assert not monitor_of(coded).weigh(by_agent(step(attestation=b""), *[Report()] * 4))


def test_more_than_f_agents_are_asked_for_the_bytes():
    assert len(monitor_of(coded).witnesses(range(5))) == 2


def test_a_digest_holds_for_one_round_and_one_way_to_cut_its_bytes():
    assert len({attestation(1, b"ab"), attestation(2, b"ab"), attestation(1, b"a", b"b")}) == 3


@pytest.mark.parametrize(("accusers", "accused"), [(1, set()), (2, {4})])
def test_an_accusation_needs_f_plus_one(accusers, accused):
    monitor = monitor_of(coded)
    reports = by_agent(*[step(accused=[4])] * accusers, *[step()] * (5 - accusers))
    monitor.observe(1, reports, reports, (), 1.0)
    assert monitor.findings.accused == accused


@pytest.mark.parametrize(("saying", "final"), [(3, False), (4, True)])
def test_an_overflow_ends_the_run_only_on_the_word_of_n_minus_f(saying, final):
    reports = by_agent(*[Report(overflow=True)] * saying)
    assert monitor_of(coded).is_final(1, reports, ()) is final


def test_an_agent_that_did_not_take_the_attested_state_is_astray():
    monitor = monitor_of(coded)
    monitor.findings.shared = {0: b"state"}
    reports = by_agent(*(Report(attestation=attestation(2, each)) for each in (b"state", b"old")))
    assert monitor.note_positions(2, reports) == {1}


def test_one_false_start_is_not_measured_from():
    def findings(first):
        monitor = monitor_of(coded)
        monitor.note_positions(1, by_agent(*(Report(estimate=point(x)) for x in (first, 10, 10))))
        return monitor.findings

    assert findings(1e200) == findings(10)


def test_outside_lockstep_a_round_counts_when_n_minus_f_missed_at_most_f():
    def reports(missing_two):
        missed = [{8: 1, 9: 1}] * missing_two + [{8: 1}] * (5 - missing_two)
        return by_agent(*(Report(estimate=point(1), unused=each) for each in missed))

    assert list(monitor_of(trimmed).weigh(reports(1))) == [1, 2, 3, 4]
    assert not monitor_of(trimmed).weigh(reports(2))


def test_outside_lockstep_one_absurd_estimate_does_not_end_the_run():
    reports = by_agent(*(Report(estimate=point(x)) for x in (np.nan, 1, 1, 1, 1)))
    assert list(monitor_of(trimmed).weigh(reports)) == [1, 2, 3, 4]


@pytest.mark.parametrize(("outside", "violated"), [(1, False), (2, True)])
def test_outside_lockstep_a_violation_needs_f_plus_one(outside, violated):
    monitor, estimates = monitor_of(trimmed), np.arange(5.0)[:, None]
    reports = by_agent(*(Report(base=point(99 if at < outside else 2)) for at in range(5)))
    monitor._verify(Transition(1, reports, estimates, estimates))
    assert (monitor.findings.violation is not None) is violated


@pytest.mark.parametrize(
    ("lie", "part"),
    [
        ({"gradient": point(0)}, "does not match its digest"),
        ({"missing": [1, 1]}, "the agents that it names"),  # it would be counted twice
        ({"value": b"abc"}, "its next value"),
        ({"unused": {0: 1}}, "its missed frames"),  # it has no edge from itself
    ],
)
def test_a_report_with_one_false_part_is_turned_away(lie, part):
    screen, order = Screen(bundle_of(coded)), Order(release=Release(round=1))
    order.wanted.CopyFrom(Wanted(step=True, value=True))
    assert screen.report(0, Notice(report=step(value=point(1))), order)
    with pytest.raises(Malformed, match=part):
        screen.report(0, Notice(report=step(**{"value": point(1)} | lie)), order)


def test_a_greeting_chooses_neither_its_address_nor_an_odd_container():
    told = Notice(greeting=Greeting(address="elsewhere", container="a\n=1+1", port=9))
    assert Screen(bundle_of(coded)).greeting(0, told) == Greeting(port=9)
