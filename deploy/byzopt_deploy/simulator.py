"""The simulator: the agents' and the coordinator's own code, in one process, on a virtual clock.

Frames cross edges as the same bytes as on the wire. Computing takes no virtual time.
"""

import heapq
import math
import os
import threading
from collections.abc import Callable
from functools import cache
from itertools import count
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from byzopt_agent.assembly import assemble
from byzopt_agent.protocol.agent import Agent
from byzopt_agent.protocol.outlet import Send
from byzopt_coordinator.conductor import Conductor
from byzopt_coordinator.cues import Ask, Dismiss
from byzopt_coordinator.record.base import Record
from byzopt_coordinator.record.folder import FolderRecord
from byzopt_coordinator.result import Outcome
from byzopt_deploy.cluster import Cluster
from byzopt_deploy.launch import Launch
from byzopt_model.plugins.guard import PluginError
from byzopt_proto.wire_pb2 import Greeting, Notice, Order, Report

_ADDRESS = "simulated"


def run(launch: Launch) -> None:
    record = FolderRecord(launch.cluster.coordinator, launch.folder, launch.progress, launch.began)
    record.address = _ADDRESS
    Simulation(launch.cluster, record).run(launch.interrupted)


class Simulation:
    def __init__(self, cluster: Cluster, record: Record | None = None) -> None:
        self._bundles, self._now = cluster.agents, 0.0
        self.conductor = Conductor(cluster.coordinator, record or Record(), lambda: self._now, 60.0)
        self._barrier = self.conductor.barrier
        self._agents: dict[int, Agent] = {}
        self._busy: set[int] = set()
        self._timed: set[int] = set()
        self._events: list[tuple[float, int, int, Callable[..., list[Send]], tuple[Any, ...]]] = []
        self._serial = count()
        self._in_round = False

    def run(self, interrupted: threading.Event | None = None) -> Outcome:
        # One thread, as in an agent's process: the number of threads changes how BLAS rounds.
        with np.errstate(all="ignore"), _libraries().limit(limits=1):
            for cue in self.conductor.conduct():
                if interrupted and interrupted.is_set():
                    self.conductor.stop()
                elif isinstance(cue, Ask):
                    self._ask(cue)
                elif cue.why if isinstance(cue, Dismiss) else cue.verb == "kill":
                    self._remove(cue.agent)
        return self.conductor.outcome()

    def _assemble(self, index: int) -> Agent:
        return assemble(self._bundles[index])

    def _ask(self, cue: Ask) -> None:
        barrier, events = self._barrier, self._events
        if barrier.wanted == "greeting":
            for index in sorted(barrier.waiting):
                self._greet(index)
        self._in_round = any(order.HasField("release") for order in cue.orders.values())
        for index, order in cue.orders.items():
            delay_s = self._bundles[index].barrier_s[1] if self._in_round else 0.0
            self._schedule(self._now + delay_s, index, self._obey, order)
        while barrier.waiting:
            if not events or events[0][0] > self._now:
                self._now = min(events[0][0] if events else math.inf, barrier.deadline)
                barrier.expire(self._now)
            if events and events[0][0] <= self._now:
                _, _, index, happen, arguments = heapq.heappop(events)
                if index in self._agents:
                    self._handle(index, happen, arguments)

    def _schedule(
        self, moment: float, index: int, happen: Callable[..., list[Send]], *arguments: object
    ) -> None:
        heapq.heappush(self._events, (moment, next(self._serial), index, happen, arguments))

    def _handle(
        self, index: int, happen: Callable[..., list[Send]], arguments: tuple[Any, ...]
    ) -> None:
        agent = self._agents[index]
        try:
            for receiver, frame, arrival in happen(index, *arguments):
                self._schedule(arrival, receiver, self._receive, index, frame)
            if not agent.idle:
                if index not in self._timed:
                    self._timed.add(index)
                    self._schedule(agent.alarm(self._now), index, self._expire)
            elif index in self._busy:
                self._busy.remove(index)
                self._finish(index, agent)
        except PluginError as error:
            self._fail(index, str(error))

    def _greet(self, index: int) -> None:
        try:
            if index not in self._agents:
                self._agents[index] = self._assemble(index)
        except PluginError as error:
            self._barrier.lose(index, str(error))
        self._barrier.hear(index, Notice(greeting=Greeting(address=_ADDRESS, pid=os.getpid())))

    def _obey(self, index: int, order: Order) -> list[Send]:
        if order.HasField("leave"):
            return self._deliver(index, Report())
        for receiver in order.roster.addresses:
            if receiver in self._agents:  # its plugin may just have broken
                self._agents[receiver].inbox.set_open(index, True)
        self._busy.add(index)
        return self._agents[index].obey(order, self._now)

    def _receive(self, index: int, sender: int, frame: bytes) -> list[Send]:
        return self._agents[index].receive(sender, frame, self._now)

    def _expire(self, index: int) -> list[Send]:
        self._timed.discard(index)
        return self._agents[index].expire(self._now)

    def _closed(self, index: int, sender: int) -> list[Send]:
        return self._agents[index].closed(sender, self._now)

    def _finish(self, index: int, agent: Agent) -> None:
        agent.compute()
        delay_s = self._bundles[index].barrier_s[0] if self._in_round else 0.0
        self._schedule(self._now + delay_s, index, self._deliver, agent.report(0.0))

    def _deliver(self, index: int, report: Report) -> list[Send]:
        self._barrier.hear(index, Notice(report=report))
        return []

    def _fail(self, index: int, why: str) -> None:
        self._barrier.lose(index, why)
        self._remove(index)

    def _remove(self, index: int) -> None:
        """Its streams close behind the frames that are due by now."""
        if self._agents.pop(index, None):
            self._busy.discard(index)
            self._timed.discard(index)
            for receiver in self._bundles[index].links:
                self._schedule(self._now, receiver, self._closed, index)


@cache
def _libraries() -> Any:
    return ThreadpoolController()
