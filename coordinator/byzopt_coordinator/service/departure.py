"""Under Compose, the coordinator exits last.

Compose starts no container that the engine lists as running, and the engine lists one for a while
after its process has ended. A run that followed at once would wait in vain for that agent. The
coordinator cannot ask the engine, but a container's name stops resolving as it is taken down.
"""

import asyncio
import logging
import socket
import threading
import time
from collections.abc import Sequence
from contextlib import suppress

from byzopt_model.logs import log_event

_LIMIT_S = 8.0
_LIMIT_PER_AGENT_S = 0.25
"""A Byzantine agent can keep its container running, and so delays the exit by this much."""

_LOOKUP_TIMEOUT_S = 1.0
"""The engine resolves a running container's name at once, and may never answer for another."""

_POLL_S = 0.1


async def await_departure(addresses: Sequence[str], cancelled: asyncio.Event) -> None:
    """Until no agent's container is left, the time is up, or `cancelled` is set."""
    left = hosts = [address.rpartition(":")[0] for address in addresses]
    last_seen = dict.fromkeys(hosts, time.monotonic())
    over = threading.Event()

    def poll(host: str) -> None:
        with suppress(OSError):
            while not over.wait(_POLL_S):
                socket.getaddrinfo(f"{host}.", None)  # the dot leaves out the search domains
                last_seen[host] = time.monotonic()

    for host in hosts:  # not in the loop's own threads: the exit would wait for their lookups
        threading.Thread(target=poll, args=(host,), daemon=True).start()
    with suppress(TimeoutError):
        async with asyncio.timeout(_LIMIT_S + _LIMIT_PER_AGENT_S * len(hosts)):
            while left and not cancelled.is_set():
                await asyncio.sleep(_POLL_S)
                left = [
                    host for host in hosts if time.monotonic() - last_seen[host] < _LOOKUP_TIMEOUT_S
                ]
    over.set()
    for host in left:
        message = f"{host} may still run. Before a new run: docker compose stop {host}"
        log_event("still_running", message, logging.WARNING)
