"""A bundle on disk: one member's folder, which also holds its certificates."""

import os
from pathlib import Path
from typing import TypeVar

from msgspec import MsgspecError, Struct, json, structs

from byzopt_model.bundle import AgentBundle, CoordinatorBundle
from byzopt_model.errors import ScenarioError
from byzopt_model.installation import python_version, this_build
from byzopt_model.packing import pack, unpack

B = TypeVar("B", AgentBundle, CoordinatorBundle)

_BUNDLE = "bundle.msgpack"
_ENDPOINT = "endpoint.json"
_WRITER = "writer.json"

IMAGE_VARIABLE = "BYZOPT_OWN_IMAGE"
"""Tells a member in a container the name of its image."""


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
    health_file: str = ""
    """The file that the member keeps touching for a health check, if there is one."""


class _Writer(Struct):
    """The installation that wrote a bundle. Every build must be able to read this."""

    build: str
    python: str


def container_name() -> str:
    """The container that this member runs in, if its image says that it runs in one."""
    return os.uname().nodename if os.environ.get("BYZOPT_CONTAINER") else ""


def write_bundle(folder: Path, bundle: AgentBundle | CoordinatorBundle, endpoint: Endpoint) -> None:
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    (folder / _BUNDLE).write_bytes(pack(bundle))
    (folder / _WRITER).write_bytes(json.encode(_Writer(this_build(), python_version())) + b"\n")
    write_endpoint(folder, endpoint)


def write_endpoint(folder: Path, endpoint: Endpoint) -> None:
    (folder / _ENDPOINT).write_bytes(json.format(json.encode(endpoint)) + b"\n")


def read_bundle(folder: Path, kind: type[B]) -> tuple[B, Endpoint]:
    try:
        packed = (folder / _BUNDLE).read_bytes()
        _require_this_build(folder)
        bundle = unpack(packed, kind)
        endpoint = json.decode((folder / _ENDPOINT).read_bytes(), type=Endpoint)
    except (OSError, MsgspecError) as error:
        role = "an agent" if kind is AgentBundle else "the coordinator"
        remedy = "Give a member's folder that `byzopt prepare` wrote, with this version of byzopt."
        raise ScenarioError(f"not the bundle of {role} ({error})", remedy, file=folder) from error
    return structs.replace(bundle, folder=str(folder.absolute())), endpoint


def explain_start_failure(error: Exception, folder: Path) -> str:
    """A plugin that passed its checks where the bundle was written may need that Python."""
    writer = _read_writer(folder)
    if writer is None or writer.python == python_version():
        return str(error)
    remedy = "Set BASE_IMAGE to an image with" if container_name() else "Install"
    return (
        f"{str(error).rstrip('.')}. This member runs Python {python_version()}, and was prepared "
        f"under {writer.python}. {remedy} that version."
    )


def _read_writer(folder: Path) -> _Writer | None:
    file = folder / _WRITER
    return json.decode(file.read_bytes(), type=_Writer) if file.exists() else None


def _require_this_build(folder: Path) -> None:
    """Another build may read a bundle without an error, and yet mean something else by it."""
    writer = _read_writer(folder)
    if writer and writer.build == this_build():
        return
    theirs = writer.build if writer else "an earlier one"
    cause = f"the bundle is from another build of byzopt ({theirs}, and this is {this_build()})"
    remedy = (
        "Install the byzopt that prepared it, or run `byzopt prepare` again with this one. "
        "If byzopt has changed under a running Python, restart that."
    )
    if container_name():
        remedy = "Build the image again with the byzopt that wrote the bundle, under a new tag."
    raise ScenarioError(cause, remedy, file=folder)
