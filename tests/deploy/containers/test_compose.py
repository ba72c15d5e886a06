"""The Compose file at the root, and the projects that `prepare --compose` writes."""

import os
import pty
import secrets
import shlex
import shutil
import subprocess
import threading
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

import pytest
import yaml

from tests.deploy import unannounced
from tests.deploy.containers import workloads
from tests.deploy.containers.workloads import assert_at, result_in
from tests.scenarios import cli, skip_or_fail_without, wait_for
from tests.tutorial import Reader, steps

ROOT = Path(__file__).parents[3]
FILE = "docker-compose.yml"
RUN = ("run", "--rm", "coordinator")
COMMANDS = {"1.29": ["docker-compose"], "current": ["docker", "compose"]}

with_both = pytest.mark.parametrize("compose", COMMANDS, indirect=True)
with_current = pytest.mark.parametrize("compose", ["current"], indirect=True)


class Compose:
    def __init__(self, command, client):
        self._name = f"byzopt-test-{secrets.token_hex(4)}"
        self._client = client
        self.command = [*command, "--project-name", self._name]
        self._undo = ExitStack()

    def run(self, folder):
        """Run the coordinator of the project in a folder, without a terminal."""
        self._undo.callback(self.call, folder, "down", "--volumes", "--remove-orphans")
        return self.call(folder, *RUN)

    def start(self, folder):
        """The same, on a terminal. Returns the process, and a function that presses Ctrl-C."""
        self._undo.callback(self.call, folder, "down", "--volumes", "--remove-orphans")
        keyboard, terminal = pty.openpty()
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
        process = subprocess.Popen(["setsid", "--ctty", *self.command, *RUN], cwd=folder, **streams)
        os.close(terminal)

        def show():
            with suppress(OSError):
                while shown := os.read(keyboard, 4096):
                    print(shown.decode(errors="replace"), end="")

        threading.Thread(target=show, daemon=True).start()
        for undo in (partial(os.close, keyboard), process.wait, process.kill):
            self._undo.callback(undo)
        return process, partial(os.write, keyboard, b"\x03")

    def call(self, folder, *arguments):
        streams = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True}
        return subprocess.run([*self.command, *arguments], cwd=folder, **streams)

    def running(self, service=None):
        labels = [f"com.docker.compose.project={self._name}"]
        if service:
            labels.append(f"com.docker.compose.service={service}")
        return self._client.containers.list(filters={"label": labels}, sparse=True)

    def close(self):
        self._undo.close()


@pytest.fixture
def compose(request, client, created):
    command = COMMANDS[request.param]
    query = [*command, "version", "--short"]
    version = shutil.which(command[0]) and subprocess.run(query, capture_output=True).stdout
    if not version or version.startswith(b"1.") != (command == COMMANDS["1.29"]):
        skip_or_fail_without(f"`{' '.join(command)}`, in version {request.param}")
    with closing(Compose(command, client)) as started:
        yield started


def test_the_root_file_is_what_prepare_writes_for_the_demo(tmp_path):
    assert cli("prepare", "--compose", "--out", tmp_path).returncode == 0

    written = (tmp_path / FILE).read_text()
    assert (ROOT / FILE).read_text() == written, f"copy {tmp_path / FILE} to the root"
    assert not list(tmp_path.rglob("*.pem"))


def test_no_member_mounts_another_s_volume_publishes_a_port_or_is_pulled():
    file = yaml.safe_load((ROOT / FILE).read_text())
    members = file["services"].keys() - {"setup"}

    assert not {"version", "name"} & file.keys()
    assert len(members) == 8
    assert {service["pull_policy"] for service in file["services"].values()} == {"never"}
    for member in members:
        service = file["services"][member]
        assert {volume.split(":")[0] for volume in service["volumes"]} & members == {member}
        assert not {"ports", "user"} & service.keys()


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
