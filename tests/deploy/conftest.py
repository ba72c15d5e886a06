"""For the runtimes with containers. Each one's folder defines `created`."""

import subprocess
import threading
from types import SimpleNamespace

import pytest

from byzopt_model.errors import RunError
from tests.scenarios import BYZOPT, skip_or_fail_without


@pytest.fixture(scope="session")
def client():
    from byzopt_deploy.containers.engine import engine

    try:
        with engine() as connected:
            yield connected
    except RunError as error:
        skip_or_fail_without(f"a Docker engine, but {error}")


@pytest.fixture(scope="session")
def image(client):
    """Built beforehand, since the first build may exceed a command's timeout."""
    from byzopt_deploy.containers.image import ensure_image

    return ensure_image(client, SimpleNamespace(status=print, interrupted=threading.Event()))


@pytest.fixture
def start(created):
    """Starts byzopt, and terminates it after the test."""
    started = []

    def start(*arguments):
        command = [*BYZOPT, *map(str, arguments)]
        started.append(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        return started[-1]

    yield start
    for process in started:
        process.terminate()
        process.wait()
