"""A Flower federation on loopback, in its own virtualenv, since Flower pins an older protobuf."""

import os
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.harness.environments import environment
from benchmarks.harness.figures import InvalidRun
from byzopt_deploy.member import ONE_THREAD

VERSIONS = ("1.22.0", "1.42.0")
"""Both have `start_server` and `start_client`, which use streams rather than polling."""

_MEMBER = Path(__file__).parents[1] / "baselines" / "fedmedian.py"
_START = 100.0
_ENVIRONMENT = ONE_THREAD | {
    "FLWR_TELEMETRY_ENABLED": "0",
    "FLWR_DISABLE_UPDATE_CHECK": "1",
    "FLWR_LOG_LEVEL": "ERROR",
    "no_grpc_proxy": "127.0.0.1",
}


def install(version: str) -> Path:
    """Returns its interpreter."""
    return environment(f"flower-{version}", f"flwr=={version}")


def federated_round_ms(version: str, clients: int, rounds: int, weights: int = 1) -> float:
    python = install(version)
    variables = os.environ | _ENVIRONMENT | {"FLWR_HOME": str(python.parents[1] / "state")}
    address = _free_address()
    with tempfile.TemporaryFile("w+") as log, ExitStack() as members:

        def start(role: str, *numbers: int) -> "subprocess.Popen[bytes]":
            command = [python, _MEMBER, role, address, *map(str, numbers)]
            member = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, env=variables)
            members.enter_context(member)
            members.callback(member.kill)
            return member

        server = start("server", clients, rounds, weights, round(_START))
        if server.stdout.readline():
            for number in range(clients):
                start("client", number)
        figures = server.stdout.readline().split()
        if not figures:
            log.seek(0)
            raise InvalidRun(f"Flower's server failed: {log.read()[-500:]}")
    milliseconds, model = map(float, figures)
    median = (clients - 1) / 2
    expected = median + (_START - median) / 2**rounds
    if abs(model - expected) > 1e-9:
        raise InvalidRun(f"Flower ended at {model}, and its clients' median leads to {expected}")
    return milliseconds


def _free_address() -> str:
    """Flower does not report the port that it binds when given port 0."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"
