"""An agent's end of its stream to the coordinator, in the emulated network.

As on an edge, the sender of a message waits until it is due, and the receiver has it pass its
downlink. Before the first round nothing is emulated.
"""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from byzopt_model.bundle import AgentBundle
from byzopt_model.faults import THE_COORDINATOR
from byzopt_model.network.host import EmulatedHost
from byzopt_model.network.links import IDEAL, EmulatedLink
from byzopt_model.network.real_time import DelayLine, DownlinkGate
from byzopt_proto.channels import BROKEN
from byzopt_proto.emulation import draw_key, notice_size, order_size
from byzopt_proto.wire_pb2 import Order


class Stream(Protocol):
    async def read(self) -> object: ...

    async def write(self, message: bytes) -> None: ...


class BarrierStream:
    """With nothing to emulate."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream

    async def read(self) -> Order | None:
        data = await self._stream.read()
        return Order.FromString(data) if isinstance(data, bytes) else None

    async def answer(self, order: Order, notice: bytes) -> None:
        await self._stream.write(notice)


class Emulation:
    def __init__(self, bundle: AgentBundle, host: EmulatedHost) -> None:
        self.gate = DownlinkGate(host.downlink) if host.downlink else None
        self._host = host
        self._link = bundle.to_coordinator
        follows_clock = any(link.changes for link in bundle.links.values())
        self._is_needed = bool(self._link != IDEAL or host.uplink or self.gate or follows_clock)
        self._is_pipelined = not bundle.algorithm.synchronous

    @contextmanager
    def of(self, stream: Stream) -> Iterator[BarrierStream]:
        if self._is_needed:
            link = self._host.open(self._link, THE_COORDINATOR)
            eager: _EagerStream = _EmulatedStream(stream, self._host, link, self.gate)
        elif self._is_pipelined:
            eager = _EagerStream(stream)
        else:
            yield BarrierStream(stream)
            return
        tasks = eager.start()
        try:
            yield eager
        finally:
            for task in tasks:
                task.cancel()


class _EagerStream(BarrierStream):
    """Reads orders while the agent is busy. gRPC reports the end of a stream only once all its
    messages are read, so an agent in a stalled round would never learn that it was dismissed."""

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
        self._orders = asyncio.Queue[Order]()

    def start(self) -> list[asyncio.Task[None]]:
        return [asyncio.create_task(self._receive_all())]

    async def read(self) -> Order:
        return await self._orders.get()

    async def _receive_all(self) -> None:
        with suppress(*BROKEN):
            while (order := await super().read()) is not None:
                await self._admit(order)
                self._orders.put_nowait(order)

    async def _admit(self, order: Order) -> None:
        """The order has just arrived."""


class _EmulatedStream(_EagerStream):
    def __init__(
        self, stream: Stream, host: EmulatedHost, link: EmulatedLink, gate: DownlinkGate | None
    ) -> None:
        super().__init__(stream)
        self._clock = host.clock
        self._link = link
        self._gate = gate
        self._counts_bytes = link.depends_on_size
        self._notices = DelayLine[bytes]()

    def start(self) -> list[asyncio.Task[None]]:
        return [*super().start(), asyncio.create_task(self._send_all())]

    async def answer(self, order: Order, notice: bytes) -> None:
        due = 0.0
        if order.HasField("run_time"):
            size = notice_size(notice) if self._counts_bytes else 0
            due = self._link.arrival(time.monotonic(), size, *draw_key(order))
        self._notices.put(notice, due)

    async def _admit(self, order: Order) -> None:
        """An order tells the time only as it arrives."""
        if order.HasField("run_time"):
            self._clock.set(time.monotonic(), order.run_time.seconds)
            if self._gate:
                await self._gate.admit(THE_COORDINATOR, order_size(order))

    async def _send_all(self) -> None:
        with suppress(*BROKEN):
            while True:
                await self._stream.write(await self._notices.get())
