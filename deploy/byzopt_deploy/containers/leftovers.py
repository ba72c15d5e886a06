"""Everything that a run makes in the engine bears its label, and is removed by that label.

python -m byzopt_deploy.containers.leftovers RUN
"""

import os
import socket
import subprocess
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from docker import DockerClient
from docker.errors import APIError

from byzopt_deploy.containers.engine import engine, for_each
from byzopt_model.errors import RunError, listed

RUN = "byzopt.run"
MEMBER = "byzopt.member"
_LAUNCHER = "byzopt.launcher"
_IMAGE = "byzopt.image"
_COMPOSE_PROJECT = "com.docker.compose.project"

_KINDS = ("service", "container", "secret", "volume", "network")
"""In the order of removal: nothing can go while an earlier kind uses it."""

_PATIENCE_S = 60.0
_PAUSE_S = 0.3


class Leftover(NamedTuple):
    kind: str
    id: str
    labels: dict[str, str]
    running: bool

    @property
    def run(self) -> tuple[str, str]:
        """Compose files share one label, and are told apart by their project."""
        return self.labels[RUN], self.labels.get(_COMPOSE_PROJECT, "")


class Cleaned(NamedTuple):
    removed: Counter[str]
    """By kind."""
    spared: int
    """Runs that are still going on."""


@contextmanager
def labelled(client: DockerClient, run: str) -> Iterator[dict[str, str]]:
    """The run's labels. What bears them goes when the block ends, or this process is killed."""
    module = [sys.executable, "-P", "-m", __name__, run]
    watchdog = subprocess.Popen(
        ["sh", "-c", 'read -r _; exec "$@"', "sh", *module],  # its input ends when we do
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    with watchdog:
        try:
            yield {RUN: run, _LAUNCHER: f"{socket.gethostname()}:{os.getpid()}"}
        finally:
            remove_run(client, run)
            watchdog.kill()


def remove_run(client: DockerClient, run: str) -> None:
    _remove(client, f"{RUN}={run}", {(run, "")})


def clean(client: DockerClient, everything: bool = False) -> Cleaned:
    """Remove what ended runs left; with `everything`, also runs that go on, and byzopt's images."""
    runs = defaultdict(list)
    for leftover in _find(client, RUN):
        runs[leftover.run].append(leftover)
    ended = {run for run, left in runs.items() if everything or not _goes_on(left)}
    _remove(client, RUN, ended)
    removed = Counter(leftover.kind for run in ended for leftover in runs[run])
    if everything:
        pruned = client.images.prune({"label": _IMAGE, "dangling": False})["ImagesDeleted"]
        removed.update("image" for each in pruned or [] if "Untagged" in each)
    return Cleaned(removed, len(runs) - len(ended))


def _goes_on(left: list[Leftover]) -> bool:
    host, _, pid = left[0].labels.get(_LAUNCHER, "").rpartition(":")
    if host != socket.gethostname():
        return any(leftover.running for leftover in left)
    try:
        with suppress(PermissionError):  # another user's, so it is there
            os.kill(int(pid), 0)
    except (ProcessLookupError, ValueError):
        return False
    return True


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
    return [
        Leftover(
            kind,
            each.get("Id") or each.get("ID") or each["Name"],
            each.get("Spec", each)["Labels"],
            kind == "service" or each.get("State") == "running",
        )
        for kind, things in found.items()
        for each in things
    ]


def _remove(client: DockerClient, label: str, runs: set[tuple[str, str]]) -> None:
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
        remove_run(own_client, sys.argv[1])
