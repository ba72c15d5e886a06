"""The simulator: the agents' and the coordinator's own code, in one process, on a virtual clock.

Frames cross edges as the same bytes as on the wire. Computing takes no virtual time.
"""

import heapq
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Mapping
from functools import cache
from itertools import count
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from byzopt_agent.agent import Agent
from byzopt_agent.assembly import assemble
from byzopt_agent.outbox import Send
from byzopt_coordinator.assembly import assemble_coordinator
from byzopt_coordinator.commands import Dismiss, Driver, SendOrders, Wait
from byzopt_coordinator.run_loop import Coordinator
from byzopt_coordinator.store.base import Store
from byzopt_coordinator.store.folder import FolderStore
from byzopt_deploy.launch import Launch
from byzopt_formats.runs.result import RunResult
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.plugins.guard import PluginError
from byzopt_planner.bundles import Cluster
from byzopt_proto.wire_pb2 import Greeting, Notice, Order, Report

_ADDRESS = "simulated"
_STARTUP_S = 60.0


def run(launch: Launch) -> None:
    store = FolderStore(launch.cluster.coordinator, launch.folder, launch.progress, launch.began)
    store.address = _ADDRESS
    Simulation(launch.cluster, store).run(launch.interrupted)


class Simulation:
    def __init__(self, cluster: Cluster, store: Store | None = None) -> None:
        self._bundles, self._now = cluster.agents, 0.0
        driver = Driver(lambda: self._now, _STARTUP_S, simulated=True)
        self.coordinator = self._assemble_coordinator(cluster.coordinator, store or Store(), driver)
        self._agents: dict[int, Agent] = {}
        self._streams: dict[int, CoordinatorStream] = {}
        self._alarms: dict[int, int] = {}
        """The number of each agent's timer, if it has one."""
        self._events: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._serial = count()

    def run(self, interrupted: threading.Event | None = None) -> RunResult:
        # One thread, as in an agent's process: the number of threads changes how BLAS rounds.
        with np.errstate(all="ignore"), _libraries().limit(limits=1):
            for index in range(len(self._bundles)):
                self._start(index)
            for command in self.coordinator.commands():
                if interrupted and interrupted.is_set():
                    self.coordinator.interrupt()
                elif isinstance(command, SendOrders):
                    self._send(command.orders)
                elif isinstance(command, Wait):
                    self._wait()
                elif isinstance(command, Dismiss):
                    self._dismiss(command)
                elif command.verb == "kill":
                    self._remove(command.agent)
                elif command.verb == "start":
                    self._start(command.agent)
                elif command.verb in ("resume", "rejoin"):
                    self._schedule(self._now, command.agent, self._greet)
        return self.coordinator.result()

    def _assemble_coordinator(
        self, bundle: CoordinatorBundle, store: Store, driver: Driver
    ) -> Coordinator:
        return assemble_coordinator(bundle, store, driver)

    def _assemble(self, index: int) -> Agent:
        return assemble(self._bundles[index])

    def _send(self, orders: Mapping[int, Order]) -> None:
        for index, order in orders.items():
            if stream := self._streams.get(index):
                due = stream.arrival(self._now, self._delays(index, order)[1])
                self._schedule(due, index, self._queue, stream, order)

    def _wait(self) -> None:
        barrier = self.coordinator.barrier
        events = self._events
        while not barrier.settled:
            if not events or events[0][0] > self._now:
                deadline = barrier.deadline
                self._now = max(self._now, min(events[0][0] if events else math.inf, deadline))
                if self._now >= deadline:
                    barrier.expire(self._now)
            if events and events[0][0] <= self._now:
                _, _, happen, arguments = heapq.heappop(events)
                happen(*arguments)

    def _schedule(
        self, moment: float, index: int, happen: Callable[..., list[Send]], *arguments: object
    ) -> None:
        """Something that happens to one agent, if it is still there."""
        event = moment, next(self._serial), self._handle, (index, happen, arguments)
        heapq.heappush(self._events, event)

    def _handle(
        self, index: int, happen: Callable[..., list[Send]], arguments: tuple[Any, ...]
    ) -> None:
        try:
            if agent := self._agents.get(index):
                self._follow(index, agent, happen(index, *arguments))
        except PluginError as error:
            self._fail(index, str(error))

    def _carry(self, sender: int, sends: list[Send]) -> None:
        """Frames that arrive at the same moment. Most change nothing yet."""
        agents, now = self._agents, self._now
        for index, frame, _ in sends:
            try:
                agent = agents.get(index)
                if agent and ((onward := agent.receive(sender, frame, now)) or agent.idle):
                    self._follow(index, agent, onward)
            except PluginError as error:
                self._fail(index, str(error))

    def _follow(self, index: int, agent: Agent, sends: list[Send]) -> None:
        """Sends an agent's frames, and sets its timer or has it report."""
        due: float | None = None
        together: list[Send] = []
        for send in sends:
            if send[2] != due:
                due, together = send[2], []
                event = due, next(self._serial), self._carry, (index, together)
                heapq.heappush(self._events, event)
            together.append(send)
        if not agent.idle:
            if index not in self._alarms and (alarm := agent.alarm(self._now)) is not None:
                self._alarms[index] = number = next(self._serial)
                self._schedule(alarm, index, self._expire, number)
        elif (stream := self._streams.get(index)) and stream.obeying:
            self._finish(index, agent, stream, stream.obeying)

    def _start(self, index: int) -> None:
        try:
            self._agents[index] = self._assemble(index)
        except PluginError as error:
            self._fail(index, str(error))
        self._schedule(self._now, index, self._greet)

    def _greet(self, index: int) -> list[Send]:
        agent = self._agents[index]
        told = agent.outbox.notify(Notice(greeting=Greeting(pid=os.getpid(), fresh=agent.fresh)))
        if (refusal := self.coordinator.greet(index, told, lambda _: _ADDRESS)) is None:
            self._streams[index] = CoordinatorStream()
        elif refusal.final:
            self._fail(index, refusal.why or "")
        return []

    def _dismiss(self, dismissal: Dismiss) -> None:
        self._streams.pop(dismissal.agent, None)
        if dismissal.why and dismissal.final:
            self._remove(dismissal.agent)
        elif dismissal.why:
            again_s = 2 * sum(self._bundles[dismissal.agent].barrier_s)
            self._schedule(self._now + again_s, dismissal.agent, self._greet)

    def _queue(
        self, index: int, stream: "CoordinatorStream", order: Order | None = None
    ) -> list[Send]:
        """An agent takes its next order once it has answered the last."""
        if order:
            stream.orders.append(order)
        if stream is not self._streams.get(index) or stream.obeying or not stream.orders:
            return []
        order, agent = stream.orders.popleft(), self._agents[index]
        if order.HasField("leave"):
            self._answer(index, stream, order, Report())
            return []
        for receiver in order.roster.addresses:
            if receiver in self._agents:  # its plugin may just have broken
                self._agents[receiver].set_open(index, True, self._now)
        if order.release.deadline_s not in (0, agent.deadline_s):
            self._alarms.pop(index, None)
        stream.obeying = order
        return agent.obey(order, self._now)

    def _expire(self, index: int, number: int) -> list[Send]:
        if self._alarms.get(index) != number:
            return []
        del self._alarms[index]
        return self._agents[index].expire(self._now)

    def _closed(self, index: int, sender: int) -> list[Send]:
        return self._agents[index].set_open(sender, False, self._now)

    def _finish(self, index: int, agent: Agent, stream: "CoordinatorStream", order: Order) -> None:
        stream.obeying = None
        agent.compute()
        self._answer(index, stream, order, agent.report(0.0))

    def _answer(
        self, index: int, stream: "CoordinatorStream", order: Order, report: Report
    ) -> None:
        told = self._agents[index].outbox.notify(Notice(report=report))
        due = stream.answered = max(stream.answered, self._now + self._delays(index, order)[0])
        self._schedule(due, index, self._deliver, stream, told)
        if stream.orders:
            self._schedule(self._now, index, self._queue, stream)

    def _deliver(self, index: int, stream: "CoordinatorStream", told: Notice | bytes) -> list[Send]:
        if stream is self._streams.get(index):
            self.coordinator.hear(index, told)
        return []

    def _delays(self, index: int, order: Order) -> tuple[float, float]:
        """To the coordinator and from it. Only rounds take time."""
        return self._bundles[index].barrier_s if order.HasField("release") else (0.0, 0.0)

    def _fail(self, index: int, why: str) -> None:
        self.coordinator.exited(index, why)
        self._remove(index)

    def _remove(self, index: int) -> None:
        """Its streams close behind the frames that are due by now."""
        self._streams.pop(index, None)
        if self._agents.pop(index, None):
            self._alarms.pop(index, None)
            for receiver in self._bundles[index].links:
                self._schedule(self._now, receiver, self._closed, index)


class CoordinatorStream:
    """Between an agent and the coordinator. Nothing on it overtakes anything else."""

    def __init__(self) -> None:
        self.orders: deque[Order] = deque()
        self.obeying: Order | None = None
        self.asked = self.answered = 0.0

    def arrival(self, now: float, delay_s: float) -> float:
        self.asked = max(self.asked, now + delay_s)
        return self.asked


@cache
def _libraries() -> Any:
    return ThreadpoolController()
