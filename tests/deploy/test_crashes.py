"""Faults that nobody scripted, as real signals to real processes."""

import signal

import pytest

import byzopt
from byzopt_coordinator.record import layout
from tests.deploy.clusters import bowls, gated, launched, trap
from tests.scenarios import coded, wait_for


def assert_solved_without(agent, folder):
    outcome = layout.read_outcome(folder)
    assert (outcome.verdict, outcome.faulty, outcome.lost) == ("solved", [agent], [agent])
    assert (outcome.unmet, outcome.late_frames) == ([], 0)
    (note,) = outcome.notes
    assert note.startswith(f"agent {agent} was lost in round")
    # Nobody waits for it a second time: it is unused for good, from the round after at the latest.
    lines = layout.read_misses(folder)
    (lost,) = [line.round for line in lines if line.lost]
    assert max(line.round for line in lines) <= lost + 1
    assert byzopt.replay(folder).same


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=lambda each: each.name)
def test_a_run_survives_an_agent_that_goes_in_its_course(tmp_path, number):
    with launched(gated(tmp_path, 50), tmp_path) as run:
        run.connected()["agents"]["3"]["process"].send_signal(number)
        run.open_gate()
        assert run.finish()[0] == 0
        assert run.leaves_nothing()
    assert_solved_without("3", run.out)


@pytest.mark.parametrize("moment", ["killed unborn", "stopped once greeted", "killed computing"])
def test_a_run_survives_an_agent_that_goes_during_start_up(tmp_path, moment):
    problem = bowls(members=["agent-3"], call=int(moment == "killed computing"), how="SIGKILL")
    if moment == "stopped once greeted":
        problem = {"functions": [trap("Ambush", center=at, out=str(tmp_path)) for at in (-1, 2, 5)]}
    result = byzopt.run(coded(problem=problem), out=tmp_path)
    assert_solved_without("3", tmp_path)
    assert "came within" not in result.notes[0]  # the start-up limit was not waited out


def test_more_than_f_gone_ends_the_run_and_says_why(tmp_path):
    with launched(gated(tmp_path), tmp_path) as run:
        agents = run.connected()["agents"]
        run.reach_gate()
        agents["1"]["process"].kill()
        agents["3"]["process"].kill()
        run.open_gate()
        status, result = run.finish()
        assert run.leaves_nothing()
    assert (status, result["verdict"], result["lost"]) == (3, "failed", ["1", "3"])
    assert "more than f = 1" in result["reason"] and "1 and 3" in result["reason"]


@pytest.mark.parametrize("victim", ["coordinator", "stopped coordinator", "nursery"])
def test_no_member_outlives_those_above_it(tmp_path, victim):
    with launched(gated(tmp_path), tmp_path) as run:
        cluster = run.connected()
        cluster["agents"]["2"]["process"].suspend()
        coordinator = cluster["coordinator"]["process"]
        if victim == "stopped coordinator":
            coordinator.suspend()
        else:
            (coordinator.parent() if victim == "nursery" else coordinator).kill()
        status, result = run.finish()
        wait_for(run.leaves_nothing)
    assert (status, result["verdict"]) == (3, "failed")
    assert "the coordinator is gone" in result["reason"] and "--resume" in result["reason"]
