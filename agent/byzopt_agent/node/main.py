"""The entry point of an agent's process."""

import asyncio
import math
import os
import time
from pathlib import Path

import numpy as np
import uvloop

from byzopt_agent.agent import Agent
from byzopt_agent.assembly import assemble
from byzopt_agent.node.barrier_stream import Emulation
from byzopt_agent.node.coordinator_client import CoordinatorClient
from byzopt_agent.node.edges import Edges
from byzopt_agent.node.faults import FaultControlClient, Faults
from byzopt_agent.node.journal import Journal
from byzopt_model.allocator import reuse_memory
from byzopt_model.bundle import AgentBundle
from byzopt_model.bundle_folder import Endpoint, container_name, explain_start_failure, read_bundle
from byzopt_model.errors import RunError, ScenarioError
from byzopt_model.faults import Crash
from byzopt_model.health import keep_touching
from byzopt_model.logs import log_error, log_event
from byzopt_model.network.host import EmulatedHost
from byzopt_model.plugins.guard import PluginError
from byzopt_proto.channels import EDGE, serve, sleep_until
from byzopt_proto.identity import Identity
from byzopt_proto.loopback import check_loopback
from byzopt_proto.wire_pb2 import Greeting, Notice, Order, Report

_OVERSIZE_BYTES = 2**16
"""A frame up to this far over the limit counts as unreadable. A larger one closes its stream."""

_INLINE_COMPUTE_S = 0.005
"""A slower computation runs on a thread, so that the round's last frames are sent meanwhile."""


def run_agent(folder: Path, crash: Crash) -> None:
    """Run the agent whose bundle is in `folder`, until the run ends."""
    bundle, endpoint = read_bundle(folder, AgentBundle)
    reuse_memory(bundle.start.size)
    with np.errstate(all="ignore"):
        uvloop.run(_run(bundle, endpoint, Identity.read(folder), crash))


async def _run(bundle: AgentBundle, endpoint: Endpoint, identity: Identity, crash: Crash) -> None:
    check_loopback(endpoint.coordinator)
    faults = Faults(bundle.index, crash)
    with FaultControlClient(faults, bundle, identity, endpoint.coordinator):
        faults.impose()  # a process that has restarted itself stays down until that heals
        await _take_part(bundle, endpoint, identity, faults)


async def _take_part(
    bundle: AgentBundle, endpoint: Endpoint, identity: Identity, faults: Faults
) -> None:
    try:
        node = _Node(assemble(bundle), bundle, identity, faults)
    except (PluginError, ScenarioError) as error:
        emulation = Emulation(bundle, EmulatedHost(bundle.host, bundle.index))
        cause = explain_start_failure(error, Path(bundle.folder))
        failed = _FailedNode(cause)
        await CoordinatorClient(bundle, endpoint, identity, failed, faults, emulation).serve()
        raise RunError(cause) from error
    limit = bundle.timing.frame_bytes + _OVERSIZE_BYTES
    handle = node.edges.incoming.handle
    server, node.port = await serve({EDGE: handle}, identity, endpoint.listen, limit)
    address = f"{endpoint.host}:{node.port}"
    message = f"agent {bundle.name!r} listens at {address}"
    log_event("listening", message, agent=bundle.name, address=address)
    keep_touching(endpoint.health_file)
    try:
        await CoordinatorClient(bundle, endpoint, identity, node, faults, node.emulation).serve()
    finally:
        await server.stop(None)
    log_event("finished", "finished")


class _FailedNode:
    """An agent whose plugin has failed. It answers everything with that failure."""

    def __init__(self, error: Exception | str) -> None:
        self._notice = Notice(failure=str(error)).SerializeToString()

    def greeting(self) -> bytes:
        return self._notice

    async def answer(self, order: Order) -> bytes:
        return self._notice


class _Node:
    def __init__(
        self, agent: Agent, bundle: AgentBundle, identity: Identity, faults: Faults
    ) -> None:
        self._agent = agent
        self.emulation = Emulation(bundle, agent.outbox.host)
        self.edges = Edges(agent, bundle, identity, faults, self.emulation.gate)
        self._least_compute_s = bundle.host.compute_s
        self.port = 0
        self._has_plugins = bundle.plugin_limit_s > 0
        self._slow = False
        self._compute_s = math.inf
        self._computing: asyncio.Future[None] | None = None
        self._journal = Journal(bundle.agents)

    def greeting(self) -> bytes:
        fresh = self._agent.fresh
        container = container_name()
        greeting = Greeting(port=self.port, pid=os.getpid(), container=container, fresh=fresh)
        try:
            return self._encoded(Notice(greeting=greeting))
        except PluginError as error:
            return _FailedNode(error).greeting()

    async def answer(self, order: Order) -> bytes:
        try:
            if self._computing:  # left over from an order whose stream broke
                await self._finish_computing(self._computing)
            if order.HasField("snapshot"):
                return self._agent.snapshot().SerializeToString()
            if order.HasField("release"):
                report = await self._execute(order)
                self._journal.finished(order.release.round, report)
            elif order.HasField("roster"):
                report = await self._connect(order)
                self._journal.connected(order.roster, report)
            else:
                report = Report()
            return self._encoded(Notice(report=report))
        except PluginError as error:
            log_error(error, error.__cause__)
            return _FailedNode(error).greeting()

    async def _connect(self, order: Order) -> Report:
        unreachable = await self.edges.connect(order.roster)
        report = Report() if order.roster.again else await self._execute(order)
        report.unreachable.update(unreachable)
        return report

    async def _execute(self, order: Order) -> Report:
        await self.edges.await_work()  # left over from an order whose stream broke
        await self.edges.execute(order)
        started = time.monotonic()
        # CPU time excludes waiting for a core. It is costly to read, so only after a slow round.
        cpu_started = time.process_time() if self._compute_s > _INLINE_COMPUTE_S else None
        if self._has_plugins or self._slow:
            self._computing = asyncio.ensure_future(asyncio.to_thread(self._agent.compute))
            await self._finish_computing(self._computing)
        else:
            self._agent.compute()
        self._compute_s = time.monotonic() - started
        self._slow = (
            cpu_started is not None and time.process_time() - cpu_started > _INLINE_COMPUTE_S
        )
        if order.HasField("release") and self._least_compute_s > self._compute_s:
            await sleep_until(started + self._least_compute_s)
            return self._agent.report(self._least_compute_s)
        return self._agent.report(self._compute_s)

    async def _finish_computing(self, computing: asyncio.Future[None]) -> None:
        """A thread cannot be cancelled, and the next order must not touch what it works on."""
        await asyncio.shield(computing)
        self._computing = None

    def _encoded(self, notice: Notice) -> bytes:
        message = self._agent.outbox.notify(notice)
        return message if isinstance(message, bytes) else message.SerializeToString()
