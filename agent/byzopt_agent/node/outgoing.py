"""The client side of one outgoing edge. A round never waits on it.

With recovery, sent frames are retained for some rounds, up to a size. When the stream reopens, the
receiver says how many frames of this session it has read, and only the rest are sent again.
"""

import asyncio
import re
import secrets
import time
from collections import deque
from contextlib import aclosing

import grpc
from msgspec import Struct

from byzopt_agent.node.faults import Link
from byzopt_agent.node.incoming import RECEIVED, SESSION
from byzopt_model.network.real_time import Wakeup
from byzopt_proto.channels import ATTEMPT_S, BROKEN, EDGE, sleep_until
from byzopt_proto.connection import Connection, Dialler
from byzopt_proto.identity import Identity, member_name

_MAX_CAUSE = 500
_FIRST_BACKOFF_S = 0.05
_MAX_BACKOFF_S = 2.0

_FRAME_OVERHEAD = 128
"""The bytes charged per frame beside its own, so that empty frames also fill the queue."""

_RETAINED_BYTES = 2**25
"""Of frames that are written in full. Far fewer are in transit, and a loss costs only a retry."""


class _Queued(Struct, gc=False):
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
        link: Link,
        resend_rounds: int = 0,
    ) -> None:
        """Frames can be resent for `resend_rounds` rounds. At 0, a broken stream loses them."""
        self._member = member_name(receiver)
        self._identity = identity
        self._link = link
        self._free_bytes = queue_bytes
        self._resend_rounds = resend_rounds
        self._round = 0
        self._queue: deque[_Queued] = deque()
        self._written: deque[_Queued] = deque()
        self._written_bytes = 0
        self._wake_writer = Wakeup()
        self._dial(address)

    def send(self, frame: bytes, not_before: float) -> None:
        """Queue a frame. If the receiver is gone or has stopped reading, frames end up dropped."""
        if self._free_bytes > 0 and (self._resend_rounds or self.open.is_set()):
            self._free_bytes -= len(frame) + _FRAME_OVERHEAD
            self._queue.append(_Queued(frame, not_before, self._round))
            self._wake_writer.wake()

    def next_round(self) -> None:
        self._round += 1
        oldest = self._round - self._resend_rounds
        while self._written and self._written[0].round < oldest:
            self._forget_oldest()
        while self._queue and self._queue[0].round < oldest and not self.open.is_set():
            self._dequeue()

    def redial(self, address: str, resend: bool) -> None:
        """Start a new session. Retained frames are sent again if `resend`, and else dropped."""
        self.close()
        self._requeue(len(self._written))
        while self._queue and not resend:
            self._dequeue()
        self._dial(address)

    def close(self) -> None:
        self._writer.cancel()

    def _dial(self, address: str) -> None:
        self.open = asyncio.Event()
        self.last_error = f"no answer from {address}"
        self._count = 0
        """The frames written in this session."""
        self._writer = asyncio.create_task(self._keep_open(address, self.open))

    async def _keep_open(self, address: str, open: asyncio.Event) -> None:
        reconnects = bool(self._resend_rounds)
        session = ((SESSION, secrets.token_hex(8)),)
        dialler = Dialler(EDGE, self._member, self._identity, address, 0, reconnects, session)
        async with aclosing(dialler):
            await self._reopen(dialler, open)

    async def _reopen(self, dialler: Dialler, open: asyncio.Event) -> None:
        backoff_s = _FIRST_BACKOFF_S
        while True:
            await self._link.await_clear()
            started = time.monotonic()
            connection = dialler.dial()
            stream = connection.stream
            try:
                await connection.establish(ATTEMPT_S)
                async with asyncio.timeout(ATTEMPT_S):
                    metadata = await stream.initial_metadata()
                    received = dict(list(metadata)).get(RECEIVED, "")
                    if not received:
                        await stream  # raises the cause
                self._resume_after(received)
                open.set()
                await self._write(connection)
            except (*BROKEN, TimeoutError) as error:
                if isinstance(error, grpc.aio.AioRpcError):
                    self.last_error = _cause_of(error, connection.channel)
            finally:
                if open.is_set() and time.monotonic() - started > _MAX_BACKOFF_S:
                    backoff_s = _FIRST_BACKOFF_S
                open.clear()
                await self._link.await_clear()  # the receiver would not see the stream close
                await dialler.hang_up(connection)
                # A cancelled call that is never awaited keeps its socket until the collector runs.
                await asyncio.gather(stream, return_exceptions=True)
            while self._queue and not self._resend_rounds:
                self._dequeue()
            await asyncio.sleep(backoff_s)
            backoff_s = min(2 * backoff_s, _MAX_BACKOFF_S)

    def _resume_after(self, received: str) -> None:
        """Requeue the unread frames. A receiver that lies only loses frames, or gets duplicates."""
        count = int(received) if re.fullmatch("[0-9]{1,18}", received) else 0
        self._requeue(min(self._count - count, len(self._written)))
        self._count = count

    async def _write(self, connection: Connection) -> None:
        stream = connection.stream
        # Without this, an idle edge would not notice that its stream has ended.
        stream.add_done_callback(lambda _: self._wake_writer.wake())
        while not stream.done():
            if not self._queue:
                await self._wake_writer.wait()
            elif self._queue[0].not_before > time.monotonic():
                await sleep_until(self._queue[0].not_before)
            elif self._link.is_blocked:
                if await self._link.await_clear():
                    return
            else:
                await connection.write(self._take_frame())
                while self._written_bytes > _RETAINED_BYTES:
                    self._forget_oldest()

    def _forget_oldest(self) -> None:
        self._written_bytes -= len(self._written.popleft().frame)

    def _take_frame(self) -> bytes:
        queued = self._dequeue()
        self._count += 1
        if self._resend_rounds:
            self._written.append(queued)
            self._written_bytes += len(queued.frame)
        return queued.frame

    def _dequeue(self) -> _Queued:
        queued = self._queue.popleft()
        self._free_bytes += len(queued.frame) + _FRAME_OVERHEAD
        return queued

    def _requeue(self, count: int) -> None:
        for _ in range(count):
            queued = self._written.pop()
            self._written_bytes -= len(queued.frame)
            self._queue.appendleft(queued)
            self._free_bytes -= len(queued.frame) + _FRAME_OVERHEAD


def _cause_of(error: grpc.aio.AioRpcError, channel: grpc.aio.Channel) -> str:
    """It goes into a report. Once a connection is up, the details are the receiver's own text."""
    if channel.get_state() is grpc.ChannelConnectivity.TRANSIENT_FAILURE:
        return (error.details() or "")[:_MAX_CAUSE]
    if error.code() is grpc.StatusCode.PERMISSION_DENIED:
        return "there is no such edge"
    return f"it ended the stream with {error.code().name}"
