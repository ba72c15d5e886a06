"""The runtime `docker` on an engine that is not this machine's: the manager of `.ci/with-swarm`."""

import os

import certifi
import pytest

from tests.deploy.containers import workloads
from tests.scenarios import cli_json, coded, skip_or_fail_without, write

pytestmark = [
    pytest.mark.containers,
    pytest.mark.swarm,
    pytest.mark.timeout(900),
    pytest.mark.usefixtures("image", "created"),
]


@pytest.mark.parametrize("transport", ["tls", "ssh"])
def test_lines_pass_both_ways_and_the_run_folder_is_copied_back(transport, tmp_path):
    ssh = os.environ.get("TEST_SSH_ENGINE")
    if not ssh:
        skip_or_fail_without("the engines of `.ci/run swarm`")
    environment = os.environ | {"REQUESTS_CA_BUNDLE": certifi.where()}  # not the engine's
    if transport == "ssh":
        environment |= {"DOCKER_HOST": ssh, "DOCKER_TLS_VERIFY": "", "DOCKER_CERT_PATH": ""}
    # The coordinator asks for the outage in one line, and writes no more until it is answered.
    scenario = coded(fault=[{"agent": 2, "kind": "restart", "round": 5, "rounds": 5}])
    file = write(scenario, tmp_path / "restart.toml")
    out = tmp_path / "run"

    status, result = cli_json("run", file, "--runtime", "docker", "--out", out, env=environment)

    assert (status, result["lost"]) == (0, [])
    workloads.assert_at(result, 2, result["estimates"])
    workloads.assert_logs(out)
    assert (out / "logs/agent-2.log").read_text().count("listens at") == 2
