"""Faults that overlap on a process add up to one sequence of acts."""

from hypothesis import given
from hypothesis import strategies as st

from byzopt_coordinator.control import Act
from byzopt_deploy.process_faults import ProcessFaults
from byzopt_model.faults import Conditions, Span, UnannouncedFault

AFTER = {
    ("running", "pause"): "paused",
    ("running", "kill"): "down",
    ("paused", "kill"): "down",
    ("paused", "resume"): "running",
    ("down", "start"): "running",
}


def under(*faults):
    processes = ProcessFaults([0])
    processes.conditions = Conditions(
        Span(id, UnannouncedFault(kind, 0), begins, begins + lasts)
        for id, (kind, begins, lasts) in enumerate(faults)
    )
    return processes


def verbs(acts):
    return [act.verb for act in acts]


@given(st.lists(st.tuples(st.sampled_from(["pause", "restart"]), *[st.integers(0, 5)] * 2)))
def test_a_process_runs_exactly_while_no_fault_covers_it(faults):
    processes = under(*faults)
    state = "running"
    for now in range(12):
        acts = verbs(processes.advance(now))
        was_down = state == "down"
        for verb in acts:
            state = AFTER[state, verb]
        is_covered = any(begins <= now < begins + lasts for _, begins, lasts in faults)
        assert (state != "running") == is_covered
        if any(fault[:2] == ("restart", now) for fault in faults):
            assert was_down or "kill" in acts


def test_an_announced_return_waits_for_an_unannounced_fault_to_heal():
    processes = under(("restart", 1, 2))
    assert verbs(processes.announce(Act("kill", 0), 0)) == ["kill"]
    assert verbs(processes.advance(1)) == verbs(processes.announce(Act("start", 0), 2)) == []
    assert verbs(processes.advance(3)) == ["start"]


def test_a_restarted_coordinator_finds_no_announced_outage_left():
    processes = ProcessFaults(range(3))
    for agent, verb in enumerate(["isolate", "pause", "kill"]):
        assert verbs(processes.announce(Act(verb, agent), 0)) == [verb]
    assert verbs(processes.end_announced(1)) == ["rejoin", "resume", "start"]


def test_a_span_that_is_sent_again_late_is_not_imposed_again():
    processes = ProcessFaults([0])
    pause = Span(0, UnannouncedFault("pause", 0), 0, 5)
    for now, expected in [(10, ["pause"]), (15, ["resume"]), (15.1, [])]:
        processes.update([pause], now)
        assert verbs(processes.advance(now)) == expected
