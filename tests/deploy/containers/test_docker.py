"""The runtime `docker`, on a real engine."""

import ipaddress
import json
import os
import signal
import subprocess
import sys
import threading
import time
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path
from types import SimpleNamespace

import pytest

from byzopt_deploy.containers.image import ensure_image
from byzopt_formats.runs.layout import read_rows
from tests.deploy import unannounced
from tests.deploy.containers import workloads
from tests.deploy.containers.workloads import assert_at, endless, members_in, result_in
from tests.scenarios import cli, cli_json, coded, wait_for, write

pytestmark = [
    pytest.mark.containers,
    pytest.mark.timeout(900),
    pytest.mark.usefixtures("image", "created"),
]

DOCKER = ("--runtime", "docker")


def test_plugins_and_their_libraries_travel_with_an_installed_wheel(tmp_path):
    wheel = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", tmp_path]
    subprocess.run([*wheel, Path(__file__).parents[3]], check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as packed:
        packed.extractall(tmp_path / "installed")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "installed")}
    scenario = workloads.with_plugins(tmp_path / "study")
    out = tmp_path / "run"
    workloads.need_a_library(scenario.parent)

    status, result = cli_json(
        "run", scenario, *DOCKER, "--out", out, cwd=scenario.parent, env=environment
    )

    assert (status, result["accused"]) == (0, ["4"])
    assert_at(result, 3, "0123")
    workloads.assert_logs(out)
    assert (out / "inputs/requirements.txt").read_text() == "iniconfig>=1\n"
    assert cli("replay", out, cwd=scenario.parent).returncode == 0
    workloads.assert_replays_in_its_image(out)


def test_a_users_algorithm_and_agreement_travel(tmp_path):
    scenario = workloads.with_own_protocols(tmp_path / "study")
    status, result = cli_json("run", scenario, *DOCKER, "--out", tmp_path / "run")
    assert (status, result["algorithm"]) == (0, "FedAvg")
    assert_at(result, 2, "01234")


def test_outages_are_applied_to_the_containers(tmp_path, client):
    faults = [
        {"agent": 2, "kind": "isolate", "round": 5, "rounds": 5},
        {"agent": 2, "kind": "pause", "round": 15, "rounds": 5},
        {"agent": 2, "kind": "restart", "round": 25, "rounds": 5},
        {"agent": 2, "kind": "kill", "round": 40},
    ]
    scenario = write(coded(fault=faults), tmp_path / "outages.toml")
    began = time.time()
    stream = client.events(since=int(began), decode=True)

    status, result = cli_json("run", scenario, *DOCKER, "--out", tmp_path / "run")

    assert (status, result["faulty"], result["lost"], result["unmet"]) == (0, ["2"], [], [])
    assert_at(result, 2, "0134")
    target = None
    actions = []
    for event in stream:
        attributes = event["Actor"]["Attributes"]
        if attributes.get("byzopt.member") == "agent-2" and event["Action"] == "create":
            target = event["Actor"]["ID"]
        if target and target in (event["Actor"]["ID"], attributes.get("container")):
            actions.append(event["Action"])
            if event["Action"] == "destroy":
                break
    stream.close()
    before_any_kill = actions[: actions.index("kill")]
    assert before_any_kill[-4:] == ["disconnect", "connect", "pause", "unpause"]
    assert [each for each in actions if each in ("start", "kill")] == ["start", "kill"] * 2


def test_members_are_confined_may_be_restarted_and_end_on_ctrl_c(tmp_path, client, start):
    out = tmp_path / "run"
    launcher = start("run", endless(tmp_path), *DOCKER, "--out", out)
    keys = set()
    for member in members_in(out).values():
        container = client.containers.get(member["container"])
        assert container.exec_run("id -u").output == b"10001\n"
        assert not container.attrs["Mounts"] and not container.ports
        found = container.exec_run("find / -xdev -maxdepth 3 -name key.pem", stderr=False)
        assert found.output == b"/bundle/key.pem\n"
        keys.add(container.exec_run("cat /bundle/key.pem").output)
    assert len(keys) == 6

    since = workloads.rounds_in(out)
    client.containers.get(members_in(out)["1"]["container"]).restart(timeout=0)
    workloads.await_catch_up(out, 1, since)
    launcher.send_signal(signal.SIGINT)

    assert launcher.wait() == 130
    assert result_in(out)["verdict"] == "interrupted"
    workloads.assert_on_trajectory(result_in(out))
    workloads.assert_logs(out)
    assert (out / "logs/agent-1.log").read_text().count("listens at") == 2


def test_a_run_outlives_its_launcher_and_its_coordinator(tmp_path, client, start, created):
    scenario = endless(tmp_path)
    out = tmp_path / "run"
    launcher = start("run", scenario, *DOCKER, "--out", out)
    client.containers.get(members_in(out)["1"]["container"]).pause()  # it cannot exit by itself
    launcher.kill()
    wait_for(lambda: not created())

    (out / "cluster.json").unlink()
    launcher = start("run", scenario, *DOCKER, "--out", out, "--resume")
    coordinator = client.containers.get(members_in(out)["coordinator"]["container"])
    wait_for(lambda: 0 < (result_in(out)["resumed_from"] or 0) < result_in(out)["rounds"])
    coordinator.kill()

    assert launcher.wait() == 3
    result = result_in(out)
    assert result["verdict"] == "failed" and "--resume" in result["reason"]
    workloads.assert_on_trajectory(result)
    rounds = [int(row.split(",")[0]) for row in (out / "history.csv").read_text().splitlines()[1:]]
    assert rounds == list(range(1, len(rounds) + 1))


