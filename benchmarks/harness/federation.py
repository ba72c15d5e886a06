"""A Flower federation on loopback, in its own virtualenv, since Flower pins an older protobuf."""

import os
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.harness.figures import InvalidRun, Skipped
from byzopt_deploy.member import ONE_THREAD

VERSION = "1.22.0"
"""This version has `start_server` and `start_client`, which use streams rather than polling."""

_MEMBER = Path(__file__).parents[1] / "baselines" / "fedmedian.py"
_VENV = Path(__file__).parents[2] / ".venv-flower"
_PYTHON = _VENV / "bin" / "python"
_ENVIRONMENT = ONE_THREAD | {
    "FLWR_TELEMETRY_ENABLED": "0",
    "FLWR_DISABLE_UPDATE_CHECK": "1",
    "FLWR_HOME": str(_VENV / "state"),
    "FLWR_LOG_LEVEL": "ERROR",
    "no_grpc_proxy": "127.0.0.1",
}


def install() -> None:
    ready = _VENV / f"ready-{VERSION}"
    if ready.exists():
        return
    print(f"installing Flower {VERSION} into {_VENV.name}", file=sys.stderr)
    for command in (
        [sys.executable, "-m", "venv", _VENV],
        [_PYTHON, "-m", "pip", "install", "--quiet", f"flwr=={VERSION}"],
    ):
        if subprocess.run(command, stdout=sys.stderr).returncode:
            raise Skipped(f"Flower {VERSION} could not be installed.")
    ready.touch()


def federated_round_ms(clients: int, rounds: int, weights: int = 1) -> float:
    address = _free_address()
    with tempfile.TemporaryFile("w+") as log, ExitStack() as members:

        def start(role: str, *numbers: int) -> "subprocess.Popen[bytes]":
            command = [_PYTHON, _MEMBER, role, address, *map(str, numbers)]
            member = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=log, env=os.environ | _ENVIRONMENT
            )
            members.enter_context(member)
            members.callback(member.kill)
            return member

        server = start("server", clients, rounds, weights)
        if server.stdout.readline():
            for number in range(clients):
                start("client", number)
        figures = server.stdout.readline().split()
        if not figures:
            log.seek(0)
            raise InvalidRun(f"Flower's server failed: {log.read()[-500:]}")
    milliseconds, model = map(float, figures)
    if abs(model - (clients - 1) / 2) > 1e-3:
        raise InvalidRun(f"Flower ended at {model}, which is not the median of its clients")
    return milliseconds


def _free_address() -> str:
    """Flower does not report the port that it binds when given port 0."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"
