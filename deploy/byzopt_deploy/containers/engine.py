"""The way to the Docker engine, and its failures in words that say what to do."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import TypeVar

import docker
from docker.errors import APIError, DockerException
from requests import RequestException
from urllib3.exceptions import HTTPError

from byzopt_model.errors import RunError

T = TypeVar("T")

FAILURES = (DockerException, OSError, HTTPError)
"""What a call to the engine can raise."""

_CALLS_AT_ONCE = 8
_TIMEOUT_S = 180
"""A busy engine is slow to answer."""


@contextmanager
def engine() -> Iterator[docker.DockerClient]:
    """A client. Whatever goes wrong with it inside the block becomes a `RunError`."""
    try:
        client = docker.from_env(timeout=_TIMEOUT_S)
    except (*FAILURES, ValueError) as error:
        raise RunError(_unreachable(error)) from error
    try:
        with closing(client):
            yield client
    except APIError as error:
        remedy = "If earlier runs left too much behind, `byzopt clean` removes it."
        raise RunError(f"Docker refused: {error.explanation or error}. {remedy}") from error
    except (DockerException, RequestException, HTTPError) as error:
        raise RunError(f"the Docker engine stopped answering ({error}). Restart it.") from error


def for_each(call: Callable[[T], object], things: Iterable[T]) -> None:
    """Most of a call to the engine is waiting, so several go at once."""
    with ThreadPoolExecutor(_CALLS_AT_ONCE) as pool:
        list(pool.map(call, things))


def _unreachable(error: Exception) -> str:
    if "Permission denied" in str(error):
        return (
            "you may not use Docker's socket. "
            "Join the group `docker` and log in again, or use --runtime process."
        )
    cause = "" if "Connection aborted" in str(error) else f" ({error})"
    return (
        f"no Docker engine answers{cause}. "
        "Install and start Docker, check DOCKER_HOST, or use --runtime process."
    )
