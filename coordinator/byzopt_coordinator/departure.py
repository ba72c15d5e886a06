"""Under Compose, the coordinator exits last.

Compose starts no container that the engine lists as running, and the engine lists one for a while
after its process has ended. A run that followed at once would wait in vain for that agent. The
coordinator cannot ask the engine, but a container's name stops resolving as it is taken down.
"""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress

_LIMIT_S, _MORE_FOR_EACH_S = 8.0, 0.25
"""A liar can keep its container running, and so delays the exit by this much."""

_PAUSE_S = 0.1

log = logging.getLogger(__name__)


async def await_departure(addresses: Sequence[str], given_up: asyncio.Event) -> None:
    """Until no agent's container is left, the time is up, or `given_up` is set."""
    left = [address.rpartition(":")[0] for address in addresses]
    with suppress(TimeoutError):
        async with asyncio.timeout(_LIMIT_S + _MORE_FOR_EACH_S * len(left)):
            while not given_up.is_set() and (left := await _resolving(left)):
                await asyncio.sleep(_PAUSE_S)
    for host in left:
        log.warning("%s may still run. Before a new run: docker compose stop %s", host, host)


async def _resolving(hosts: list[str]) -> list[str]:
    found = await asyncio.gather(*map(_resolves, hosts))
    return [host for host, there in zip(hosts, found, strict=True) if there]


async def _resolves(host: str) -> bool:
    try:
        # The dot keeps the resolver from trying the name in the machine's own domains.
        await asyncio.get_running_loop().getaddrinfo(f"{host}.", None)
    except OSError:
        return False
    return True
