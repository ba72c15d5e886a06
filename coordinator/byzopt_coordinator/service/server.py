"""The coordinator's gRPC service: carries orders out, and notices in."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress

import grpc

from byzopt_coordinator.commands import Dismiss
from byzopt_coordinator.run_loop import Coordinator
from byzopt_coordinator.service.clock import TICK_S
from byzopt_coordinator.service.emulation import Emulation
from byzopt_model.network.real_time import DelayLine, Wakeup
from byzopt_proto.channels import BROKEN, CallContext, caller, caller_host
from byzopt_proto.newest import NewestStreams
from byzopt_proto.wire_pb2 import Order

_Outgoing = DelayLine[bytes | Dismiss]


class BarrierService:
    def __init__(
        self,
        coordinator: Coordinator,
        clock: Callable[[], float],
        addresses: Sequence[str],
        admit: Callable[[int], Awaitable[None]],
    ) -> None:
        """Without fixed `addresses`, an agent is dialled at the host that it connected from.

        A greeting is read once `admit` has returned.
        """
        self._admit = admit
        self._coordinator = coordinator
        self._barrier = coordinator.barrier
        self._clock = clock
        self._addresses = addresses
        self._emulation = Emulation(coordinator.bundle, coordinator.events)
        self._streams: dict[int, _Outgoing] = {}
        self._greetings = NewestStreams()
        self._sessions = NewestStreams()
        self._agents = len(coordinator.bundle.agents)
        self._ended: Dismiss | None = None
        self._settled = Wakeup()
        self._tick()

    def send(self, orders: Mapping[int, Order]) -> None:
        connected = {agent: order for agent, order in orders.items() if agent in self._streams}
        for agent, encoded, due in self._emulation.send(connected):
            self._streams[agent].put(encoded, due)

    async def wait(self) -> None:
        while not self._barrier.settled:
            await self._settled.wait()

    def dismiss(self, dismissal: Dismiss) -> None:
        if outgoing := self._streams.pop(dismissal.agent, None):
            outgoing.clear()
            outgoing.put(dismissal)

    async def dismiss_all(self, why: str | None, wait_s: float) -> None:
        """With a reason, they keep redialling. Agents that are out get `wait_s` to hear it."""
        self._ended = Dismiss(-1, why, final=False)
        all_connected = len(self._streams) == self._agents
        for agent in list(self._streams):
            self.dismiss(self._ended._replace(agent=agent))
        await asyncio.sleep(0 if all_connected else wait_s)

    def wake(self) -> None:
        """Wake the run loop if the barrier has settled."""
        if self._barrier.settled:
            self._settled.wake()

    async def handle(self, _: object, context: CallContext) -> None:
        agent = caller(context)
        if agent is None:
            await context.abort(grpc.StatusCode.PERMISSION_DENIED, "only agents may join")
        if dismissal := self._ended:
            with suppress(*BROKEN):
                await context.write(b"")
        elif (dismissal := await self._greet(agent, context)) is None:
            dismissal = (
                await self._sessions.serve(agent, self._serve_stream(agent, context))
                or self._ended
                or Dismiss(agent, "another process has greeted as this agent", final=False)
            )
        if dismissal.why:
            code = (
                grpc.StatusCode.ABORTED if dismissal.final else grpc.StatusCode.FAILED_PRECONDITION
            )
            await context.abort(code, dismissal.why)

    async def _greet(self, agent: int, context: CallContext) -> Dismiss | None:
        def address(port: int) -> str:
            return self._addresses[agent] if self._addresses else f"{caller_host(context)}:{port}"

        async def read() -> bytes | None:
            await self._admit(agent)
            return await self._read(context)

        # One at a time, or an agent could fill memory with streams on which it never finishes.
        notice = await self._greetings.serve(agent, read())
        if notice is None:
            return Dismiss(agent, "it sent no greeting", final=False)
        refusal = self._coordinator.greet(agent, notice, address)
        self.wake()
        return refusal

    async def _serve_stream(self, agent: int, context: CallContext) -> Dismiss:
        outgoing = self._streams[agent] = _Outgoing()
        self._emulation.open(agent)
        outgoing.put(b"")  # an empty order, which accepts the greeting and needs no answer
        reader = asyncio.create_task(self._read_reports(agent, outgoing, context))
        try:
            with suppress(*BROKEN):
                while isinstance(sent := await outgoing.get(), bytes):
                    await context.write(sent)
                return sent
            return Dismiss(agent, "its stream broke", final=False)
        finally:
            reader.cancel()
            if self._streams.get(agent) is outgoing:
                del self._streams[agent]
                self._coordinator.closed(agent)
                self.wake()

    async def _read_reports(self, agent: int, outgoing: _Outgoing, context: CallContext) -> None:
        while (notice := await self._read(context)) is not None:
            await self._emulation.receive(agent, notice)
            if self._streams.get(agent) is not outgoing:
                return
            accepted = self._coordinator.hear(agent, notice)
            del notice  # or a long one would stay in memory until the next has arrived
            self.wake()
            if not accepted:
                return  # it will be dismissed, and is not read meanwhile
        if self._streams.get(agent) is outgoing:
            outgoing.clear()
            outgoing.put(Dismiss(agent, "its stream closed", final=False))
            self._coordinator.closed(agent)
            self.wake()

    async def _read(self, context: CallContext) -> bytes | None:
        try:
            data = await context.read()
        except BROKEN:
            return None
        return data if isinstance(data, bytes) else None

    def _tick(self) -> None:
        """The barrier's deadline moves as reports come in, so it is polled."""
        self._coordinator.tick(self._clock())
        self.wake()
        period_s = min(TICK_S, self._coordinator.membership.timeouts.resolution_s)
        asyncio.get_running_loop().call_later(period_s, self._tick)
