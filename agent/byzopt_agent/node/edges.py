"""Drives the protocol core with the frames of real edges, and with a real clock."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from byzopt_agent.agent import Agent
from byzopt_agent.node.faults import Faults, Link
from byzopt_agent.node.incoming import Incoming
from byzopt_agent.node.outgoing import Outgoing
from byzopt_agent.outbox import Send
from byzopt_agent.rounds import TimedAgent
from byzopt_algorithms.protocol import Work
from byzopt_model.bundle import AgentBundle
from byzopt_model.faults import RECONNECT_GRACE_S
from byzopt_model.network.real_time import DownlinkGate
from byzopt_model.plugins.guard import PluginError
from byzopt_proto.identity import Identity
from byzopt_proto.wire_pb2 import Order, Roster

_SPARE_QUEUE_BYTES = 2**20
"""An edge's queue holds the largest frames of all rounds in flight, plus this many bytes."""


class Edges:
    def __init__(
        self,
        agent: Agent,
        bundle: AgentBundle,
        identity: Identity,
        faults: Faults,
        gate: DownlinkGate | None,
    ) -> None:
        self._agent = agent
        self._index = bundle.index
        self._faults = faults
        self._identity = identity
        timing = bundle.timing
        self._synchronous = bundle.algorithm.synchronous
        per_round = timing.max_frames
        span = bundle.recovery.span if bundle.recovery else 1
        self._queue_bytes = _SPARE_QUEUE_BYTES + (span + 1) * per_round * timing.frame_bytes
        self._resend_rounds = span if bundle.recovery else 0
        grace_s = RECONNECT_GRACE_S if bundle.recovery else 0.0
        self.incoming = Incoming(
            bundle.senders, per_round, self._receive, self._set_open, grace_s, span, gate
        )
        self._outgoing: dict[int, Outgoing] = {}
        self._loop = asyncio.get_running_loop()
        self._idle: asyncio.Future[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._crashed = False
        self._work: asyncio.Future[None] | None = None
        if isinstance(agent, TimedAgent):
            agent.offload = partial(self._offload, agent)

    async def connect(self, roster: Roster) -> dict[int, str]:
        """Open the outgoing streams. Returns the error of each that did not open, by receiver."""
        if not roster.again:
            for to, address in roster.addresses.items():
                if to in self._outgoing:
                    self._outgoing[to].redial(address, resend=not self._synchronous)
                else:
                    link = Link(self._faults, self._index, to)
                    self._outgoing[to] = Outgoing(
                        to, address, self._identity, self._queue_bytes, link, self._resend_rounds
                    )
        if not self._synchronous:
            return {}  # frames queue until their stream opens, and no deadline runs
        edges = {to: self._outgoing[to] for to in roster.addresses}
        with suppress(TimeoutError):
            async with asyncio.timeout(roster.limit_s):
                for edge in edges.values():
                    await edge.open.wait()
        return {to: edge.last_error for to, edge in edges.items() if not edge.open.is_set()}

    async def await_work(self) -> None:
        """A thread cannot be cancelled, and the next order must not touch what it works on."""
        while self._work:
            await asyncio.wait([self._work])

    def execute(self, order: Order) -> asyncio.Future[None]:
        """Start executing the order. The future completes after its last hop."""
        idle = self._loop.create_future()
        self._idle = idle
        self.incoming.refill(max(order.release.round, order.roster.round))
        for edge in self._outgoing.values():
            edge.next_round()
        if order.release.deadline_s not in (0, self._agent.deadline_s):
            self._cancel_timer()
        self._drive(self._agent.execute, order)
        return idle

    def _receive(self, sender: int, data: bytes) -> None:
        self._drive(self._agent.receive, sender, data)

    def _set_open(self, sender: int, open: bool) -> None:
        self._drive(self._agent.set_open, sender, open)

    def _offload(self, agent: TimedAgent, work: Work) -> None:
        def finish(now: float) -> list[Send]:
            done.result()  # which raises if the plugin failed
            return agent.finish_work(now)

        def on_done(_: object) -> None:
            self._work = None
            self._cancel_timer()  # the next deadline may be nearer than it assumed
            self._drive(finish)

        done = self._loop.run_in_executor(None, work.run)
        done.add_done_callback(on_done)
        self._work = done

    def _cancel_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _expire(self) -> None:
        self._timer = None
        self._drive(self._agent.expire)

    def _drive(self, event: Callable[..., list[Send]], *arguments: Any) -> None:
        if self._crashed:
            return
        now = time.monotonic()
        idle = self._idle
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
        elif self._timer is None:
            wake_at = self._agent.next_timeout(now)
            if wake_at is not None:
                self._timer = self._loop.call_later(max(wake_at - now, 1e-3), self._expire)

    def _crash(self, error: PluginError) -> None:
        """Close every edge, so that no neighbour waits until a deadline."""
        self._crashed = True
        for edge in self._outgoing.values():
            edge.close()
        if self._idle and not self._idle.done():
            self._idle.set_exception(error)
