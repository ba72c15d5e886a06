"""Unannounced faults on real processes: imposed by the launcher, and by members on themselves."""

import json
import signal
import subprocess
from functools import partial

import psutil
import pytest

import byzopt
from byzopt_deploy.local import processes
from byzopt_formats.runs import layout
from byzopt_formats.runs.events import Fault, Healed
from tests.deploy import unannounced
from tests.deploy.clusters import alive, launched
from tests.deploy.test_hosts import write_hosts
from tests.deploy.unannounced import ROUNDS, UNDISTURBED, inject, with_every_fault
from tests.scenarios import BYZOPT, cli, coded, trimmed, wait_for, write

pytestmark = pytest.mark.slow

ENDLESS = coded(rounds=10**6, step={"size": 1e-5}, network={"delay_ms": 10})


def times_of(folder, kind):
    return {each.id: each.time for each in layout.read_events(folder) if isinstance(each, kind)}


def test_every_fault_heals(tmp_path):
    byzopt.run(with_every_fault(), out=tmp_path)

    unannounced.assert_every_fault_healed(tmp_path)


def test_members_on_plain_hosts_impose_every_fault_on_themselves(tmp_path):
    hosts, _ = write_hosts(tmp_path)
    scenario = write(with_every_fault(), tmp_path / "scenario.toml")
    bundles = tmp_path / "bundles"
    assert cli("prepare", scenario, "--hosts", hosts, "--out", bundles).returncode == 0
    commands = [["agent", bundles / f"agent-{agent}"] for agent in range(5)]
    commands.append(["coordinator", bundles / "coordinator", "--out", "run", "--json"])

    members = [
        subprocess.Popen([*BYZOPT, *command], cwd=tmp_path, stdout=subprocess.PIPE)
        for command in commands
    ]
    try:
        printed = members[-1].communicate(timeout=200)[0]
        assert [member.wait(timeout=60) for member in members[:-1]] == [0] * 5
    finally:
        for member in members:
            member.kill()
            member.communicate()

    assert json.loads(printed)["answer"] == UNDISTURBED
    unannounced.assert_every_fault_healed(tmp_path / "run")


@pytest.mark.parametrize("algorithm", ["quorum", "robust", "trimmed"])
def test_every_fault_heals_beside_an_adversary(tmp_path, algorithm):
    """Restarting agent 2 for good would make two faulty, so here it returns."""
    faults = [
        *unannounced.EVERY_FAULT[:-1],
        {"kind": "restart", "agent": 2, "round": 40, "for_s": 1},
    ]
    keys = {"fault": faults, "adversary": [{"kind": "split", "agent": 4}]}
    if algorithm == "trimmed":
        scenario = trimmed(**keys)
    else:
        functions = [{"kind": "quadratic", "center": 2}] * (5 if algorithm == "robust" else 3)
        step = {"size": 0.03 / len(functions), "momentum": 0.0}
        keys |= {"algorithm": algorithm, "problem": {"functions": functions}, "step": step}
        scenario = with_every_fault(**keys)

    result = byzopt.run(scenario, out=tmp_path)

    assert (list(result.estimates), result.guaranteed, result.lost) == (list("0123"), True, [])
    assert result.verdict == "solved" if algorithm == "trimmed" else result.answer == UNDISTURBED
    unannounced.assert_replays(tmp_path)


