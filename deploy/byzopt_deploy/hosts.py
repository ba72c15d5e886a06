"""Bundles for hosts that are started by hand, and the file that says which member runs where."""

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
from byzopt_model.plugins.packaging import start_timeout_s, write_portable_bundle
from byzopt_planner.bundles import Cluster
from byzopt_planner.scenario.toml import read_toml
from byzopt_proto.certificates import issue
from byzopt_proto.identity import COORDINATOR, member_name
from byzopt_proto.loopback import is_loopback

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
        local = self.host == "localhost" or is_loopback(self.host)
        return str(self) if local else f"[::]:{self.port}"


class Hosts(NamedTuple):
    addresses: dict[str, Address]
    """By member."""
    startup_s: float


def read_hosts(file: Path, agents: Sequence[str]) -> Hosts:
    keys = read_toml(file)
    try:
        if unknown := keys.keys() - _KEYS:
            key = next(iter(unknown))
            raise ScenarioError("unknown key", nearest(key, _KEYS), key)
        return Hosts(_addresses(keys, agents), _startup_s(keys.get("startup_s", _STARTUP_S)))
    except ScenarioError as error:
        raise ScenarioError(error.cause, error.remedy, error.place, file) from None


def write_bundles(cluster: Cluster, hosts: Hosts, out: Path) -> None:
    """A folder for each member, with its key."""
    coordinator = str(hosts.addresses[COORDINATOR])
    agents = tuple(str(at) for member, at in hosts.addresses.items() if member != COORDINATOR)
    startup_s = hosts.startup_s + start_timeout_s(cluster.members.values())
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
    texts = {COORDINATOR: keys[COORDINATOR]}
    for name, text in _by_agent(keys.get("agents"), agents).items():
        texts[f"agents.{name}"] = text
    keys_by_address: dict[Address, str] = {}
    for position, (place, text) in enumerate(texts.items()):
        address = _address(text, _FIRST_PORT + position, place)
        if address in keys_by_address:
            cause = f"{address} is also the address of {keys_by_address[address]}"
            raise ScenarioError(cause, "Give each member its own host or port.", place)
        keys_by_address[address] = place
    members = [COORDINATOR, *map(member_name, range(len(agents)))]
    return dict(zip(members, keys_by_address, strict=True))


def _by_agent(value: object, agents: Sequence[str]) -> dict[str, object]:
    """In agent order."""
    if isinstance(value, list):
        if len(value) != len(agents):
            cause = f"it lists {counted(len(value), 'host')} for {counted(len(agents), 'agent')}"
            raise ScenarioError(cause, "List one for each, in agent order.", "agents")
        return dict(zip(agents, value, strict=True))
    if not isinstance(value, dict):
        remedy = 'Write agents = ["HOST:PORT", ...], or a table of addresses by name.'
        raise ScenarioError("the agents have no addresses", remedy, "agents")
    named = {}
    for name, text in value.items():
        agent = match(name, agents)
        if agent is None:
            raise ScenarioError(f"there is no agent {name!r}", nearest(name, agents), "agents")
        named[agent] = text
    if missing := [agent for agent in agents if agent not in named]:
        raise ScenarioError(f"no address for {listed(missing)}", "Give each agent one.", "agents")
    return {agent: named[agent] for agent in agents}


def _address(text: object, default_port: int, place: str) -> Address:
    parsed = _ADDRESS.fullmatch(text.strip()) if isinstance(text, str) else None
    if not parsed or not 0 < int(parsed[2] or default_port) < 2**16:
        remedy = 'Write "HOST" or "HOST:PORT", with an IPv6 address in brackets.'
        raise ScenarioError(f"{text!r} is not a valid address", remedy, place)
    if _is_wildcard(parsed[1], place):
        remedy = "Give the address at which the other members reach it."
        raise ScenarioError(f"{parsed[1]} is a wildcard address", remedy, place)
    return Address(parsed[1].lower(), int(parsed[2] or default_port))


def _is_wildcard(host: str, place: str) -> bool:
    """In any notation that the system accepts, such as `0`, `0x0.0`, `[0::0]` or `[::ffff:0:0]`."""
    if not host.startswith("["):
        with suppress(OSError):
            return not any(socket.inet_aton(host.rstrip(".")))
        return False
    try:
        address = ipaddress.IPv6Address(host[1:-1])
    except ValueError:
        cause = f"{host} is not a valid IPv6 address"
        raise ScenarioError(cause, "Check its digits.", place) from None
    return (address.ipv4_mapped or address).is_unspecified


def _startup_s(value: object) -> float:
    if isinstance(value, int | float) and 1 <= value <= _LONGEST_STARTUP_S:
        return float(value)
    remedy = f"Give the seconds for which members wait for each other, 1 to {_LONGEST_STARTUP_S:,}."
    raise ScenarioError(f"{value!r} is not a valid timeout", remedy, "startup_s")
