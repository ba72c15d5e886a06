"""Bundles for hosts that are started by hand, and the file that says which member lives where."""

import ipaddress
import re
import socket
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import structs

from byzopt_model.bundle_folder import Endpoint
from byzopt_model.errors import ScenarioError, counted, listed, match, nearest
from byzopt_model.plugins.packaging import start_allowance_s, write_portable_bundle
from byzopt_planner.bundles import Cluster
from byzopt_planner.scenario.toml import read_toml
from byzopt_proto.certificates import issue
from byzopt_proto.identity import COORDINATOR, member_name

_FIRST_PORT = 7400
"""The coordinator's by default. Agents take the next ones, so that members can share a host."""

_STARTUP_S = 600.0
_LONGEST_STARTUP_S = 7 * 86_400

_KEYS = (COORDINATOR, "agents", "startup_s")
_ADDRESS = re.compile(r"(\[[0-9a-fA-F:.]+\]|\w[\w.-]*)(?::([0-9]{1,5}))?", re.ASCII)


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def listen(self) -> str:
        """On every interface, since behind NAT a host does not own the address that others dial."""
        local = self.host == "localhost"
        with suppress(ValueError):
            local = ipaddress.ip_address(self.host.strip("[]")).is_loopback
        return str(self) if local else f"[::]:{self.port}"


class Hosts(NamedTuple):
    addresses: dict[str, Address]
    """By member."""
    startup_s: float


def read_hosts(file: Path, agents: Sequence[str]) -> Hosts:
    keys = read_toml(file)
    try:
        for key in keys.keys() - _KEYS:
            raise ScenarioError("unknown key", nearest(key, _KEYS), key)
        return Hosts(_addresses(keys, agents), _startup_s(keys.get("startup_s", _STARTUP_S)))
    except ScenarioError as error:
        raise ScenarioError(error.cause, error.remedy, error.place, file) from None


def write_bundles(cluster: Cluster, hosts: Hosts, out: Path) -> None:
    """A folder for each member, with its key."""
    coordinator = str(hosts.addresses[COORDINATOR])
    agents = tuple(str(at) for member, at in hosts.addresses.items() if member != COORDINATOR)
    startup_s = hosts.startup_s + start_allowance_s(cluster.members.values())
    for member, identity in issue(cluster.members).items():
        address = hosts.addresses[member]
        endpoint = Endpoint(address.listen, address.host, coordinator, startup_s=startup_s)
        if member == COORDINATOR:
            endpoint = structs.replace(endpoint, agents=agents)
        write_portable_bundle(out / member, cluster.members[member], endpoint)
        identity.write(out / member)


def _addresses(keys: dict[str, Any], agents: Sequence[str]) -> dict[str, Address]:
    if COORDINATOR not in keys:
        raise ScenarioError("the coordinator has no address", 'Add coordinator = "HOST:PORT".')
    given = {COORDINATOR: keys[COORDINATOR]}
    given |= {
        f"agents.{name}": text for name, text in _by_agent(keys.get("agents"), agents).items()
    }
    places: dict[Address, str] = {}
    for position, (place, text) in enumerate(given.items()):
        address = _address(text, _FIRST_PORT + position, place)
        if address in places:
            cause = f"{address} is also the address of {places[address]}"
            raise ScenarioError(cause, "Give each member its own host or port.", place)
        places[address] = place
    return dict(zip([COORDINATOR, *map(member_name, range(len(agents)))], places, strict=True))


def _by_agent(given: object, agents: Sequence[str]) -> dict[str, object]:
    """In agent order."""
    if isinstance(given, list):
        if len(given) != len(agents):
            cause = f"it lists {counted(len(given), 'host')} for {counted(len(agents), 'agent')}"
            raise ScenarioError(cause, "List one for each, in agent order.", "agents")
        return dict(zip(agents, given, strict=True))
    if not isinstance(given, dict):
        remedy = 'Write agents = ["HOST:PORT", ...], or a table of addresses by name.'
        raise ScenarioError("the agents have no addresses", remedy, "agents")
    named = {}
    for name, text in given.items():
        if (agent := match(name, agents)) is None:
            raise ScenarioError(f"there is no agent {name!r}", nearest(name, agents), "agents")
        named[agent] = text
    if missing := [agent for agent in agents if agent not in named]:
        raise ScenarioError(f"no address for {listed(missing)}", "Give each agent one.", "agents")
    return {agent: named[agent] for agent in agents}


def _address(text: object, default_port: int, place: str) -> Address:
    found = _ADDRESS.fullmatch(text.strip()) if isinstance(text, str) else None
    if not found or not 0 < int(found[2] or default_port) < 2**16:
        remedy = 'Write "HOST" or "HOST:PORT", with an IPv6 address in brackets.'
        raise ScenarioError(f"{text!r} is no address", remedy, place)
    if _is_wildcard(found[1], place):
        remedy = "Give the address under which the other members reach it."
        raise ScenarioError(f"nobody can dial {found[1]}", remedy, place)
    return Address(found[1].lower(), int(found[2] or default_port))


def _is_wildcard(host: str, place: str) -> bool:
    """In any spelling that the system reads, such as `0`, `0x0.0`, `[0::0]` or `[::ffff:0:0]`."""
    if not host.startswith("["):
        with suppress(OSError):
            return not any(socket.inet_aton(host.rstrip(".")))
        return False
    try:
        address = ipaddress.IPv6Address(host[1:-1])
    except ValueError:
        raise ScenarioError(f"{host} is no IPv6 address", "Check its digits.", place) from None
    return (address.ipv4_mapped or address).is_unspecified


def _startup_s(given: object) -> float:
    if isinstance(given, int | float) and 1 <= given <= _LONGEST_STARTUP_S:
        return float(given)
    remedy = f"Give the seconds for which members wait for each other, 1 to {_LONGEST_STARTUP_S:,}."
    raise ScenarioError(f"{given!r} is no waiting time", remedy, "startup_s")
