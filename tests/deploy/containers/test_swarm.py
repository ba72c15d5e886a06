"""The runtime `swarm`, on a real Swarm. Under `.ci/with-swarm` it is a remote one of two nodes."""

import os
import signal
import subprocess
import time

import pytest

from byzopt_formats.runs.events import Retry
from byzopt_formats.runs.layout import read_events
from tests.deploy import unannounced
from tests.deploy.containers import workloads
from tests.deploy.containers.workloads import assert_at, endless, members_in, result_in
from tests.scenarios import cli_json, skip_or_fail_without, wait_for, write

pytestmark = [
    pytest.mark.containers,
    pytest.mark.swarm,
    pytest.mark.timeout(900),
    pytest.mark.usefixtures("swarm", "image", "created"),
]

SWARM = ("--runtime", "swarm")


@pytest.fixture
def swarm(client):
    if not client.info()["Swarm"]["ControlAvailable"]:
        skip_or_fail_without("a Swarm: use `.ci/run swarm`")


def test_plugins_travel_and_outages_are_simulated(tmp_path):
    faults = [
        {"agent": 4, "kind": "isolate", "round": 10, "rounds": 5},
        {"agent": 4, "kind": "kill", "round": 30},
    ]
    scenario = workloads.with_plugins(tmp_path, fault=faults)
    out = tmp_path / "run"

    status, result = cli_json("run", scenario, *SWARM, "--out", out, cwd=tmp_path)

    assert (status, result["accused"], result["lost"], result["unmet"]) == (0, ["4"], [], [])
    assert_at(result, 3, "0123")
    workloads.assert_logs(out)


def test_a_bundle_may_be_larger_than_a_secret(tmp_path):
    status, result = cli_json("run", workloads.with_large_bundles(tmp_path), *SWARM, cwd=tmp_path)

    assert status == 0
    workloads.assert_fitted(result)


def test_members_are_services_and_end_with_their_launcher(tmp_path, client, start, created):
    scenario = endless(tmp_path)
    out = tmp_path / "run"
    launcher = start("run", scenario, *SWARM, "--out", out)
    coordinator = client.containers.get(members_in(out)["coordinator"]["container"])
    assert coordinator.exec_run("id -u").output == b"10001\n"
    services = client.services.list(filters={"label": f"byzopt.run={run_of(coordinator)}"})
    assert [service.attrs["Endpoint"].get("Ports") for service in services] == [None] * 6
    launcher.kill()
    wait_for(lambda: not created())

    launcher = start("run", scenario, *SWARM, "--out", out, "--resume")
    wait_for(lambda: result_in(out)["resumed_from"], 240)
    wait_for(lambda: result_in(out)["rounds"] > result_in(out)["resumed_from"], 240)
    launcher.send_signal(signal.SIGINT)

    assert launcher.wait() == 130
    workloads.assert_on_trajectory(result_in(out))
    workloads.assert_logs(out)


def run_of(container):
    return container.labels["byzopt.run"]


def test_a_node_that_is_cut_off_costs_only_time(tmp_path, client, start):
    link = os.environ.get("TEST_WORKER_LINK")
    if not link:
        skip_or_fail_without("the Swarm of `.ci/run swarm`")
    out = tmp_path / "run"
    launcher = start("run", endless(tmp_path, network={"patience_s": 240}), *SWARM, "--out", out)
    coordinator = client.containers.get(members_in(out)["coordinator"]["container"])
    tasks = client.api.tasks({"label": f"byzopt.run={run_of(coordinator)}"})
    remote = [task for task in tasks if task["NodeID"] != client.info()["Swarm"]["NodeID"]]
    assert len(remote) > 1, "more than f agents must be cut off"

    subprocess.run(["ip", "link", "set", link, "nomaster"], check=True)
    try:
        time.sleep(10)
        stalled = workloads.rounds_in(out)
    finally:
        subprocess.run(["ip", "link", "set", link, "master", "nodes"], check=True)

    wait_for(lambda: result_in(out)["rounds"] > stalled + 5, 300)
    wait_for(lambda: not workloads.absent_in(out), 240)
    launcher.send_signal(signal.SIGINT)
    assert launcher.wait() == 130
    assert result_in(out)["repeated"]
    assert any(isinstance(event, Retry) for event in read_events(out))
    workloads.assert_on_trajectory(result_in(out))


def test_members_impose_unannounced_faults_on_themselves(tmp_path):
    scenario = write(unannounced.with_every_fault(), tmp_path / "faults.toml")

    cli_json("run", scenario, *SWARM, "--out", tmp_path / "run")

    unannounced.assert_every_fault_healed(tmp_path / "run")
