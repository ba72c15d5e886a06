"""Drives the protocol core with the frames of real edges, and with a real clock."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from byzopt_agent.agent import Agent
from byzopt_agent.node.incoming import Incoming
from byzopt_agent.node.outgoing import Outgoing
from byzopt_agent.outbox import Send
from byzopt_model.bundle import AgentBundle
from byzopt_model.plugins.guard import PluginError
from byzopt_proto.identity import Identity
from byzopt_proto.wire_pb2 import Order, Roster

_SPARE_QUEUE_BYTES = 2**20
"""An edge queues the largest frames of all rounds that can be under way, and this much more."""

_REDIAL_S = 0.5
"""Where streams heal, a sender gets this long to open a broken one again."""


class Edges:
    def __init__(self, agent: Agent, bundle: AgentBundle, identity: Identity) -> None:
        self._agent, self._identity, timing = agent, identity, bundle.timing
        self._synchronous, per_round = bundle.algorithm.synchronous, timing.most_frames
        span = bundle.recovery.span if bundle.recovery else 1
        self._queue_bytes = _SPARE_QUEUE_BYTES + (span + 1) * per_round * timing.frame_bytes
        self._kept_rounds, grace_s = (span, _REDIAL_S) if bundle.recovery else (0, 0.0)
        listeners = self._receive, self._set_open
        self.incoming = Incoming(bundle.senders, per_round, *listeners, grace_s, span)
        self._outgoing: dict[int, Outgoing] = {}
        self._loop = asyncio.get_running_loop()
        self._idle: asyncio.Future[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._crashed = False

    async def connect(self, roster: Roster) -> dict[int, str]:
        """Open the streams, and say why any stayed shut."""
        if not roster.again:
            for to, address in roster.addresses.items():
                if to in self._outgoing:
                    self._outgoing[to].redial(address, resend=not self._synchronous)
                else:
                    sizes = self._queue_bytes, self._kept_rounds
                    self._outgoing[to] = Outgoing(to, address, self._identity, *sizes)
        if not self._synchronous:
            return {}  # its frames wait for their stream, and no deadline runs
        edges = {to: self._outgoing[to] for to in roster.addresses}
        with suppress(TimeoutError):
            async with asyncio.timeout(roster.limit_s):
                for edge in edges.values():
                    await edge.open.wait()
        return {to: edge.trouble for to, edge in edges.items() if not edge.open.is_set()}

    def obey(self, order: Order) -> asyncio.Future[None]:
        """Start on the order. The future is done after its last hop."""
        idle = self._idle = self._loop.create_future()
        self.incoming.refill(max(order.release.round, order.roster.round))
        for edge in self._outgoing.values():
            edge.next_round()
        if self._timer and order.release.deadline_s not in (0, self._agent.deadline_s):
            self._timer.cancel()
            self._timer = None
        self._drive(self._agent.obey, order)
        return idle

    def _receive(self, sender: int, data: bytes) -> None:
        self._drive(self._agent.receive, sender, data)

    def _set_open(self, sender: int, open: bool) -> None:
        self._drive(self._agent.set_open, sender, open)

    def _expire(self) -> None:
        self._timer = None
        self._drive(self._agent.expire)

    def _drive(self, event: Callable[..., list[Send]], *arguments: Any) -> None:
        if self._crashed:
            return
        now, idle = time.monotonic(), self._idle
        try:
            sends = event(*arguments, now)
        except PluginError as error:
            self._crash(error)
            return
        for receiver, frame, not_before in sends:
            if edge := self._outgoing.get(receiver):
                edge.send(frame, not_before)
        if self._agent.idle:
            if idle and not idle.done():
                idle.set_result(None)
        elif self._timer is None and (alarm := self._agent.alarm(now)) is not None:
            self._timer = self._loop.call_later(max(alarm - now, 1e-3), self._expire)

    def _crash(self, error: PluginError) -> None:
        """Close every edge, so that no neighbour waits out a deadline."""
        self._crashed = True
        for edge in self._outgoing.values():
            edge.close()
        if self._idle and not self._idle.done():
            self._idle.set_exception(error)
