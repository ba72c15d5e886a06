"""Makes a real process wait for as long as the model says. Times are `time.monotonic`'s."""

import asyncio
import time
from collections import deque
from contextlib import suppress
from typing import Generic, TypeVar

from byzopt_model.network.downlink import Downlink

T = TypeVar("T")

_TICK_S = 1e-3
"""uvloop's timers count milliseconds, and may fire early."""


class Wakeup:
    """Wakes the one task that waits on it, at a fraction of the cost of an `asyncio.Event`.

    It remembers nothing, so the task checks its condition first, and then waits at once.
    """

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._waiter: asyncio.Future[None] | None = None

    def wait(self) -> asyncio.Future[None]:
        self._waiter = self._loop.create_future()
        return self._waiter

    def wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)


class DelayLine(Generic[T]):
    """A queue that holds each message until it is due. Messages overlap, as on a real link."""

    def __init__(self) -> None:
        self._queue: deque[tuple[float, T]] = deque()
        self._changed = Wakeup()

    def put(self, message: T, due: float = 0.0) -> None:
        self._queue.append((due, message))
        self._changed.wake()

    def clear(self) -> None:
        self._queue.clear()

    async def get(self) -> T:
        while True:
            if not self._queue:
                await self._changed.wait()
            elif (wait_s := self._queue[0][0] - time.monotonic()) > 0:
                with suppress(TimeoutError):
                    async with asyncio.timeout(max(wait_s, _TICK_S)):
                        await self._changed.wait()
            else:
                return self._queue.popleft()[1]


class DownlinkGate:
    """A stream's reader waits here after each read, so no sender can pile up messages in memory."""

    def __init__(self, downlink: Downlink) -> None:
        self._downlink = downlink

    async def admit(self, sender: int, size: int) -> None:
        passed = asyncio.Event()
        now = time.monotonic()
        self._downlink.drop(sender, now)  # anything left is from a stream that has been replaced
        self._downlink.add(sender, size, passed.set, now)
        self._poll_at(now)
        await passed.wait()

    def _poll_at(self, moment: float) -> None:
        now = time.monotonic()
        due = self._downlink.poll(now) if now >= moment else moment
        if due is not None:
            asyncio.get_running_loop().call_later(max(due - now, _TICK_S), self._poll_at, due)
