"""Runs of the Compose file at the root, and of prepared projects."""

import json
import os
import shlex
import shutil
from pathlib import Path

import pytest

from byzopt_formats.runs.events import Resumed
from byzopt_formats.runs.layout import read_events
from tests.deploy import unannounced
from tests.deploy.compose.commands import ROOT, with_both, with_current
from tests.deploy.containers import workloads
from tests.deploy.containers.workloads import assert_at, result_in
from tests.scenarios import cli, wait_for
from tests.tutorial import Reader, steps

KILL_THE_AGENT_ALONE = """
for process in /proc/[0-9]*; do
  grep -q 'containers.entr[y]' $process/cmdline && kill -9 ${process#/proc/}
done
kill -CONT -1
"""


@pytest.mark.containers
@pytest.mark.timeout(900)
@with_both
def test_one_command_runs_the_demo_in_a_fresh_clone(tmp_path, compose):
    clone = tmp_path / "clone"
    user = os.getuid() or 1234

    def ignored(folder, names):
        own_runs = ["runs"] if Path(folder) == ROOT else []  # a package has that name too
        return shutil.ignore_patterns(".*", "__pycache__", *own_runs)(folder, names)

    shutil.copytree(ROOT, clone, ignore=ignored)
    os.chown(clone, user, -1)

    done = compose.run(clone)

    assert done.returncode == 0, done.stderr
    (folder,) = clone.glob("runs/compose-*")
    assert done.stdout.count("solved") == 1 and f"runs/{folder.name}" in done.stdout
    assert folder.stat().st_uid == user
    result = result_in(folder)
    assert result["accused"] == ["3"]
    # The towns' centre of mass.
    center = [(5 * 12 + 2 * 55 + 3 * 30) / 10, (5 * 40 + 2 * 31 + 3 * 8) / 10]
    assert list(result["estimates"].values()) == [pytest.approx(center, abs=1e-9)] * 6
    workloads.assert_logs(folder, agents=7)


@pytest.mark.containers
@pytest.mark.timeout(900)
@with_current
def test_a_prepared_project_needs_nothing_else_and_returns_the_exit_status(tmp_path, compose):
    faults = [{"agent": 4, "kind": "kill", "round": 3}]
    scenario = workloads.with_plugins(tmp_path / "study", rounds=5, fault=faults)
    workloads.need_a_library(scenario.parent)
    workloads.make_the_adversary_slow_to_exit(scenario.parent)
    project = tmp_path / "a $project"
    prepared = cli("prepare", scenario, "--compose", "--out", project, cwd=scenario.parent)
    assert prepared.returncode == 0
    shutil.rmtree(scenario.parent)

    for _ in range(2):
        done = compose.run(project)
        assert done.returncode == 1, done.stdout + done.stderr
        assert not compose.running(), "the next run would not start these"
        assert "may still run" not in done.stderr

    folders = list(project.glob("runs/compose-*"))
    for folder in folders:
        assert result_in(folder)["verdict"] == "unsolved"
        assert_at(result_in(folder), 3 + 7 * (1 - 0.1 * 3) ** 5, "0123")
        assert (folder / "logs/agent-0.log").read_text().count("listens at") == 1
    assert len(folders) == 2


@pytest.mark.containers
@pytest.mark.timeout(900)
@with_current
def test_the_tutorial_s_step(tmp_path, compose):
    reader = Reader(tmp_path)
    reader.run_first_step()
    ((commands, shown),) = steps("The same on containers")
    try:
        reader.follow(commands.replace("docker compose", shlex.join(compose.command)), shown)
    finally:
        compose.call(reader.folder / "project", "down", "--volumes")
    assert len(list(reader.folder.glob("project/runs/*/result.json"))) == 1


