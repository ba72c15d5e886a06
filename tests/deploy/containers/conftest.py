import os
import shutil
import subprocess
import threading
from contextlib import closing
from types import SimpleNamespace

import docker
import pytest

from byzopt_deploy.containers.image import ensure_image
from tests.scenarios import BYZOPT


def lacking(what):
    """CI provides everything, so there a skip would hide a broken set-up."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def client():
    try:
        connected = docker.from_env()
    except docker.errors.DockerException:
        lacking("a Docker engine")
    with closing(connected):
        yield connected


@pytest.fixture(scope="session")
def image(client):
    """Built beforehand, since the first build may outlast a test's patience with one command."""
    return ensure_image(client, SimpleNamespace(status=print, interrupted=threading.Event()))


@pytest.fixture
def made(client):
    """Lists what byzopt has made in the engine during this test. Nothing may be left."""

    def labelled():
        label = {"label": "byzopt.run"}
        things = client.containers.list(all=True, filters=label, sparse=True)
        things += client.networks.list(filters=label) + client.volumes.list(filters=label)
        if client.info()["Swarm"]["ControlAvailable"]:
            things += client.services.list(filters=label) + client.secrets.list(filters=label)
        return set(things)

    before = labelled()
    yield lambda: labelled() - before
    assert not labelled() - before


@pytest.fixture
def swarm(client):
    if not client.info()["Swarm"]["ControlAvailable"]:
        lacking("a Swarm: use `.ci/with-swarm make test-containers`")


@pytest.fixture
def compose_command(client):
    if shutil.which("docker-compose"):
        return ["docker-compose"]
    if subprocess.run(["docker", "compose", "version"], capture_output=True).returncode:
        lacking("Docker Compose")
    return ["docker", "compose"]


@pytest.fixture
def start(made):
    """Starts byzopt, and ends it in good order after the test."""
    started = []

    def start(*arguments):
        command = [*BYZOPT, *map(str, arguments)]
        started.append(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        return started[-1]

    yield start
    for process in started:
        process.terminate()
        process.wait()
