"""What `prepare --compose` writes, and what it keeps when it updates a project."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import PurePosixPath

import pytest
import yaml
from click.testing import CliRunner

import byzopt
from byzopt.cli.prepare import prepare
from byzopt_deploy.compose.coordinator import verdict_since_setup
from byzopt_deploy.compose.layout import checkout_folder
from byzopt_deploy.containers.archives import files_in, write_files
from byzopt_deploy.containers.recipe import DOCKERFILE
from byzopt_model.installation import PACKAGES, this_build
from tests.byzopt.report.folders import age, edit
from tests.deploy.compose.commands import FILE, ROOT
from tests.deploy.containers import workloads
from tests.scenarios import coded


def prepared(out, *arguments):
    """The JSON that it prints."""
    options = [*map(str, arguments), "--compose", "--json", "--out", str(out)]
    done = CliRunner().invoke(prepare, options, catch_exceptions=False)
    return json.loads(done.stdout.splitlines()[-1]) | {"output": done.output}


def services_of(folder):
    return yaml.safe_load((folder / FILE).read_text())["services"]


def test_the_root_file_is_what_prepare_writes_for_the_demo(tmp_path, monkeypatch):
    monkeypatch.setattr("byzopt_deploy.compose.services.default_base", lambda: "python:3.11-slim")
    prepared(tmp_path)

    written = (tmp_path / FILE).read_text()
    assert (ROOT / FILE).read_text() == written, f"copy {tmp_path / FILE} to the root"
    assert not list(tmp_path.rglob("*.pem"))


def test_no_member_mounts_another_s_volume_publishes_a_port_or_is_pulled():
    file = yaml.safe_load((ROOT / FILE).read_text())
    members = file["services"].keys() - {"setup", "watch"}

    assert not {"version", "name"} & file.keys()
    assert len(members) == 8
    assert {service["pull_policy"] for service in file["services"].values()} == {"never"}
    for member in members:
        service = file["services"][member]
        assert {volume.split(":")[0] for volume in service["volumes"]} & members == {member}
        assert not {"ports", "user"} & service.keys()


def test_the_live_page_is_optional_on_loopback_and_apart_from_the_members():
    watch = services_of(ROOT)["watch"]

    assert watch["profiles"] == ["watch"] and "default" not in watch["networks"]
    assert [port.split(":")[0] for port in watch["ports"]] == ["127.0.0.1"]
    assert watch["volumes"] == ["source:/source:ro", "./runs:/project/runs:ro"]
    assert "--allow-host" in watch["command"]


def test_without_recovery_no_member_is_restarted(tmp_path):
    prepared(tmp_path, "--set", "recover=false")

    services = services_of(tmp_path)
    assert (services["coordinator"]["restart"], services["agent-0"]["restart"]) == ("no", "no")


def test_the_image_finds_the_packages_of_a_project_that_is_mounted_as_its_source():
    (path,) = re.findall(r"PYTHONPATH=(\S+)", DOCKERFILE.read_text())

    expected = [str(PurePosixPath("/source", checkout_folder(each))) for each in PACKAGES]
    assert path.split(":") == expected


def test_projects_in_folders_of_one_name_and_their_copies_have_names_of_their_own(tmp_path):
    one = tmp_path / "a/Étude $1"
    other = tmp_path / "b/Étude $1"
    names = [prepared(one)["name"]]
    one.parent.rename(other.parent)
    names.append(prepared(one)["name"])
    names.append(prepared(shutil.copytree(one, tmp_path / "c/Étude $1"))["name"])

    assert len(set(names)) == 3
    assert all(re.fullmatch("[a-z0-9][a-z0-9_-]*", name) for name in names)  # Compose's rule
    assert f"COMPOSE_PROJECT_NAME={names[1]}\n" in (one / ".env").read_text()
    assert prepared(one)["name"] == names[1]


def test_an_update_keeps_what_is_the_user_s_and_removes_what_is_stale(tmp_path):
    project = tmp_path / "project"
    prepared(project)
    own = {
        "runs/compose-20260101-000000/result.json": b"{}",
        "monitoring/alerts.yml": b"groups: []",
        "model/notes.txt": b"mine",
        "docker-compose.override.yml": b"services: {}",
    }
    stale = ["model/byzopt_model/removed.py", "bundles/coordinator/inputs/old.csv"]
    for name, content in (own | dict.fromkeys(stale, b"")).items():
        (project / name).parent.mkdir(parents=True, exist_ok=True)
        (project / name).write_bytes(content)
    settings = b"# caf\xe9\r\nexport COMPOSE_PROJECT_NAME='lab' # ours\r\nBYZOPT_LOG=json"
    (project / ".env").write_bytes(settings)

    answer = prepared(project, workloads.endless(tmp_path))

    files = files_in(project)
    assert own.items() <= files.items() and files.keys().isdisjoint(stale)
    assert (answer["name"], answer["updated"]) == ("lab", True)
    assert files[".env"].startswith(settings + b"\nBYZOPT_REVISION=")
    assert "agent-5" not in services_of(project) and not (project / "bundles/agent-5").exists()
    assert not list(project.glob("*.bak"))


def test_the_revision_changes_with_the_scenario_and_only_then(tmp_path):
    def settings_after(*arguments):
        prepared(tmp_path, *arguments)
        return (tmp_path / ".env").read_text()

    assert settings_after() == settings_after() != settings_after("--set", "rounds=7")


def test_a_project_s_source_is_the_build_that_wrote_its_bundles(tmp_path):
    prepared(tmp_path)
    path = os.pathsep.join(str(tmp_path / checkout_folder(each)) for each in PACKAGES)
    script = "from byzopt_model import installation as i; print(i.__file__, i.this_build())"

    command = [sys.executable, "-P", "-c", script]
    file, build = subprocess.check_output(command, env={"PYTHONPATH": path}, text=True).split()

    assert file.startswith(str(tmp_path)) and build == this_build()


def test_an_edited_compose_file_is_saved_before_it_is_replaced(tmp_path):
    prepared(tmp_path)
    for version in ("# one\n", "# two\n"):
        (tmp_path / FILE).write_text(version)
        assert "docker-compose.override.yml" in prepared(tmp_path)["output"]

    assert [file.read_text() for file in sorted(tmp_path.glob("*.bak"))] == ["# one\n", "# two\n"]


def test_a_refused_update_changes_nothing(tmp_path):
    prepared(tmp_path / "project")
    before = files_in(tmp_path / "project")
    scenario = tmp_path / "study.toml"
    scenario.write_text(
        workloads.endless(tmp_path).read_text() + '[[adversary]]\nagent = 4\nkind = "a.py:A"'
    )
    (tmp_path / "a.py").write_text("import byzopt\nclass A(byzopt.Adversary): pass")
    (tmp_path / "requirements.txt").write_text("-e .")

    with pytest.raises(byzopt.ScenarioError, match="local file"):
        prepared(tmp_path / "project", scenario)

    assert files_in(tmp_path / "project") == before


@pytest.mark.parametrize(
    "files",
    [
        [],
        ["bundles/coordinator/key.pem"],
        ["bundles/coordinator/x", "proto/byzopt_proto/wire.proto"],
    ],
)
def test_a_checkout_or_someone_else_s_compose_folder_is_not_overwritten(tmp_path, files):
    write_files(tmp_path, dict.fromkeys([FILE, *files], b""))

    with pytest.raises(byzopt.ScenarioError, match="not an empty folder, or a prepared project"):
        prepared(tmp_path)


def test_a_project_that_had_no_name_is_told_how_to_remove_its_old_containers(tmp_path):
    project = tmp_path / "My Study_2"
    prepared(project)
    (project / ".env").unlink()

    assert "--project-name mystudy_2 down" in prepared(project)["output"]


def test_a_failed_run_is_resumed_after_the_set_up_job_and_not_after_a_mere_restart(tmp_path):
    result = byzopt.run(coded(rounds=2), "sim", out=tmp_path / "run").folder / "result.json"
    marker = tmp_path / "out"
    marker.touch()
    age(marker, 10)
    edit(result, verdict="interrupted")
    assert verdict_since_setup(result.parent, marker) is None

    edit(result, verdict="failed")
    assert verdict_since_setup(result.parent, marker) == "failed"

    age(result, 20)
    assert verdict_since_setup(result.parent, marker) is None


def test_an_agent_that_gives_up_says_so_in_both_logs_and_is_not_restarted(tmp_path):
    """There is no bundle at the container's path here."""
    log = tmp_path / "log"
    command = [sys.executable, "-m", "byzopt_deploy.compose.agent", "agent-0", log]

    done = subprocess.run(command, capture_output=True, text=True)

    assert (done.returncode, done.stdout, done.stderr) == (0, "", log.read_text())
    cause, outcome = done.stderr.splitlines()
    assert "not the bundle of an agent" in cause and "status 3, and is not restarted" in outcome
