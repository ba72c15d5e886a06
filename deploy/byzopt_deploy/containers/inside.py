"""Paths, user, port and commands inside a member's container, as the Dockerfile sets them up."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from byzopt_model.bundle_folder import IMAGE_VARIABLE, Endpoint
from byzopt_model.logs import FORMAT_VARIABLE, log_format
from byzopt_model.plugins.guard import START_FACTOR
from byzopt_proto.identity import COORDINATOR

if TYPE_CHECKING:  # members import this module, and must not import the planner
    from byzopt_planner.bundles import Cluster

BUNDLE = Path("/bundle")
RESULTS = Path("/results")
SOURCE = Path("/source")

USER = 10001
"""The user id, and also the group id."""

PORT = 7400
"""Every member has an address of its own, so one port serves all. It is never published."""

IDLE = ["python", "-c", "import signal; signal.pause()"]
"""Keeps a container running, so that other commands can be executed in it."""


def command(module: str, *arguments: str) -> list[str]:
    """The command that runs a module of this package in a container."""
    return ["python", "-m", f"{__package__}.{module}", *arguments]


def environment(image: str) -> dict[str, str]:
    """A member logs in the launcher's format, and the coordinator records its image for replay."""
    return {FORMAT_VARIABLE: log_format(), IMAGE_VARIABLE: image}


def with_prelude(prelude: str, command: list[str]) -> list[str]:
    """A command that runs the shell command `prelude`, and then execs `command`."""
    return ["sh", "-c", f'{prelude} && exec "$@"', "sh", *command]


def endpoint(cluster: "Cluster", member: str, host_of: Callable[[str], str] = str) -> Endpoint:
    """Members know each other by name, since an address can change in an outage."""
    coordinator, *agents = (f"{host_of(each)}:{PORT}" for each in cluster.members)
    return Endpoint(
        listen=f"0.0.0.0:{PORT}",
        host=host_of(member),
        coordinator=coordinator,
        agents=tuple(agents) if member == COORDINATOR else (),
        startup_s=120.0 + 5 * len(agents) + START_FACTOR * cluster.coordinator.plugin_limit_s,
    )
