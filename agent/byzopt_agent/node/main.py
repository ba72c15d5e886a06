"""An agent's life as a process."""

import asyncio
import logging
import os
import time
from pathlib import Path

import numpy as np
import uvloop

from byzopt_agent.assembly import assemble
from byzopt_agent.node.attendance import attend
from byzopt_agent.node.edges import Edges
from byzopt_agent.protocol.agent import Agent
from byzopt_model.bundle import AgentBundle, Trimmed
from byzopt_model.bundle_folder import Endpoint, container_name, read_bundle
from byzopt_model.errors import RunError, ScenarioError
from byzopt_model.functions.terms import Formula
from byzopt_model.plugins.guard import ARITHMETIC_LIMIT_S, PluginError
from byzopt_proto.channels import EDGE, serve, sleep_until
from byzopt_proto.identity import Identity
from byzopt_proto.wire_pb2 import Greeting, Notice, Order, Report

_OVERSIZE = 2**16
"""A frame up to this far over the limit is just unreadable. A larger one costs its stream."""

_QUICK_S = 0.005
"""Slower arithmetic gets a thread, so that this round's last frames leave meanwhile."""

log = logging.getLogger(__name__)


def run_agent(folder: Path) -> None:
    """Be the agent whose bundle is in `folder`, until the run ends."""
    bundle, endpoint = read_bundle(folder, AgentBundle)
    with np.errstate(all="ignore"):
        uvloop.run(_live(bundle, endpoint, Identity.read(folder)))


async def _live(bundle: AgentBundle, endpoint: Endpoint, identity: Identity) -> None:
    try:
        node = _Node(assemble(bundle), bundle, identity)
    except (PluginError, ScenarioError) as error:
        failure = Notice(failure=str(error))
        await attend(endpoint, identity, failure, lambda _: asyncio.sleep(0, failure))
        raise RunError(str(error)) from error
    limit = bundle.timing.frame_bytes + _OVERSIZE
    server, port = await serve(EDGE, node.edges.incoming.handle, identity, endpoint.listen, limit)
    address = f"{endpoint.host}:{port}"
    log.info("agent %r listens at %s", bundle.name, address)
    greeting = Greeting(address=address, pid=os.getpid(), container=container_name())
    try:
        await attend(endpoint, identity, Notice(greeting=greeting), node.answer)
    finally:
        await server.stop(None)
    log.info("finished")


class _Node:
    def __init__(self, agent: Agent, bundle: AgentBundle, identity: Identity) -> None:
        self._agent, self.edges = agent, Edges(agent, bundle, identity)
        self._up_s, self._down_s = bundle.barrier_s
        plugins = [term.plugin for _, term in bundle.shares if isinstance(term, Formula)]
        plugins += [bundle.algorithm.filter] if isinstance(bundle.algorithm, Trimmed) else []
        self._unpredictable = any(":" in plugin.kind for plugin in plugins)
        self._slow = False
        self._unused: set[int] = set()

    async def answer(self, order: Order) -> Notice:
        try:
            if order.HasField("roster"):
                return await self._muster(order)
            if self._down_s:
                await sleep_until(time.monotonic() + self._down_s)
            notice = await self._work(order)
        except PluginError as error:
            log.error("%s", error, exc_info=error.__cause__)
            return Notice(failure=str(error))
        if self._agent.inbox.unused.keys() != self._unused:
            self._unused = set(self._agent.inbox.unused)
            log.info("round %d: not using agents %s", order.release.round, sorted(self._unused))
        if self._up_s:
            await sleep_until(time.monotonic() + self._up_s)
        return notice

    async def _muster(self, order: Order) -> Notice:
        unreachable = await self.edges.connect(order.roster)
        notice = Notice(report=Report()) if order.roster.again else await self._work(order)
        notice.report.unreachable.update(unreachable)
        notice.report.plugin_limit_s = ARITHMETIC_LIMIT_S if self._unpredictable else 0.0
        return notice

    async def _work(self, order: Order) -> Notice:
        await self.edges.obey(order)
        began, spent = time.monotonic(), time.process_time()
        if self._unpredictable or self._slow:
            await asyncio.to_thread(self._agent.compute)
        else:
            self._agent.compute()
        self._slow = time.process_time() - spent > _QUICK_S  # waiting for a core is not slowness
        return Notice(report=self._agent.report(time.monotonic() - began))
