"""A client's connection, which is closed when it is silent, and not when it is only slow.

gRPC's keepalive detects silence. But a sender hears nothing while its data sits in a buffer on the
way, and its ping would wait behind that data. So a sender that may have a backlog asks for
heartbeats. Any byte that arrives postpones the ping, which is then sent only if they stop.

Heartbeats give the server no new power: it could always answer pings and read nothing.
"""

import asyncio
import math
import time
from contextlib import suppress
from functools import partial
from typing import Any

import grpc

from byzopt_proto.channels import (
    BROKEN,
    EDGE,
    HEARTBEAT,
    HEARTBEAT_S,
    PING_INTERVAL_MS,
    dial,
    open_stream,
    ping_timeout_ms,
)
from byzopt_proto.identity import Identity

_SLOWEST_BYTES_PER_S = 2_000
_HARMLESS_BACKLOG_BYTES = 4_000
"""Traffic that leaves no more than this on a link that slow cannot make a ping time out. It needs
no heartbeats, which would burden a large cluster with small frames."""

_CHECK_S = HEARTBEAT_S / 2

_SPARE_ATTEMPTS = 4
"""How many later attempts a handshake may outlast."""

_MAX_ABANDONED_WRITES = 2
"""Per dialler of an edge. gRPC keeps the socket and the frame of each until the receiver has read
them, which a Byzantine one can put off for ever. Further writes are left to TCP's timeout."""


class Connection:
    """A channel with one stream."""

    def __init__(
        self, channel: grpc.aio.Channel, stream: Any, ping_timeout_ms: int | None, may_abandon: bool
    ) -> None:
        self.channel = channel
        self.stream = stream
        self.is_connecting = False
        """Whether `establish` timed out."""
        self.has_abandoned = False
        """Whether a write was given up while it was stuck."""
        self._may_abandon = may_abandon
        self._silence_s = ping_timeout_ms and (PING_INTERVAL_MS + ping_timeout_ms) / 1e3
        self._backlog_bytes = 0.0
        self._written_at = time.monotonic()
        self._heartbeats: Any = None
        self._listener: asyncio.Task[None] | None = None
        self._writer: asyncio.Task[object] | None = None
        self._writes_begun = 0
        self._writes_ended = 0

    async def establish(self, timeout_s: float) -> None:
        """Until the handshake has ended. If it failed, reading the stream raises the cause."""
        try:
            async with asyncio.timeout(timeout_s):
                with suppress(*BROKEN):
                    await self.stream.wait_for_connection()
        except TimeoutError:
            self.is_connecting = True
            raise

    def request_heartbeats(self) -> None:
        if self._silence_s and not self._listener:
            self._heartbeats = open_stream(self.channel, HEARTBEAT)
            silence_s = self._silence_s if self._may_abandon else math.inf
            self._listener = asyncio.create_task(self._listen(silence_s))

    async def write(self, message: bytes) -> None:
        """Always from the same task. An `asyncio.timeout` here would slow small rounds by 7%."""
        if not self._listener and self._silence_s and self._may_back_up(len(message)):
            self.request_heartbeats()
            await self._heartbeats.wait_for_connection()  # so that the request goes first
        self._writer = self._writer or asyncio.current_task()
        self._writes_begun += 1
        try:
            await self.stream.write(message)
        except asyncio.CancelledError:
            if self.has_abandoned and self._writer and not self._writer.uncancel():
                raise grpc.RpcError("the connection went silent during a write") from None
            raise
        finally:
            self._writes_ended += 1

    def cancel(self) -> None:
        self.stream.cancel()
        if self._listener:
            self._listener.cancel()
            self._heartbeats.cancel()

    def _may_back_up(self, size: int) -> bool:
        now = time.monotonic()
        drained = (now - self._written_at) * _SLOWEST_BYTES_PER_S
        self._backlog_bytes = max(0.0, self._backlog_bytes - drained) + size
        self._written_at = now
        return self._backlog_bytes > _HARMLESS_BACKLOG_BYTES

    async def _listen(self, silence_s: float) -> None:
        """Ends a write that is stuck in silence, since gRPC cannot ping while its socket is full.

        It takes one heartbeat per check, so a server cannot flood it. Silence is counted in checks,
        so a pause of this process is not taken for it.
        """
        heartbeat = asyncio.create_task(self._hear())
        silent_s = 0.0
        try:
            while True:
                begun = self._writes_begun
                await asyncio.sleep(_CHECK_S)
                silent_s += _CHECK_S
                if heartbeat.done() and heartbeat.result():
                    heartbeat = asyncio.create_task(self._hear())
                    silent_s = 0.0
                elif silent_s >= silence_s and self._writer and self._writes_ended < begun:
                    self.has_abandoned = True
                    self._writer.cancel()
                    return
        finally:
            heartbeat.cancel()

    async def _hear(self) -> bool:
        with suppress(*BROKEN):
            return isinstance(await self._heartbeats.read(), bytes)
        return False


class Dialler:
    """Makes one connection after another to a member.

    A new attempt finds a healed network sooner than TCP's backoff does, but on a congested link
    every handshake may take longer than an attempt. So one that timed out continues as a spare.
    """

    def __init__(
        self,
        method: Any,
        member: str,
        identity: Identity,
        address: str,
        limit: int,
        reconnects: bool,
        metadata: tuple[tuple[str, str], ...] = (),
    ) -> None:
        self._dial = partial(dial, method, member, identity, address, limit, reconnects, metadata)
        self._open_stream = partial(open_stream, method=method, metadata=metadata)
        self._ping_timeout_ms = ping_timeout_ms(method, reconnects)
        self._spare: grpc.aio.Channel | None = None
        self._spare_age = 0
        self._writes_to_abandon = _MAX_ABANDONED_WRITES if method is EDGE else math.inf

    def dial(self) -> Connection:
        if (channel := self._spare) and channel.get_state() is grpc.ChannelConnectivity.READY:
            self._spare = None
            stream = self._open_stream(channel)
        else:
            channel, stream = self._dial()
        return Connection(channel, stream, self._ping_timeout_ms, self._writes_to_abandon > 0)

    async def hang_up(self, connection: Connection) -> None:
        connection.cancel()
        if connection.has_abandoned:
            self._writes_to_abandon -= 1
        self._spare_age += 1
        if not connection.is_connecting or self._spare_age > _SPARE_ATTEMPTS:
            await self.aclose()
        if connection.is_connecting and not self._spare:
            self._spare = connection.channel
            self._spare_age = 0
        else:
            await connection.channel.close(None)

    async def aclose(self) -> None:
        if spare := self._spare:
            self._spare = None
            await spare.close(None)
