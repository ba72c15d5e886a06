"""Of the streams that one member opens to a server, only the newest is served.

Guarantee: when all processes of a member but one have gone, that one is served or told to dial.

A member can run twice, as when a Swarm replaces one that was only cut off. gRPC sends nothing for a
cancelled handler, so a displaced one must return, or its sender would wait for ever. It returns
only when the newer stream is served no more, or two live senders would keep displacing each other.
So a member holds at most two handlers.
"""

import asyncio
from collections.abc import Awaitable
from typing import NamedTuple, TypeVar

_T = TypeVar("_T")


class _Served(NamedTuple):
    handler: asyncio.Task[object]
    over: asyncio.Event


class NewestStreams:
    def __init__(self) -> None:
        self._served: dict[int, _Served] = {}

    async def serve(self, member: int, work: Awaitable[_T]) -> _T | None:
        """Do a handler's work, which begins at once. None if the member's next displaces it."""
        handler = asyncio.current_task()
        assert handler
        if earlier := self._served.get(member):
            earlier.handler.cancel()
        own = self._served[member] = _Served(handler, asyncio.Event())
        try:
            return await work
        except asyncio.CancelledError:
            if self._served.get(member) is own or handler.uncancel():
                raise  # by gRPC: the stream has ended
        finally:
            own.over.set()
            if self._served.get(member) is own:
                del self._served[member]
        if newer := self._served.get(member):
            await newer.over.wait()
        return None
