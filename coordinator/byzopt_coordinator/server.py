"""The coordinator's gRPC service: carries orders out, and notices in to the barrier."""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress

import grpc
from google.protobuf.message import DecodeError

from byzopt_coordinator.conductor import Conductor
from byzopt_coordinator.cues import Dismiss
from byzopt_model.bundle import CoordinatorBundle
from byzopt_proto.channels import BROKEN, Context, caller
from byzopt_proto.wire_pb2 import Notice, Order

_LOOK_S = 0.25
"""How often an open barrier's deadline is looked at. It moves as reports come in."""

_ABSENCE_S = 1.0
"""After a longer gap between two looks, reports that came in time may still lie unread."""


class BarrierService:
    def __init__(self, conductor: Conductor, bundle: CoordinatorBundle) -> None:
        self._conductor, self._barrier, self._bundle = conductor, conductor.barrier, bundle
        self._vector_sizes = (0, bundle.goal.optimum.low.nbytes)
        self._cues: dict[int, asyncio.Queue[bytes | Dismiss]] = {}
        self._settled = asyncio.Event()
        self._watch(time.monotonic())

    async def ask(self, orders: Mapping[int, Order]) -> None:
        for agent, order in orders.items():
            if agent in self._cues:
                self._cues[agent].put_nowait(order.SerializeToString())
        while self._barrier.waiting:
            self._settled.clear()
            await self._settled.wait()

    def dismiss(self, dismissal: Dismiss) -> None:
        if cues := self._cues.pop(dismissal.agent, None):
            cues.put_nowait(dismissal)

    def dismiss_all(self) -> None:
        for agent in list(self._cues):
            self.dismiss(Dismiss(agent))

    def look(self) -> None:
        """The barrier may have changed."""
        if not self._barrier.waiting:
            self._settled.set()

    async def handle(self, _: object, context: Context) -> None:
        agent = caller(context)
        if agent is None:
            await context.abort(grpc.StatusCode.PERMISSION_DENIED, "only agents attend")
        greeting = await self._read(context)
        if not (greeting and self._barrier.wanted == "greeting" and agent in self._barrier.waiting):
            await context.abort(grpc.StatusCode.FAILED_PRECONDITION, "this agent is not awaited")
        cues = self._cues[agent] = asyncio.Queue()
        cues.put_nowait(b"")  # an empty order, which accepts the greeting and needs no answer
        self._hear(agent, greeting)
        why = None
        try:
            with suppress(*BROKEN):
                why = await self._converse(agent, cues, context)
        finally:
            if self._cues.get(agent) is cues:
                del self._cues[agent]
                self._conductor.roll.closed(agent)
                self.look()
        if why:
            await context.abort(grpc.StatusCode.ABORTED, why)

    async def _converse(
        self, agent: int, cues: asyncio.Queue[bytes | Dismiss], context: Context
    ) -> str | None:
        while isinstance(cue := await cues.get(), bytes):
            await context.write(cue)
            if cue:
                if (notice := await self._read(context)) is None:
                    return "its stream closed"
                self._hear(agent, notice)
        return cue.why

    async def _read(self, context: Context) -> Notice | None:
        with suppress(DecodeError, *BROKEN):
            if isinstance(data := await context.read(), bytes):
                return Notice.FromString(data)
        return None

    def _hear(self, agent: int, notice: Notice) -> None:
        report, agents, sizes = notice.report, len(self._bundle.agents), self._vector_sizes
        named = [*report.accused, *report.unused] if report.accused or report.unused else ()
        if (
            len(report.estimate) in sizes
            and len(report.base) in sizes
            and len(report.value) in sizes
            and all(other < agents for other in named)
        ):
            self._barrier.hear(agent, notice)
        else:
            self._barrier.lose(agent, "its report was malformed")
        self.look()

    def _watch(self, last: float) -> None:
        if (now := time.monotonic()) - last < _ABSENCE_S:
            self._barrier.expire(now)
            self.look()
        asyncio.get_running_loop().call_later(_LOOK_S, self._watch, now)