@pytest.mark.parametrize("controls_members", [True, False])
def test_faults_keep_their_times_while_the_coordinator_is_down(
    tmp_path, monkeypatch, controls_members
):
    monkeypatch.setattr(processes, "run", partial(processes.run, controls_members=controls_members))
    faults = [
        {"kind": "restart", "agent": "coordinator", "at_s": 0, "for_s": 2},
        {"kind": "restart", "agent": 1, "at_s": 1, "for_s": 0.5},
        {"kind": "kill", "agent": 2, "at_s": 1.25},
    ]

    result = byzopt.run(with_every_fault(fault=faults), out=tmp_path)

    assert (result.answer, result.lost) == (UNDISTURBED, ["2"])
    began = times_of(tmp_path, Fault)
    assert (began[1], began[2], times_of(tmp_path, Healed)[1]) == (1, 1.25, 1.5)
    assert (tmp_path / "logs/agent-1.log").read_text().count("listens at") == 2


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ({"kind": "isolate", "agent": "coordinator"}, "the isolation of the coordinator"),
        ({"kind": "pause", "agent": "coordinator"}, "the pause of the coordinator"),
        ({"kind": "restart", "agent": "coordinator", "for_s": 900}, "the restart of the coord"),
        ({"kind": "kill", "agent": "coordinator"}, "the kill of the coordinator"),
    ],
)
def test_a_fault_that_does_not_heal_in_time_is_named_and_not_repeated(tmp_path, fault, named):
    network = {"patience_s": 2, "deadline_ms": 500}
    scenario = with_every_fault(fault=[fault | {"round": 10}], network=network)

    failed = byzopt.run(scenario, out=tmp_path)
    assert failed.verdict == "failed" and named in failed.reason

    resumed = byzopt.run(scenario, out=tmp_path, resume=True)
    assert (resumed.rounds, resumed.answer) == (ROUNDS, UNDISTURBED)
    assert [event["kind"] for event in resumed.events].count("fault") == 1


def test_injected_faults_are_real_signals_and_the_run_replays(tmp_path):
    with launched(ENDLESS, tmp_path) as run:
        before = run.connected()
        unannounced.inject_several(run.out)
        after = run.connected()
        assert not (
            alive(before["coordinator"]["process"]) or alive(before["agents"]["4"]["process"])
        )
        assert after["coordinator"]["address"] == before["coordinator"]["address"]

        inject(run.out, "kill", "--agent", 0)
        assert not alive(after["agents"]["0"]["process"])
        refused = cli("inject", run.out, "kill", "--agent", 1)
        assert refused.returncode == 2 and "more than f = 1" in refused.stderr
        refused = cli("inject", run.out, "pause", "--agent", "cordinator")
        assert refused.returncode == 2 and "Did you mean 'coordinator'?" in refused.stderr

        inject(run.out, "pause", "--agent", "coordinator")
        wait_for(lambda: after["coordinator"]["process"].status() == psutil.STATUS_STOPPED)
        run.launcher.send_signal(signal.SIGINT)
        status, result = run.finish()

        assert status == 130 and run.leaves_nothing()
        assert result["answer"] == pytest.approx([2 + 8 * (1 - 3e-5) ** result["rounds"]])
        unannounced.assert_replays(run.out)
        assert not list(run.out.glob(".*inject*"))


def test_ctrl_c_while_the_coordinator_is_down_logs_what_fired_meanwhile(tmp_path):
    faults = [
        {"kind": "restart", "agent": "coordinator", "at_s": 0.5, "for_s": 0.5},
        {"kind": "pause", "agent": "coordinator", "at_s": 0.75, "for_s": 100},
        {"kind": "restart", "agent": 1, "at_s": 2},
    ]
    with launched(byzopt.load(ENDLESS, {"fault": faults}), tmp_path) as run:
        log = run.out / "logs/agent-1.log"
        run.wait_for(lambda: log.exists() and log.read_text().count("listens at") == 2)
        run.launcher.send_signal(signal.SIGINT)
        assert run.finish()[0] == 130
        assert list(times_of(run.out, Fault)) == [0, 1, 2]
        assert layout.read_status(run.out).phase == "ended"

        resumed = subprocess.Popen([*BYZOPT, "run", "--out", run.out, "--resume"])
        try:
            wait_for(lambda: len(times_of(run.out, Healed)) == 3, 60)
        finally:
            resumed.terminate()
            resumed.wait()


def test_a_kill_is_refused_beside_an_agent_that_is_scripted_to_stay_away(tmp_path):
    faults = [{"kind": "kill", "agent": 1, "round": 10**5}]
    with launched(byzopt.load(ENDLESS, {"fault": faults}), tmp_path) as run:
        run.connected()
        refused = cli("inject", run.out, "kill", "--agent", 2)
        assert refused.returncode == 2 and "faulty for good: 1 and 2" in refused.stderr


def test_a_run_without_recovery_refuses_an_injection(tmp_path):
    with launched(coded(rounds=10**6, recover=False), tmp_path) as run:
        run.connected()
        refused = cli("inject", run.out, "pause", "--agent", 1)
        assert refused.returncode == 2 and "recover = true" in refused.stderr
