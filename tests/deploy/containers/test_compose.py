"""The Compose file at the root, and the projects that `prepare --compose` writes."""

import os
import secrets
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

from tests.deploy.containers import workloads
from tests.deploy.containers.workloads import assert_at, result_in
from tests.scenarios import cli

ROOT = Path(__file__).parents[3]
FILE = "docker-compose.yml"


@pytest.fixture
def compose(compose_command, made):
    """Runs the coordinator of the project in a folder, and takes it down after the test."""
    name, folders = f"byzopt-test-{secrets.token_hex(4)}", set()

    def call(folder, *arguments):
        command = [*compose_command, "--project-name", name, *arguments]
        return subprocess.run(
            command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True
        )

    def run(folder):
        folders.add(folder)
        return call(folder, "run", "--rm", "coordinator")

    yield run
    for folder in folders:
        call(folder, "down", "--volumes")


def test_the_root_file_is_what_prepare_writes_for_the_demo(tmp_path):
    assert cli("prepare", "--compose", "--out", tmp_path).returncode == 0

    written = (tmp_path / FILE).read_text()
    assert (ROOT / FILE).read_text() == written, f"copy {tmp_path / FILE} to the root"
    assert not list(tmp_path.rglob("*.pem"))


def test_no_member_mounts_another_s_volume_or_publishes_a_port():
    file = yaml.safe_load((ROOT / FILE).read_text())
    members = file["services"].keys() - {"setup"}

    assert not {"version", "name"} & file.keys()
    assert len(members) == 8
    for member in members:
        service = file["services"][member]
        assert {volume.split(":")[0] for volume in service["volumes"]} & members == {member}
        assert not {"ports", "user"} & service.keys()


@pytest.mark.containers
@pytest.mark.timeout(900)
def test_one_command_runs_the_demo_in_a_fresh_clone(tmp_path, compose):
    clone, user = tmp_path / "clone", os.getuid() or 1234
    shutil.copytree(ROOT, clone, ignore=shutil.ignore_patterns(".*", "runs", "__pycache__"))
    os.chown(clone, user, -1)

    done = compose(clone)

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
def test_a_prepared_project_needs_nothing_else_and_returns_the_exit_status(tmp_path, compose):
    faults = [{"agent": 4, "kind": "kill", "round": 3}]
    scenario = workloads.with_plugins(tmp_path / "study", rounds=5, fault=faults)
    project = tmp_path / "a $project"
    assert (
        cli("prepare", scenario, "--compose", "--out", project, cwd=scenario.parent).returncode == 0
    )
    shutil.rmtree(scenario.parent)

    statuses = [compose(project).returncode for _ in range(2)]

    assert statuses == [1, 1]
    for folder in (folders := list(project.glob("runs/compose-*"))):
        assert result_in(folder)["verdict"] == "unsolved"
        assert_at(result_in(folder), 3 + 7 * (1 - 0.1 * 3) ** 5, "0123")
        assert (folder / "logs/agent-0.log").read_text().count("listens at") == 1
    assert len(folders) == 2
