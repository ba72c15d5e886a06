"""Finds and removes the resources that runs have created in a Docker engine.

python -m byzopt_deploy.containers.cleanup RUN
"""

import sys
import time
from contextlib import AbstractContextManager, suppress
from functools import partial
from typing import Any

from docker import DockerClient
from docker.errors import APIError

from byzopt_deploy.containers.engine import engine
from byzopt_deploy.containers.labels import LAUNCHER, RUN, Cleaned, Leftover, clean_runs, removing
from byzopt_deploy.containers.parallel import for_each
from byzopt_model.errors import RunError, listed

_IMAGE = "byzopt.image"
_COMPOSE_PROJECT = "com.docker.compose.project"

_KINDS = ("service", "container", "secret", "volume", "network")
"""In the order of removal: a resource cannot be removed while one of an earlier kind uses it."""

_REMOVAL_TIMEOUT_S = 60.0
_POLL_S = 0.3


def removed_afterwards(client: DockerClient, run: str) -> AbstractContextManager[None]:
    return removing(partial(_remove_run, client, run), __name__, run)


def clean(everything: bool = False) -> Cleaned:
    """Remove what finished runs left; with `everything`, also active runs and byzopt's images."""
    with engine() as client:
        cleaned = clean_runs(_find(client, RUN), partial(_remove, client, RUN), everything)
        if everything:
            pruned = client.images.prune({"label": _IMAGE, "dangling": False})["ImagesDeleted"]
            cleaned.removed.update("image" for each in pruned or [] if "Untagged" in each)
    return cleaned


def _find(client: DockerClient, label: str) -> list[Leftover]:
    api: Any = client.api
    filters = {"label": label}
    by_kind: dict[str, list[dict[str, Any]]] = {
        "container": api.containers(all=True, filters=filters),
        "volume": api.volumes(filters)["Volumes"] or [],
        "network": api.networks(filters=filters),
    }
    if client.info()["Swarm"]["ControlAvailable"]:
        by_kind |= {"service": api.services(filters), "secret": api.secrets(filters)}
    return [_leftover(kind, each) for kind, resources in by_kind.items() for each in resources]


def _leftover(kind: str, resource: dict[str, Any]) -> Leftover:
    labels = resource.get("Spec", resource)["Labels"]
    return Leftover(
        kind=kind,
        id=resource.get("Id") or resource.get("ID") or resource["Name"],
        # Compose files share one label, and are told apart by their project.
        run=labels[RUN] + labels.get(_COMPOSE_PROJECT, ""),
        launcher=labels.get(LAUNCHER, ""),
        running=kind == "service" or resource.get("State") == "running",
    )


def _remove_run(client: DockerClient, run: str) -> None:
    _remove(client, f"{RUN}={run}", {run})


def _remove(client: DockerClient, label: str, runs: set[str]) -> None:
    """A Swarm releases resources asynchronously, so this retries until none is left."""

    def remove(leftover: Leftover) -> None:
        options = {"force": True, "v": True} if leftover.kind == "container" else {}
        with suppress(APIError):
            getattr(client.api, f"remove_{leftover.kind}")(leftover.id, **options)

    deadline = time.monotonic() + _REMOVAL_TIMEOUT_S
    is_retry = False
    while remaining := [leftover for leftover in _find(client, label) if leftover.run in runs]:
        if time.monotonic() > deadline:
            kinds = listed(sorted({f"{leftover.kind}s" for leftover in remaining}))
            raise RunError(f"Docker did not remove some {kinds}. Run `byzopt clean` later.")
        if is_retry:
            time.sleep(_POLL_S)
        is_retry = True
        for kind in _KINDS:
            for_each(remove, [leftover for leftover in remaining if leftover.kind == kind])


if __name__ == "__main__":
    with engine() as own_client:
        _remove_run(own_client, sys.argv[1])
