"""Unannounced faults in the simulator, through the public API. Under `coded` and `quorum`, each
round takes x − 2 to 0.7 of itself."""

import time

import numpy as np
import pytest

import byzopt
from byzopt_coordinator.run_loop import Coordinator
from byzopt_deploy.sim.faults import START_S
from byzopt_model.vectors import to_bytes
from byzopt_proto.wire_pb2 import Notice
from tests.scenarios import coded, quorum, robust, simulate, trimmed

ROUNDS = 12
UNDISTURBED = 2 + 8 * 0.7**ROUNDS
EVERYONE = ["0", "1", "2", "3", "4"]

DELAY_S = 0.1
ROUND_S = 4 * DELAY_S
"""Under `coded`: a release, two hops and a report."""
HOP_S = 1.0
REPORT_S = 3 * HOP_S + 2 * DELAY_S + 2
"""The timeout for a report: `(H+1)·Δ`, the round trip, and two seconds."""

FAULTS = {
    "partition": {"kind": "partition", "groups": [[0, 1], [2, 3, "coordinator"]], "for_s": 12},
    "cut": {"kind": "cut", "from": 1, "to": "coordinator", "for_s": 7},
    "isolate": {"kind": "isolate", "agent": 1, "for_s": 7},
    "pause": {"kind": "pause", "agent": 1, "for_s": 7},
    "restart": {"kind": "restart", "agent": 1, "for_s": 1},
    "kill": {"kind": "kill", "agent": 1},
    "coordinator pause": {"kind": "pause", "agent": "coordinator", "for_s": 7},
    "coordinator restart": {"kind": "restart", "agent": "coordinator", "for_s": 1},
}


def timed(*faults, make=coded, network=None, **keys):
    network = {"delay_ms": 1e3 * DELAY_S, "deadline_ms": 1e3 * HOP_S} | (network or {})
    return make(**{"rounds": ROUNDS, "recover": True} | keys, network=network, fault=list(faults))


def events_of(result, *kinds):
    return [event for event in result.events if event["kind"] in kinds]


@pytest.mark.parametrize("make", [coded, quorum, trimmed, robust])
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_inside_a_round_leaves_the_promised_answer_and_replays(make, name, tmp_path):
    rounds = 20 if make is trimmed else ROUNDS
    scenario = timed(FAULTS[name] | {"at_s": 0.55}, make=make, rounds=rounds)
    result = byzopt.run(scenario, "sim", out=tmp_path)
    lost = ["1"] if name == "kill" else []
    assert len(events_of(result, "fault")) == 1
    assert (result.rounds, result.lost, result.detected, result.reason) == (rounds, lost, [], None)
    assert sorted([*result.estimates, *lost]) == EVERYONE
    if make is trimmed:
        assert all(0.9 < x < 2.1 for (x,) in result.estimates.values())
    else:
        assert all(estimate == result.answer for estimate in result.estimates.values())
    if make in (coded, quorum):
        assert result.answer == pytest.approx([UNDISTURBED], rel=1e-12)
    if make is quorum:
        assert result.answer == simulate(quorum(rounds=ROUNDS)).answer
    assert byzopt.replay(tmp_path).same


def test_events_have_the_scripted_times_even_while_the_coordinator_is_down():
    result = byzopt.run(
        timed(
            {"kind": "pause", "agent": 1, "round": 3, "for_s": 0.25},
            {"kind": "restart", "agent": "coordinator", "at_s": 2, "for_s": 3},
            {"kind": "cut", "from": 0, "to": 2, "at_s": 3, "for_s": 0.5},
        ),
        "sim",
    )
    logged = [(each["kind"], each["id"], each["time"]) for each in result.events if "id" in each]
    assert logged == [
        ("fault", 0, pytest.approx(2 * ROUND_S)),
        ("healed", 0, pytest.approx(2 * ROUND_S + 0.25)),
        ("fault", 1, pytest.approx(2)),
        ("fault", 2, pytest.approx(3)),
        ("healed", 2, pytest.approx(3.5)),
        ("healed", 1, pytest.approx(5)),
    ]


