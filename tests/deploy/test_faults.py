"""Scripted faults hit the same rounds on every runtime, and a broken assumption is reported."""

import json
from functools import partial

import psutil
import pytest

import byzopt
from byzopt_deploy.local import processes
from byzopt_formats.runs import layout
from tests.deploy.clusters import digests, faulty_plugin, simulated
from tests.scenarios import coded, quorum, simulate, trimmed

EVERY_FAULT = [
    {"kind": "pause", "agent": 2, "round": 3, "rounds": 2},
    {"kind": "restart", "agent": 2, "round": 10, "rounds": 2},
    {"kind": "isolate", "agent": 2, "round": 22, "rounds": 3},
    {"kind": "cut", "from": 2, "to": 0, "round": 42, "rounds": 2},
    {"kind": "kill", "agent": 2, "round": 80},
]


def rounds_without(sender, receiver, folder, rounds):
    changes = {
        line.round: sender in line.unused[receiver]
        for line in layout.read_misses(folder)
        if receiver in line.unused
    }

    def is_unused(round):
        return changes[max(changed for changed in changes if changed <= round)]

    return list(filter(is_unused, range(1, rounds + 1)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "controls_members"), [(coded, True), (trimmed, True), (trimmed, False)]
)
def test_processes_and_simulator_agree_under_every_fault(
    tmp_path, monkeypatch, make, controls_members
):
    # The delay lets a frame that nobody waits for arrive well within its round.
    scenario = make(fault=EVERY_FAULT, recover=False, rounds=90, network={"barrier_delay_ms": 5})
    out = tmp_path / "process"
    acts = []
    original_act = processes._Processes.act

    def act(members, act):
        if (out / layout.CLUSTER).exists():
            pid = json.loads((out / layout.CLUSTER).read_text())["agents"]["2"]["pid"]
            acts.append((act.verb, pid, psutil.pid_exists(pid) and psutil.Process(pid).status()))
        original_act(members, act)

    monkeypatch.setattr(processes._Processes, "act", act)
    monkeypatch.setattr(processes, "run", partial(processes.run, controls_members=controls_members))
    result = byzopt.run(scenario, out=out)
    expected = simulated(scenario, tmp_path / "sim")

    assert (result.verdict, result.faulty, result.lost) == ("solved", ["2"], [])
    assert (result.unmet, result.notes) == ([], [])
    assert result.estimates == expected.estimates
    assert digests(out) == digests(tmp_path / "sim")
    # The backoff lasts 4, 8, 16 and 32 rounds from each miss. In between, agent 2 takes part.
    spans = [range(3, 7), range(10, 18), range(22, 38), range(42, 74), range(80, 91)]
    assert rounds_without(2, 0, out, 90) == [round for span in spans for round in span]
    assert byzopt.replay(out).same
    if controls_members:
        verbs, pids, statuses = zip(*acts, strict=True)
        assert verbs == ("pause", "resume", "kill", "start", "isolate", "rejoin", "kill")
        assert statuses[1] == psutil.STATUS_STOPPED and statuses[3] is False
        assert pids[-1] != pids[0]
    else:
        assert not acts


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "controls_members"), [(coded, True), (trimmed, False), (quorum, True)]
)
def test_processes_and_simulator_agree_on_an_outage_that_moves(
    tmp_path, monkeypatch, make, controls_members
):
    kinds = ["pause", "restart", "isolate", "restart", "pause"]
    fault = [
        {"kind": kind, "agent": agent, "round": 3 + 2 * agent, "rounds": 2}
        for agent, kind in enumerate(kinds)
    ]
    monkeypatch.setattr(processes, "run", partial(processes.run, controls_members=controls_members))
    scenario = make(fault=fault, recover=True)
    out = tmp_path / "process"
    result = byzopt.run(scenario, out=out)
    assert (result.verdict, result.recovered, result.repeated) == ("solved", list("01234"), 0)
    simulated(scenario, tmp_path / "sim")
    assert digests(out) == digests(tmp_path / "sim") and byzopt.replay(out).same


@pytest.mark.slow
@pytest.mark.parametrize("make", [coded, quorum])
def test_an_unannounced_agent_that_falsifies_reports_harms_only_itself(tmp_path, make):
    scenario = make(blind=True, adversary=[{"agent": 0, "kind": "perjure", "wild": 0.5}])
    result = byzopt.run(scenario, out=tmp_path)
    assert (result.verdict, result.unmet, result.late_frames) == ("solved", [], 0)
    assert {*result.faulty, *result.accused, *result.recovered} <= {"0"}
    assert (tmp_path / layout.CLUSTER).read_text().count('"127.0.0.1:') == 6
    for file in [tmp_path / layout.RESULT, *tmp_path.glob("logs/*")]:
        assert not any(junk in file.read_text() for junk in ("\x1b", "\\u001b", "unix:", "x" * 600))


def test_without_recovery_a_restarted_agent_is_corrected_like_a_byzantine_one():
    result = simulate(
        coded(fault=[{"kind": "restart", "agent": 2, "round": 5}], rounds=20, recover=False)
    )
    assert result.accused == ["2"]
    assert result.estimates["0"] == pytest.approx([2 + 8 * 0.7**20], abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("runtime", ["sim", "process"])
def test_frames_that_are_held_back_past_the_end_are_noted(runtime):
    result = byzopt.run(coded(adversary=[faulty_plugin("LateFrames", agent=4)]), runtime)
    assert (result.verdict, result.unmet) == ("solved", [])
    assert any("agent 4 came too late" in note for note in result.notes)


def test_a_silent_agent_is_not_reported_as_late():
    assert simulate(coded(adversary=[{"agent": 4, "kind": "silent"}])).notes == []


@pytest.mark.parametrize("make", [coded, trimmed])
def test_a_late_honest_frame_is_unmet_and_never_violated(make):
    slow = [{"from": sender, "to": 0, "delay_ms": 50} for sender in (1, 2)]
    adversary = {"agent": 4, "kind": "split", "low": -1e6, "high": 1e6}
    result = simulate(make(network={"deadline_ms": 20, "link": slow}, adversary=[adversary]), True)
    assert result.verdict != "violated" and not result.guaranteed and result.late_frames
    assert any("late honest frame" in line and "1 → 0" in line for line in result.unmet)


@pytest.mark.parametrize("make", [coded, trimmed])
def test_more_than_f_faults_are_unmet_and_never_violated(make):
    adversaries = [{"agent": agent, "kind": "constant", "value": 1e3} for agent in (3, 4)]
    result = simulate(make(adversary=adversaries), force=True)
    assert (result.verdict, result.violation) == ("unsolved", None)
    assert "more than f = 1 agents were faulty: 3 and 4" in result.unmet


@pytest.mark.slow
@pytest.mark.parametrize("runtime", ["sim", "process"])
def test_a_long_wait_in_one_round_postpones_no_deadline_of_the_next(runtime):
    adversary = faulty_plugin("LateThenSilent", agent=4, hop=9)  # the last hop of king at f = 1
    result = byzopt.run(coded(rounds=2, agreement="king", adversary=[adversary]), runtime)
    assert (result.late_frames, result.lost) == (0, [])
    assert result.estimates["0"] == pytest.approx([2 + 8 * 0.7**2])
