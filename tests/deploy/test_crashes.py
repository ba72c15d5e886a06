"""Unscripted faults, as real signals to real processes."""

import signal

import pytest

import byzopt
from byzopt_formats.runs import layout
from byzopt_formats.runs.events import Cause, Lost
from tests.deploy.clusters import faulty_plugin, gated, launched, quadratics
from tests.scenarios import coded, quorum, wait_for

with_and_without_recovery = pytest.mark.parametrize("recover", [False, True])


def assert_solved_without(agent, folder):
    result = layout.read_result(folder)
    assert (result.verdict, result.faulty, result.lost) == ("solved", [agent], [agent])
    assert (result.unmet, result.late_frames, result.repeated) == ([], 0, 0)
    loss = [event for event in layout.read_events(folder) if isinstance(event, Lost)][-1]
    assert loss.agent == agent and len(result.notes) == 1
    # Nobody waits for it twice: its frames are unused from the next round on, at the latest.
    assert max(line.round for line in layout.read_misses(folder)) <= loss.since + 1
    assert byzopt.replay(folder).same
    return loss


@pytest.mark.slow
@with_and_without_recovery
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=lambda each: each.name)
def test_a_run_survives_an_agent_that_is_killed_or_stopped_mid_run(tmp_path, number, recover):
    with launched(gated(tmp_path, 50, recover=recover), tmp_path) as run:
        run.connected()["agents"]["3"]["process"].send_signal(number)
        run.open_gate()
        assert run.finish()[0] == 0
        assert run.leaves_nothing()
    assert_solved_without("3", run.out)


@pytest.mark.slow
@pytest.mark.parametrize("make", [coded, quorum])
def test_a_frozen_agent_is_not_killed_and_catches_up_once_continued(tmp_path, make):
    scenario = gated(tmp_path, 50, algorithm=make().algorithm, plugin_limit_s=90)
    with launched(scenario, tmp_path) as run:
        frozen = run.connected()["agents"]["3"]["process"]
        frozen.suspend()
        run.reach_gate()
        frozen.resume()
        run.open_gate()
        _, result = run.finish()
    assert result["estimates"]["3"] == pytest.approx([2 + 8 * 0.7**60], rel=1e-12)
    assert (result["lost"], result["faulty"], result["accused"]) == ([], [], [])
    # Under quorum nobody waited for it, so it may simply have worked off its backlog.
    assert result["recovered"] == ["3"] or make is quorum
    assert byzopt.replay(run.out).same


@pytest.mark.slow
@with_and_without_recovery
@pytest.mark.parametrize("moment", ["killed loading", "stopped once greeted", "killed computing"])
def test_a_run_survives_an_agent_that_is_killed_or_stopped_during_start_up(
    tmp_path, moment, recover
):
    problem = quadratics(members=["agent-3"], call=int(moment == "killed computing"), how="SIGKILL")
    if moment == "stopped once greeted":
        problem = {
            "functions": [
                faulty_plugin("StopAfterGreeting", center=at, out=str(tmp_path))
                for at in (-1, 2, 5)
            ]
        }
    byzopt.run(coded(problem=problem, recover=recover), out=tmp_path)
    loss = assert_solved_without("3", tmp_path)
    assert loss.cause is not Cause.TIMEOUT  # the start-up timeout was not waited out


@pytest.mark.slow
@with_and_without_recovery
def test_more_than_f_gone_ends_the_run_and_says_why(tmp_path, recover):
    with launched(gated(tmp_path, recover=recover), tmp_path) as run:
        agents = run.connected()["agents"]
        run.reach_gate()
        agents["1"]["process"].kill()
        agents["3"]["process"].kill()
        run.open_gate()
        status, result = run.finish()
        assert run.leaves_nothing()
    assert (status, result["verdict"], result["lost"]) == (3, "failed", ["1", "3"])
    assert "more than f = 1" in result["reason"] and "1 and 3" in result["reason"]


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["coordinator", "stopped coordinator", "fork server"])
def test_no_member_outlives_the_coordinator_or_the_fork_server(tmp_path, victim):
    with launched(gated(tmp_path, network={"patience_s": 4}), tmp_path) as run:
        cluster = run.connected()
        cluster["agents"]["2"]["process"].suspend()
        coordinator = cluster["coordinator"]["process"]
        if victim == "stopped coordinator":
            coordinator.suspend()
        elif victim == "fork server":
            coordinator.parent().kill()
        else:
            coordinator.kill()
        status, result = run.finish()
        wait_for(run.leaves_nothing)
    assert (status, result["verdict"]) == (3, "failed")
    assert "the coordinator is gone" in result["reason"] and "--resume" in result["reason"]
