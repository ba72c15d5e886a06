"""What runs have made in a Docker engine, and its removal.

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
"""In the order of removal: nothing can go while an earlier kind uses it."""

_PATIENCE_S = 60.0
_PAUSE_S = 0.3


def removed_afterwards(client: DockerClient, run: str) -> AbstractContextManager[None]:
    return removing(partial(_remove_run, client, run), __name__, run)


def clean(everything: bool = False) -> Cleaned:
    """Remove what ended runs left; with `everything`, also runs that go on, and byzopt's images."""
    with engine() as client:
        cleaned = clean_runs(_find(client, RUN), partial(_remove, client, RUN), everything)
        if everything:
            pruned = client.images.prune({"label": _IMAGE, "dangling": False})["ImagesDeleted"]
            cleaned.removed.update("image" for each in pruned or [] if "Untagged" in each)
    return cleaned


def _find(client: DockerClient, label: str) -> list[Leftover]:
    api: Any = client.api
    wanted = {"label": label}
    found: dict[str, list[dict[str, Any]]] = {
        "container": api.containers(all=True, filters=wanted),
        "volume": api.volumes(wanted)["Volumes"] or [],
        "network": api.networks(filters=wanted),
    }
    if client.info()["Swarm"]["ControlAvailable"]:
        found |= {"service": api.services(wanted), "secret": api.secrets(wanted)}
    return [_leftover(kind, each) for kind, things in found.items() for each in things]


def _leftover(kind: str, thing: dict[str, Any]) -> Leftover:
    labels = thing.get("Spec", thing)["Labels"]
    return Leftover(
        kind,
        thing.get("Id") or thing.get("ID") or thing["Name"],
        # Compose files share one label, and are told apart by their project.
        labels[RUN] + labels.get(_COMPOSE_PROJECT, ""),
        labels.get(LAUNCHER, ""),
        kind == "service" or thing.get("State") == "running",
    )


def _remove_run(client: DockerClient, run: str) -> None:
    _remove(client, f"{RUN}={run}", {run})


def _remove(client: DockerClient, label: str, runs: set[str]) -> None:
    """A Swarm lets go of things in its own time, so this goes on until none is left."""

    def remove(leftover: Leftover) -> None:
        options = {"force": True, "v": True} if leftover.kind == "container" else {}
        with suppress(APIError):
            getattr(client.api, f"remove_{leftover.kind}")(leftover.id, **options)

    end, again = time.monotonic() + _PATIENCE_S, False
    while left := [leftover for leftover in _find(client, label) if leftover.run in runs]:
        if time.monotonic() > end:
            kinds = listed(sorted({f"{leftover.kind}s" for leftover in left}))
            raise RunError(f"Docker would not remove some {kinds}. Run `byzopt clean` later.")
        time.sleep(_PAUSE_S * again)
        again = True
        for kind in _KINDS:
            for_each(remove, [leftover for leftover in left if leftover.kind == kind])


if __name__ == "__main__":
    with engine() as own_client:
        _remove_run(own_client, sys.argv[1])