def test_clean_removes_what_a_finished_run_left_and_nothing_else(
    tmp_path, client, image, start, created
):
    launcher = start("run", endless(tmp_path), *DOCKER, "--out", tmp_path / "run")
    members_in(tmp_path / "run")
    active = created()
    labels = {"byzopt.run": "byzopt-ended"}
    client.networks.create("byzopt-ended", labels=labels)
    client.volumes.create("byzopt-ended", labels=labels)
    client.containers.create(image, "true", labels=labels, network="byzopt-ended")
    unrelated = client.volumes.create()
    try:
        status, answer = cli_json("clean")
        assert unrelated in client.volumes.list()
    finally:
        unrelated.remove()

    assert status == 0 and answer["removed"].keys() >= {"container", "network", "volume"}
    assert created() == active and launcher.poll() is None


def test_a_failed_build_says_what_to_do(tmp_path):
    (tmp_path / "unrelated-1.0-py3-none-any.whl").touch()

    done = cli("run", *DOCKER, cwd=tmp_path, env=os.environ | {"WHEELS": str(tmp_path)})

    last = done.stderr.splitlines()[-1]
    assert done.returncode == 3
    assert "No matching distribution" in last and "WHEELS" in last


def test_a_plugin_that_fails_only_in_the_image_ends_the_run_with_its_error(tmp_path):
    scenario = workloads.with_plugins(tmp_path / "study")
    workloads.need_a_library(scenario.parent)
    (scenario.parent / "requirements.txt").unlink()
    environment = os.environ | {"BYZOPT_LOG": "json"}

    done = cli(
        "run", scenario, *DOCKER, "--out", tmp_path / "run", cwd=scenario.parent, env=environment
    )

    assert done.returncode == 3 and "No module named 'iniconfig'" in done.stdout + done.stderr
    lines = (tmp_path / "run/logs/coordinator.log").read_text().splitlines()
    assert "error" in [json.loads(line)["level"] for line in lines]


def test_pytorch_comes_from_the_index_that_was_named(tmp_path, client, monkeypatch):
    """The index is a mock on the engine's bridge, and its `torch` is empty but for a dependency."""
    (tmp_path / "torch").mkdir()
    with zipfile.ZipFile(tmp_path / "torch/torch-99+cpu-py3-none-any.whl", "w") as wheel:
        about = "Metadata-Version: 2.1\nName: torch\nVersion: 99+cpu\nRequires-Dist: iniconfig\n"
        wheel.writestr("torch.py", "import iniconfig\nprint('for the CPU')")
        wheel.writestr("torch-99+cpu.dist-info/METADATA", about)
        wheel.writestr(
            "torch-99+cpu.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n"
        )
        wheel.writestr("torch-99+cpu.dist-info/RECORD", "")
    bridge = client.networks.get("bridge").attrs["IPAM"]["Config"][0]
    gateway = bridge.get("Gateway") or str(ipaddress.ip_network(bridge["Subnet"])[1])
    quiet = SimpleNamespace(status=print, interrupted=threading.Event())
    with HTTPServer((gateway, 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as index:
        threading.Thread(target=index.serve_forever, daemon=True).start()
        monkeypatch.setenv("TORCH_INDEX", f"http://{gateway}:{index.server_port}")
        image = ensure_image(client, quiet, "torch>=2.4\n")
        index.shutdown()

    try:
        printed = client.containers.run(image, ["python", "-c", "import torch"], remove=True)
    finally:
        client.images.remove(image)
    assert printed == b"for the CPU\n"


def test_unannounced_faults_are_applied_by_the_engine(tmp_path, client):
    scenario = write(unannounced.with_every_fault(), tmp_path / "faults.toml")
    began = int(time.time())

    cli("run", scenario, *DOCKER, "--out", tmp_path / "run")

    unannounced.assert_every_fault_healed(tmp_path / "run")
    events = client.events(since=began, until=int(time.time()) + 1, decode=True)
    actions = {
        (each["Actor"]["Attributes"].get("byzopt.member"), each["Action"]) for each in events
    }
    assert {("agent-1", "pause"), ("agent-1", "unpause"), ("agent-2", "kill")} <= actions


def test_faults_are_injected_into_a_live_run(tmp_path, start, created):
    out = tmp_path / "run"
    launcher = start("run", endless(tmp_path, network={"delay_ms": 10}), *DOCKER, "--out", out)

    unannounced.inject_several(out)
    unannounced.inject(out, "pause", "--agent", 1, "--for", 600)
    unannounced.inject(out, "restart", "--agent", 1, "--for", 600)
    launcher.kill()  # so the folder is the copy that was kept up to date, through the restart
    wait_for(lambda: not created())

    rounds = [row["round"] for row in read_rows(out / "history.csv")]
    assert rounds == list(range(1, len(rounds) + 1))
    unannounced.assert_replays(out)
