"""Whether loopback works. Where it is down, binding may succeed although connecting fails."""

import errno
import ipaddress
import socket
from contextlib import suppress

_HOSTS = ("127.0.0.1", "[::1]")

_CONNECT_S = 0.5
"""The kernel completes a loopback connection at once, however busy this process is."""


class LoopbackError(OSError):
    """The message gives the cause and the remedy."""


def working_loopback() -> str:
    """A loopback host that accepts connections, in brackets if it is IPv6."""
    for host in _HOSTS:
        if _accepts_connections(host):
            return host
    raise LoopbackError(
        f"the loopback interface is down or blocked: neither {' nor '.join(_HOSTS)} accepts "
        "connections. Bring it up, on Linux with `ip link set lo up`."
    )


def check_loopback(address: str) -> None:
    """Raises if `host:port` is on loopback, and no connection to that host can succeed."""
    host = address.rpartition(":")[0]
    if host == "localhost":
        working_loopback()
    elif is_loopback(host) and not _accepts_connections(host):
        raise LoopbackError(
            f"the loopback address {host} accepts no connections, although {working_loopback()} "
            f"does. Use that one, or add {host} to the loopback interface."
        )


def is_loopback(host: str) -> bool:
    """Of an IP address, in brackets or not. False for any name."""
    with suppress(ValueError):
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    return False


def _accepts_connections(host: str) -> bool:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        with socket.socket(family) as server, socket.socket(family) as client:
            server.bind((host.strip("[]"), 0))
            server.listen()
            client.settimeout(_CONNECT_S)
            client.connect(server.getsockname())
    except OSError as error:
        if error.errno in (errno.EMFILE, errno.ENFILE):
            raise  # which says nothing about loopback
        return False
    return True
