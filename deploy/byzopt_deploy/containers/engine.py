"""Connects to the Docker engine, and turns its failures into errors with a remedy."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import docker
from docker.constants import MINIMUM_DOCKER_API_VERSION
from docker.errors import APIError, DockerException
from requests import RequestException
from urllib3.exceptions import HTTPError

from byzopt_deploy.containers.tls import explain_rejected_certificate
from byzopt_model.errors import RunError

FAILURES = (DockerException, OSError, HTTPError)
"""What a call to the engine can raise."""

_TIMEOUT_S = 180
"""A busy engine is slow to answer."""


@contextmanager
def engine() -> Iterator[docker.DockerClient]:
    """A client. Any failure of it inside the block becomes a `RunError`."""
    try:
        with closing(_client(MINIMUM_DOCKER_API_VERSION)) as probe:
            client = _client(probe.api.version(api_version=False)["ApiVersion"])
    except (*FAILURES, ValueError) as error:
        raise RunError(_explain_unreachable(error)) from error
    try:
        with closing(client):
            yield client
    except APIError as error:
        remedy = "If earlier runs left too much behind, `byzopt clean` removes it."
        raise RunError(f"Docker refused: {error.explanation or error}. {remedy}") from error
    except (DockerException, RequestException, HTTPError) as error:
        raise RunError(f"the Docker engine stopped answering ({error}). Restart it.") from error


def _client(version: str) -> docker.DockerClient:
    """With an explicit version, the SDK does not contact the engine yet."""
    # The SDK's own SSH puts all streams on one connection, and sshd allows ten per connection.
    client = docker.from_env(version=version, timeout=_TIMEOUT_S, use_ssh_client=True)
    # Otherwise REQUESTS_CA_BUNDLE, which many companies set, would replace the engine's own CA.
    api: Any = client.api
    api.request = partial(api.request, verify=api.verify)
    return client


def _explain_unreachable(error: Exception) -> str:
    if rejected := explain_rejected_certificate(error, "the Docker engine", "DOCKER_CERT_PATH"):
        return rejected
    if "paramiko" in str(error):
        return "an engine behind ssh:// needs paramiko. Install it with: pip install 'docker[ssh]'"
    if "Permission denied" in str(error):
        return (
            "permission to use Docker's socket was denied. "
            "Join the group `docker` and log in again, or use --runtime process."
        )
    cause = "" if "Connection aborted" in str(error) else f" ({error})"
    return (
        f"no Docker engine answers{cause}. "
        "Install and start Docker, check DOCKER_HOST, or use --runtime process."
    )