@pytest.mark.containers
@pytest.mark.timeout(900)
@with_both
def test_ctrl_c_ends_a_run_at_any_time_and_the_same_command_resumes_it(tmp_path, compose):
    project = tmp_path / "project"
    assert not cli("prepare", workloads.endless(tmp_path), "--compose", "--out", project).returncode

    def interrupt(when):
        process, ctrl_c = compose.start(project)
        wait_for(when, 240)
        ctrl_c()
        status = process.wait(240)
        wait_for(lambda: not compose.running("coordinator"))
        return status

    assert interrupt(lambda: compose.running("agent-0")) != 0
    (out,) = project.glob("runs/compose-*")
    (frozen,) = compose.running("agent-0")
    frozen.exec_run("sh -c 'kill -STOP -1'")  # so that the coordinator waits for it
    assert interrupt(lambda: compose.running("coordinator")) != 0
    log = out / "logs/agent-1.log"
    joined = log.read_text().count("joined")
    assert interrupt(lambda: log.read_text().count("joined") > joined) == 130
    frozen.remove(force=True)
    wait_for(lambda: not compose.running("agent-1"))

    process, ctrl_c = compose.start(project)
    workloads.members_in(out)
    wait_for(lambda: result_in(out)["rounds"], 240)
    since = workloads.rounds_in(out)
    compose.running("agent-1")[0].restart(timeout=0)
    workloads.await_catch_up(out, 1, since)
    ctrl_c()
    assert process.wait(240) == 130
    wait_for(lambda: not compose.running())
    reached = result_in(out)["rounds"]

    assert interrupt(lambda: result_in(out)["rounds"] > reached) == 130
    assert 0 < result_in(out)["resumed_from"] <= reached
    workloads.assert_on_trajectory(result_in(out))
    assert list(project.glob("runs/compose-*")) == [out]


@pytest.mark.containers
@pytest.mark.timeout(900)
@with_current
def test_faults_are_injected_through_the_run_s_folder(tmp_path, compose):
    project = tmp_path / "project"
    scenario = workloads.endless(tmp_path, network={"delay_ms": 10})
    assert not cli("prepare", scenario, "--compose", "--out", project).returncode
    process, ctrl_c = compose.start(project)
    (out,) = wait_for(lambda: list(project.glob("runs/compose-*")), 240)

    unannounced.inject_several(out)
    ctrl_c()

    assert process.wait(240) == 130
    workloads.assert_on_trajectory(result_in(out))
    unannounced.assert_replays(out)


@pytest.mark.containers
@pytest.mark.timeout(900)
@with_current
def test_members_come_back_and_an_update_begins_a_new_run(tmp_path, compose):
    project = tmp_path / "project"
    scenario = workloads.endless(tmp_path, network={"delay_ms": 10})
    assert not cli("prepare", scenario, "--compose", "--out", project).returncode
    with (project / ".env").open("a") as settings:
        settings.write("BYZOPT_LOG=json\nBYZOPT_MEMORY=1g\nBYZOPT_CPUS=0.9\n")
    compose.up(project)
    (first,) = project.glob("runs/compose-*")
    workloads.members_in(first)
    limits = compose.container("agent-1").attrs["HostConfig"]
    assert (limits["Memory"], limits["NanoCpus"]) == (2**30, 9 * 10**8)

    def health():
        return compose.container("agent-1").attrs["State"]["Health"]["Status"]

    wait_for(lambda: health() == "healthy")
    compose.container("agent-1").exec_run("sh -c 'kill -STOP -1'")
    wait_for(lambda: health() == "unhealthy")
    since = workloads.rounds_in(first)
    compose.container("agent-1").exec_run(["sh", "-c", KILL_THE_AGENT_ALONE])
    workloads.await_catch_up(first, 1, since)
    logged = compose.container("agent-1").logs(stdout=False).decode()
    kinds = [json.loads(line)["kind"] for line in logged.splitlines()]
    assert [kind for kind in kinds if kind in ("listening", "killed")] == [
        "listening",
        "killed",
        "listening",
    ]
    assert (first / "logs/agent-1.log").read_text().startswith(logged)

    compose.container("coordinator").exec_run("sh -c 'kill -9 -1'")
    wait_for(lambda: any(isinstance(event, Resumed) for event in read_events(first)))
    since = workloads.rounds_in(first)
    wait_for(lambda: workloads.rounds_in(first) > since + 50)

    update = ("prepare", scenario, "--set", "rounds=5", "--set", "tolerance=1e-9")
    assert not cli(*update, "--compose", "--out", project).returncode
    compose.up(project)
    wait_for(lambda: not compose.running())
    wait_for(lambda: compose.container("coordinator").attrs["RestartCount"] == 3)
    wait_for(lambda: compose.container("coordinator").status == "exited")

    (second,) = set(project.glob("runs/compose-*")) - {first}
    assert (result_in(second)["verdict"], result_in(second)["rounds"]) == ("unsolved", 5)
    assert compose.container("coordinator").attrs["State"]["ExitCode"] == 1
    (printed,) = compose.container("coordinator").logs(stderr=False).splitlines()
    assert json.loads(printed) == result_in(second)
    assert result_in(first)["verdict"] == "interrupted"
    workloads.assert_on_trajectory(result_in(first))
    workloads.assert_replays_in_its_image(second)