@pytest.mark.parametrize(
    ("fault", "lost_s"),
    [
        # The release would have taken its delay to arrive anyway.
        ({"kind": "pause", "agent": 1, "for_s": 0.5}, 0.5 - DELAY_S),
        # The round waits for its report until that times out, and later ones go on without it.
        ({"kind": "pause", "agent": 1, "for_s": 60}, REPORT_S - ROUND_S),
        # TCP retransmits after 0.2 s and 0.6 s, and the frame was due after two delays.
        ({"kind": "cut", "from": 0, "to": 1, "for_s": 0.5}, 0.6 - 2 * DELAY_S),
        # Nothing is released meanwhile, and nothing times out.
        ({"kind": "pause", "agent": "coordinator", "for_s": 7}, 7),
    ],
)
def test_the_time_lost_is_what_the_timeouts_imply(fault, lost_s):
    result = simulate(timed(fault | {"round": 3}))
    assert result.seconds - ROUNDS * ROUND_S == pytest.approx(lost_s)


def test_a_restart_of_the_coordinator_costs_its_downtime_and_the_rounds_since_its_checkpoint():
    # Round 4 is the first to be released after a second, and round 5 confirms its checkpoint.
    result = simulate(timed({"kind": "restart", "agent": "coordinator", "round": 7, "for_s": 3}))
    assert result.resumed_from == 4
    assert result.seconds - ROUNDS * ROUND_S == pytest.approx(3 + START_S + 2 * ROUND_S)


@pytest.mark.parametrize(("for_s", "breaks"), [(5, False), (11, True)])
def test_only_a_silence_past_the_keepalive_breaks_a_stream(for_s, breaks):
    fault = {"kind": "isolate", "agent": "coordinator", "round": 3, "for_s": for_s}
    result = byzopt.run(timed(fault), "sim")
    closed = [each["agent"] for each in events_of(result, "out") if "closed" in each["cause"]]
    assert closed == (EVERYONE if breaks else [])


def test_a_new_process_does_not_inherit_the_silence_of_the_old_one():
    cut = {"kind": "cut", "from": 1, "to": "coordinator", "at_s": 0.5, "for_s": 0.5}
    restart = {"kind": "restart", "agent": 1, "at_s": 0.6, "for_s": 1}
    result = byzopt.run(timed(cut, restart, rounds=30), "sim")
    assert result.seconds > 11 and len(events_of(result, "out")) == 1


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ({"kind": "partition", "groups": [[0, 1], [2, 3, 4]]}, "partition into 0, 1 | 2, 3, 4"),
        ({"kind": "pause", "agent": "coordinator", "for_s": 99}, "pause of the coordinator"),
        ({"kind": "restart", "agent": "coordinator", "for_s": 99}, "restart of the coordinator"),
        ({"kind": "kill", "agent": "coordinator"}, "kill of the coordinator"),
    ],
)
def test_a_fault_that_outlasts_the_patience_is_named_and_not_repeated(fault, named, tmp_path):
    scenario = timed(fault | {"at_s": 2.5}, network={"patience_s": 20})
    failed = byzopt.run(scenario, "sim", out=tmp_path)
    assert failed.verdict == "failed" and f"the {named} at 2.5 s" in failed.reason
    resumed = byzopt.run(scenario, "sim", out=tmp_path, resume=True)
    assert len(events_of(resumed, "fault")) == 1
    assert resumed.answer == pytest.approx([UNDISTURBED], rel=1e-12) and not resumed.lost
    assert byzopt.replay(tmp_path).same


def test_the_fault_that_never_healed_is_named_before_the_brief_ones():
    brief = [{"kind": "pause", "agent": 0, "at_s": 0.01 * n, "for_s": 0.01} for n in range(5)]
    lasting = {"kind": "partition", "groups": [[0, 1], [2, 3, 4]], "at_s": 0.06}
    result = simulate(timed(*brief, lasting, network={"patience_s": 10}))
    assert "after the partition" in result.reason


