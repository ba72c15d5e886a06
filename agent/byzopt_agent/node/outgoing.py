"""The client side of one outgoing edge. A round never waits on it."""

import asyncio
import time
from collections import deque
from typing import Any

from byzopt_agent.node.incoming import ACCEPTED
from byzopt_proto.channels import ATTEMPT_S, BROKEN, EDGE, dial, sleep_until
from byzopt_proto.identity import Identity, member_name

_FIRST_PAUSE_S = 0.05
_LONGEST_PAUSE_S = 2.0

_FRAME_OVERHEAD = 128
"""What queueing a frame costs beside its bytes, so that empty frames fill the queue too."""


class Outgoing:
    def __init__(self, receiver: int, address: str, identity: Identity, queue_bytes: int) -> None:
        self._member, self._address, self._identity = member_name(receiver), address, identity
        self._queue: deque[tuple[bytes, float]] = deque()
        self._room = self._queue_bytes = queue_bytes
        self._wanted = asyncio.Event()
        self.open = asyncio.Event()
        self.trouble = f"no answer from {address}"
        self._writer = asyncio.create_task(self._keep_open())

    def send(self, frame: bytes, not_before: float) -> None:
        """Frames for a receiver that is gone, or has stopped reading, are dropped."""
        if self._room > 0 and self.open.is_set():
            self._room -= len(frame) + _FRAME_OVERHEAD
            self._queue.append((frame, not_before))
            self._wanted.set()

    def close(self) -> None:
        self._writer.cancel()

    async def _keep_open(self) -> None:
        pause_s = _FIRST_PAUSE_S
        while True:
            channel, stream = dial(EDGE, self._member, self._identity, self._address)
            try:
                async with asyncio.timeout(ATTEMPT_S):
                    if ACCEPTED not in list(await stream.initial_metadata()):
                        await stream  # raises, with the reason
                await self._write(stream)
            except (*BROKEN, TimeoutError) as error:
                if details := getattr(error, "details", None):
                    self.trouble = details()
            finally:
                self.open.clear()
                self._queue.clear()
                self._room = self._queue_bytes
                await channel.close(None)
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    async def _write(self, stream: Any) -> None:
        self.open.set()
        while True:
            while self._queue:
                frame, not_before = self._queue.popleft()
                if not_before > time.monotonic():
                    await sleep_until(not_before)
                await stream.write(frame)
                self._room += len(frame) + _FRAME_OVERHEAD
            self._wanted.clear()
            await self._wanted.wait()
