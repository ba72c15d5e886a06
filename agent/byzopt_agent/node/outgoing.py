"""The client side of one outgoing edge. A round never waits on it.

Where streams heal, frames are kept for some rounds. When the stream opens again, the receiver says
how many of this session's it has had, and only the rest is sent again.
"""

import asyncio
import re
import secrets
import time
from collections import deque
from typing import Any, NamedTuple

from byzopt_agent.node.incoming import RECEIVED, SESSION
from byzopt_proto.channels import ATTEMPT_S, BROKEN, EDGE, dial, sleep_until
from byzopt_proto.identity import Identity, member_name

_FIRST_PAUSE_S = 0.05
_LONGEST_PAUSE_S = 2.0

_FRAME_OVERHEAD = 128
"""What queueing a frame costs beside its bytes, so that empty frames fill the queue too."""


class _Queued(NamedTuple):
    frame: bytes
    not_before: float
    round: int


class Outgoing:
    def __init__(
        self,
        receiver: int,
        address: str,
        identity: Identity,
        queue_bytes: int,
        kept_rounds: int = 0,
    ) -> None:
        """With `kept_rounds` at 0, a frame that is lost with its stream stays lost."""
        self._member, self._identity = member_name(receiver), identity
        self._room, self._kept_rounds, self._round = queue_bytes, kept_rounds, 0
        self._queue: deque[_Queued] = deque()
        self._written: deque[_Queued] = deque()
        self._wanted = asyncio.Event()
        self._dial(address)

    def send(self, frame: bytes, not_before: float) -> None:
        """Frames for a receiver that is gone, or has stopped reading, are dropped in the end."""
        if self._room > 0 and (self._kept_rounds or self.open.is_set()):
            self._room -= len(frame) + _FRAME_OVERHEAD
            self._queue.append(_Queued(frame, not_before, self._round))
            self._wanted.set()

    def next_round(self) -> None:
        self._round += 1
        oldest = self._round - self._kept_rounds
        while self._written and self._written[0].round < oldest:
            self._written.popleft()
        while self._queue and self._queue[0].round < oldest and not self.open.is_set():
            self._take()

    def redial(self, address: str, resend: bool) -> None:
        """Start a new session, with the frames that are kept or without them."""
        self.close()
        self._requeue(len(self._written))
        while self._queue and not resend:
            self._take()
        self._dial(address)

    def close(self) -> None:
        self._writer.cancel()

    def _dial(self, address: str) -> None:
        self.open, self.trouble = asyncio.Event(), f"no answer from {address}"
        self._count = 0
        """The frames written in this session."""
        self._writer = asyncio.create_task(self._keep_open(address, self.open))

    async def _keep_open(self, address: str, open: asyncio.Event) -> None:
        pause_s, heals = _FIRST_PAUSE_S, bool(self._kept_rounds)
        session = ((SESSION, secrets.token_hex(8)),)
        while True:
            began = time.monotonic()
            channel, stream = dial(EDGE, self._member, self._identity, address, 0, heals, session)
            try:
                async with asyncio.timeout(ATTEMPT_S):
                    received = dict(list(await stream.initial_metadata())).get(RECEIVED, "")
                    if not received:
                        await stream  # raises, with the reason
                self._resume_after(received)
                open.set()
                await self._write(stream)
            except (*BROKEN, TimeoutError) as error:
                if details := getattr(error, "details", None):
                    self.trouble = details()
            finally:
                if open.is_set() and time.monotonic() - began > _LONGEST_PAUSE_S:
                    pause_s = _FIRST_PAUSE_S
                open.clear()
                await channel.close(None)
                # A cancelled call that is never awaited keeps its socket until the collector runs.
                stream.cancel()
                await asyncio.gather(stream, return_exceptions=True)
            while self._queue and not heals:
                self._take()
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def _resume_after(self, received: str) -> None:
        """A receiver that lies about this only loses frames, or gets some twice."""
        count = int(received) if re.fullmatch("[0-9]{1,18}", received) else 0
        self._requeue(min(self._count - count, len(self._written)))
        self._count = count

    async def _write(self, stream: Any) -> None:
        stream.add_done_callback(lambda _: self._wanted.set())  # or an idle edge would not notice
        while not stream.done():
            if not self._queue:
                self._wanted.clear()
                await self._wanted.wait()
            elif self._queue[0].not_before > time.monotonic():
                await sleep_until(self._queue[0].not_before)
            else:
                queued = self._take()
                self._count += 1
                if self._kept_rounds:
                    self._written.append(queued)
                await stream.write(queued.frame)

    def _take(self) -> _Queued:
        queued = self._queue.popleft()
        self._room += len(queued.frame) + _FRAME_OVERHEAD
        return queued

    def _requeue(self, count: int) -> None:
        for _ in range(count):
            self._queue.appendleft(queued := self._written.pop())
            self._room -= len(queued.frame) + _FRAME_OVERHEAD
