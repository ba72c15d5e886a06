"""The emulated delay to and from the coordinator. Messages overlap on it, as on a real link."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from byzopt_proto.channels import BROKEN, sleep_until


class Stream(Protocol):
    async def read(self) -> object: ...

    async def write(self, message: bytes) -> None: ...


@contextmanager
def delayed(stream: Stream, up_s: float, down_s: float) -> Iterator[Stream]:
    if not (up_s or down_s):
        yield stream
        return
    line = _DelayLine(up_s, down_s)
    tasks = [asyncio.create_task(each(stream)) for each in (line.receive_all, line.send_all)]
    try:
        yield line
    finally:
        for task in tasks:
            task.cancel()


class _DelayLine:
    def __init__(self, up_s: float, down_s: float) -> None:
        self._up_s, self._down_s = up_s, down_s
        self._up: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()
        self._down: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()

    async def read(self) -> bytes:
        due, message = await self._down.get()
        await sleep_until(due)
        return message

    async def write(self, message: bytes) -> None:
        self._up.put_nowait((time.monotonic() + self._up_s, message))

    async def receive_all(self, stream: Stream) -> None:
        with suppress(*BROKEN):
            while isinstance(message := await stream.read(), bytes):
                self._down.put_nowait((time.monotonic() + self._down_s, message))

    async def send_all(self, stream: Stream) -> None:
        with suppress(*BROKEN):
            while True:
                due, message = await self._up.get()
                await sleep_until(due)
                await stream.write(message)
