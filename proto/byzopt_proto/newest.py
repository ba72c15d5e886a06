"""Of the streams that one member opens to a server, only the newest is served.

Guarantee: when all processes of a member but one have gone, that one is served, or its stream is
ended so that it reconnects.

A member can run twice, as when a Swarm replaces one that was only partitioned. gRPC sends nothing
for a cancelled handler, so a displaced one must return, or its sender would wait for ever. It
returns only when the newer stream has ended, or two live senders would keep displacing each other.
So a member holds at most two handlers.
"""

import asyncio
from collections.abc import Awaitable
from typing import NamedTuple, TypeVar

_T = TypeVar("_T")


class _Served(NamedTuple):
    handler: asyncio.Task[object]
    finished: asyncio.Event


class NewestStreams:
    def __init__(self) -> None:
        self._served: dict[int, _Served] = {}

    async def serve(self, member: int, work: Awaitable[_T]) -> _T | None:
        """Run a handler's `work` at once. None if a newer stream of the member displaces it."""
        handler = asyncio.current_task()
        assert handler
        if earlier := self._served.get(member):
            earlier.handler.cancel()
        own = _Served(handler, asyncio.Event())
        self._served[member] = own
        try:
            return await work
        except asyncio.CancelledError:
            if self._served.get(member) is own or handler.uncancel():
                raise  # cancelled by gRPC: the stream has ended
        finally:
            own.finished.set()
            if self._served.get(member) is own:
                del self._served[member]
        if newer := self._served.get(member):
            await newer.finished.wait()
        return None