def test_the_speed_of_the_host_changes_nothing(tmp_path, monkeypatch):
    restart = {"kind": "restart", "agent": "coordinator", "at_s": 3.5, "for_s": 1}
    scenario = timed(restart, FAULTS["pause"] | {"at_s": 5}, network={"jitter_ms": 30})
    fast = byzopt.run(scenario, "sim", out=tmp_path / "fast")
    monotonic = time.monotonic
    commit = Coordinator._commit
    commits = []

    def slowly(*arguments):
        commits.append(commit(*arguments))

    monkeypatch.setattr(Coordinator, "_commit", slowly)
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + 5 * len(commits))
    slow = byzopt.run(scenario, "sim", out=tmp_path / "slow")
    assert fast.resumed_from and (slow.events, slow.history) == (fast.events, fast.history)


def test_an_early_restart_of_the_coordinator_does_not_wait_long_for_a_killed_agent():
    kill = {"kind": "kill", "agent": 1, "at_s": 0.1}
    result = simulate(timed(kill, {"kind": "restart", "agent": "coordinator", "at_s": 0.3}))
    assert result.rounds == ROUNDS and result.seconds < 20


def test_a_restarted_coordinator_awaits_an_agent_that_drops_out_while_it_waits_for_another():
    result = simulate(
        timed(
            {"kind": "kill", "agent": 1, "at_s": 0.1},
            {"kind": "restart", "agent": "coordinator", "at_s": 3},
            {"kind": "restart", "agent": 2, "at_s": 5, "for_s": 15},
        )
    )
    assert (result.rounds, result.lost) == (ROUNDS, ["1"])


class GreetsFalsely(byzopt.Adversary):
    def report(self, honest, context):
        is_greeting = Notice.FromString(honest).HasField("greeting")
        return b"\xff" if is_greeting and context.round > 0 else honest


@pytest.mark.parametrize("make", [coded, quorum])
def test_a_malformed_greeting_does_not_end_the_wait_for_an_honest_agent(make):
    scenario = timed(
        {"kind": "restart", "agent": "coordinator", "round": 4},
        {"kind": "isolate", "agent": 2, "round": 4, "for_s": 20},
        make=make,
        adversary=[{"kind": GreetsFalsely, "agent": 1}],
    )
    result = simulate(scenario)
    assert (result.rounds, result.lost) == (ROUNDS, ["1"])
    assert result.estimates["2"] == pytest.approx([UNDISTURBED])


class ReportsItsRounds(byzopt.Adversary):
    """As its estimate, it reports how many rounds it remembers."""

    def value(self, honest, to, context):
        context.state[str(context.round)] = 1
        return honest

    def report(self, honest, context):
        notice = Notice.FromString(honest)
        if notice.report.estimate:
            notice.report.estimate = to_bytes(np.array([len(context.state)]))
        return notice.SerializeToString()


@pytest.mark.parametrize("kind", ["isolate", "restart"])
def test_an_adversary_that_loses_its_state_and_returns_after_the_last_round_replays(kind, tmp_path):
    fault = {"kind": kind, "agent": 1, "round": 3, "for_s": 50}
    keys = {"make": trimmed, "blind": True, "adversary": [{"kind": ReportsItsRounds, "agent": 1}]}
    result = byzopt.run(timed(fault, **keys), "sim", out=tmp_path)
    assert result.estimates["1"] == [0]
    assert byzopt.replay(tmp_path).same

    byzopt.run(timed(fault, rounds=ROUNDS + 3, **keys), "sim", out=tmp_path, resume=True)
    assert byzopt.replay(tmp_path).same


def test_a_lie_within_the_rounding_of_the_first_gradient_is_no_violation():
    """One step solves it. In round 2 a vector is missing, so a lie of 1e-14 enters the fit."""
    scenario = coded(
        rounds=2,
        start=[5.4, -2.96],
        graph={"kind": "complete", "n": 4},
        problem={"functions": [{"kind": "quadratic", "center": [-6.16, -0.86]}]},
        step={"method": "gradient"},
        adversary=[{"kind": "sign_flip", "agent": 0, "scale": 4.61}],
        fault=[{"kind": "isolate", "agent": 2, "round": 2, "for_s": 2}],
    )
    assert simulate(scenario).verdict == "solved"
