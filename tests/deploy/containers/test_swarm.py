"""The runtime `swarm`, on a real Swarm."""

import signal

import numpy as np
import pytest

from tests.deploy.containers import workloads
from tests.deploy.containers.workloads import assert_at, endless, members_in, result_in
from tests.scenarios import cli_json, coded, wait_for, write

pytestmark = [
    pytest.mark.containers,
    pytest.mark.timeout(900),
    pytest.mark.usefixtures("swarm", "image", "made"),
]

SWARM = ("--runtime", "swarm")


def test_plugins_travel_and_outages_are_acted_out(tmp_path):
    faults = [
        {"agent": 4, "kind": "isolate", "round": 10, "rounds": 5},
        {"agent": 4, "kind": "kill", "round": 30},
    ]
    scenario, out = workloads.with_plugins(tmp_path, fault=faults), tmp_path / "run"

    status, result = cli_json("run", scenario, *SWARM, "--out", out, cwd=tmp_path)

    assert (status, result["accused"], result["lost"], result["unmet"]) == (0, ["4"], [], [])
    assert_at(result, 3, "0123")
    workloads.assert_logs(out)


def test_a_bundle_may_be_larger_than_a_secret(tmp_path):
    x = np.random.default_rng(0).normal(size=(50_000, 2))  # 1.2 MB with y, and incompressible
    rows = np.column_stack([x, x @ [2.0, -3.0] + 5.0])
    np.savetxt(tmp_path / "rows.csv", rows, delimiter=",", header="a,b,y", comments="")
    scenario = coded(problem={"data": str(tmp_path / "rows.csv")}, step={})

    status, result = cli_json("run", write(scenario, tmp_path / "fit.toml"), *SWARM, cwd=tmp_path)

    assert status == 0
    assert result["estimates"]["0"] == pytest.approx([2, -3, 5], abs=1e-5)


def test_members_are_services_and_end_with_their_launcher(tmp_path, client, start, made):
    scenario, out = endless(tmp_path), tmp_path / "run"
    launcher = start("run", scenario, *SWARM, "--out", out)
    members = members_in(out)
    for member in members.values():
        container = client.containers.get(member["container"])
        service = client.services.get(container.labels["com.docker.swarm.service.id"])
        assert not service.attrs["Endpoint"].get("Ports")
        assert container.exec_run("id -u").output == b"10001\n"
    launcher.kill()
    wait_for(lambda: not made())

    launcher = start("run", scenario, *SWARM, "--out", out, "--resume")
    wait_for(lambda: result_in(out)["resumed_from"], 240)
    wait_for(lambda: result_in(out)["rounds"] > result_in(out)["resumed_from"], 240)
    launcher.send_signal(signal.SIGINT)

    assert launcher.wait() == 130
    workloads.assert_on_course(result_in(out))
    workloads.assert_logs(out)
