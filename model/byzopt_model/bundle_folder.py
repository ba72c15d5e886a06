"""A bundle on disk: one member's folder, which also holds its certificates."""

import os
from pathlib import Path
from typing import TypeVar

from msgspec import MsgspecError, Struct, json, structs

from byzopt_model.bundle import AgentBundle, CoordinatorBundle
from byzopt_model.errors import ScenarioError
from byzopt_model.packing import pack, unpack

B = TypeVar("B", AgentBundle, CoordinatorBundle)

_BUNDLE = "bundle.msgpack"
_ENDPOINT = "endpoint.json"


class Endpoint(Struct, frozen=True):
    """Where a member listens, and where it finds the coordinator."""

    listen: str
    """`host:port`; port 0 takes any free one."""
    host: str
    """The name or address under which the others reach this member."""
    coordinator: str = ""
    agents: tuple[str, ...] = ()
    """For the coordinator: each agent's `host:port`. If empty, it uses their source addresses."""
    launcher: bool = False
    """Whether a launcher reads the coordinator's standard output, and answers on its input."""
    controls_members: bool = True
    """Whether that launcher can kill, pause and isolate agents. If not, they simulate outages."""
    controls_coordinator: bool = False
    """Whether it can kill and start the coordinator. If not, that restarts itself."""
    restarted: bool = False
    """Whether that launcher has started this member before, in the same cluster."""
    under_compose: bool = False
    """Under Compose, agents always exit before the coordinator, since its command restarts them."""
    startup_s: float = 120.0
    """How long members wait for each other before round 1."""
    began: float = 0.0
    """When the user started the run, as a Unix time; 0 means when this member started."""


def container_name() -> str:
    """The container that this member runs in, if its image says that it runs in one."""
    return os.uname().nodename if os.environ.get("BYZOPT_CONTAINER") else ""


def write_bundle(folder: Path, bundle: AgentBundle | CoordinatorBundle, endpoint: Endpoint) -> None:
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    (folder / _BUNDLE).write_bytes(pack(bundle))
    write_endpoint(folder, endpoint)


def write_endpoint(folder: Path, endpoint: Endpoint) -> None:
    (folder / _ENDPOINT).write_bytes(json.format(json.encode(endpoint)) + b"\n")


def read_bundle(folder: Path, kind: type[B]) -> tuple[B, Endpoint]:
    try:
        bundle = unpack((folder / _BUNDLE).read_bytes(), kind)
        endpoint = json.decode((folder / _ENDPOINT).read_bytes(), type=Endpoint)
    except (OSError, MsgspecError) as error:
        role = "an agent" if kind is AgentBundle else "the coordinator"
        remedy = "Give a member's folder that `byzopt prepare` wrote, with this version of byzopt."
        raise ScenarioError(f"not the bundle of {role} ({error})", remedy, file=folder) from error
    return structs.replace(bundle, folder=str(folder.absolute())), endpoint
