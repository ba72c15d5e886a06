"""The simulator: the agents' and the coordinator's own code, in one process, on a virtual clock.

Frames cross edges as the same bytes as on the wire.
Computing takes only the virtual time that the scenario gives it.
"""

import math
import os
import threading
from collections.abc import Callable, Collection, Mapping
from functools import cache, partial
from itertools import count
from typing import Any

import numpy as np
from msgspec import structs
from threadpoolctl import ThreadpoolController

from byzopt_agent.agent import Agent
from byzopt_agent.assembly import assemble
from byzopt_agent.frames import parse
from byzopt_agent.outbox import Send
from byzopt_agent.rounds import TimedAgent
from byzopt_algorithms.broadcast.ideal import is_ideal
from byzopt_algorithms.invariants import Breach
from byzopt_algorithms.protocol import HopMessages
from byzopt_coordinator.assembly import assemble_coordinator
from byzopt_coordinator.commands import Dismiss, Driver, SendOrders, Wait
from byzopt_coordinator.commit import Attempt, Reports
from byzopt_coordinator.control import Act
from byzopt_coordinator.replay import Record
from byzopt_coordinator.run_loop import Coordinator
from byzopt_coordinator.store.base import Store
from byzopt_deploy.sim.board import Board
from byzopt_deploy.sim.clock import Clock
from byzopt_deploy.sim.hosts import CoordinatorStream, Hosts
from byzopt_deploy.sim.inspector import Inspector
from byzopt_formats.runs import layout
from byzopt_formats.runs.result import RunResult, Violation
from byzopt_model.bundle import AgentBundle, CoordinatorBundle
from byzopt_model.faults import THE_COORDINATOR
from byzopt_model.network.downlink import Deliver
from byzopt_model.network.links import EmulatedLink
from byzopt_model.plugins.guard import PluginError
from byzopt_model.sharing import sharing
from byzopt_planner.bundles import Cluster
from byzopt_proto.emulation import draw_key, notice_size, order_size
from byzopt_proto.wire_pb2 import Greeting, Notice, Order, Report, Roster

_STARTUP_S = 60.0


class Simulation:
    def __init__(
        self,
        cluster: Cluster,
        store: Store | None = None,
        record: Record | None = None,
        simulated: bool = True,
    ) -> None:
        """For a replay: the `record` of a run with recovery, and whether it was `simulated`."""
        self.assemble: Callable[[AgentBundle], Agent] = assemble
        """Builds an agent, each time that it starts. A trace puts its observer here."""
        self.on_schedule: Callable[[], None] = lambda: None
        """Called for each order, report and timer. It may raise, to end an endless loop."""
        self.on_restart: Callable[[], None] = lambda: None
        """Called when a fault has replaced `coordinator`."""
        self.violation: Violation | None = None
        """The inspector's first finding. In the replay of a real run, it ends nothing."""
        cluster = _without_work_time(cluster)
        self._inspector = Inspector(cluster)
        self._bundles = cluster.agents
        self._clock = Clock()
        self._hosts = Hosts(self._clock, cluster.coordinator)
        self._counts_bytes = cluster.coordinator.counts_bytes
        self._driver = Driver(
            lambda: self._clock.now,
            _STARTUP_S,
            simulated=simulated,
            has_frames_in_flight=self._has_frames_in_flight,
            runs_adversary=self._runs_adversary,
            has_stray_frames=lambda: self._has_stray_frame,
            inspect=self._inspect,
            # A snapshot then takes time, so this machine's speed must not decide when.
            checkpoints_by_clock=self._counts_bytes,
        )
        self.coordinator = self._assemble_coordinator(cluster.coordinator, store or Store(), record)
        self._agents: dict[int, Agent] = {}
        self._streams: dict[int, CoordinatorStream] = {}
        self._timers: dict[int, int] = {}
        """The serial number of each agent's pending timer, if it has one."""
        self._serial = count()
        self._board = Board(self._answer_post) if is_ideal(cluster.agents[0].plugins) else None
        self._has_stray_frame = False
        """Whether a frame has reached an agent between rounds, since the latest orders."""

    def run(self, interrupted: threading.Event | None = None) -> RunResult:
        # One thread, as in an agent's process: the number of threads changes how BLAS rounds.
        with np.errstate(all="ignore"), _thread_pools().limit(limits=1), sharing():
            for index in range(len(self._bundles)):
                self._start(index)
            self._drive(interrupted)
        return self.coordinator.result()

    def _drive(self, interrupted: threading.Event | None) -> None:
        for command in self.coordinator.commands():
            if interrupted and interrupted.is_set():
                self.coordinator.interrupt()
            elif isinstance(command, SendOrders):
                self._send(command.orders)
            elif isinstance(command, Wait):
                self._wait()
            elif isinstance(command, Dismiss):
                self._dismiss(command)
            elif isinstance(command, Act):
                self._act(command)
            else:
                self._impose()

    def _act(self, act: Act) -> None:
        if act.verb == "kill":
            self._remove(act.agent)
        elif act.verb == "start":
            self._start(act.agent)
        elif act.verb in ("resume", "rejoin"):
            self._schedule(self._clock.now, act.agent, self._greet)

    def _impose(self) -> None:
        raise AssertionError("a run with unannounced faults needs a FaultySimulation")

    def _assemble_coordinator(
        self, bundle: CoordinatorBundle, store: Store, record: Record | None
    ) -> Coordinator:
        return assemble_coordinator(bundle, store, self._driver, record)

    def _assemble(self, index: int) -> Agent:
        agent = self.assemble(self._bundles[index])
        if self._board and isinstance(agent, TimedAgent):
            agent.post = partial(self._board.post, index)
        return agent

    def _inspect(
        self, attempt: Attempt, in_sync: Reports, distrusted: Collection[int] | None
    ) -> Breach | None:
        breach = self._inspector.inspect(attempt, in_sync, distrusted)
        if breach and not self.violation:
            names = self.coordinator.bundle.names_of(breach.agents)
            self.violation = Violation(attempt.round, names, breach.what)
        return breach if self._driver.simulated else None

    def _has_frames_in_flight(self) -> bool:
        """Those of an earlier epoch do not count, since they will be dropped."""
        if self._hosts.has_waiting:
            return True
        frames = (parse(data) for _, _, batch in self._in_flight() for _, data, _ in batch)
        return not all(each and 0 < each.epoch < self.coordinator.transfer.epoch for each in frames)

    def _in_flight(self) -> list[tuple[float, int, list[Send]]]:
        """Each batch of frames, after when it is due and its sender, in the order of arrival."""
        events = sorted(event for event in self._clock.events if event[2] == self._carry)
        return [(due, sender, batch) for due, _, _, (sender, batch) in events]

    def _drop_in_flight(self, sender: int, roster: Roster) -> None:
        """A fresh stream carries nothing that was sent on the one before."""
        for _, source, batch in self._in_flight():
            if source == sender:
                batch[:] = [send for send in batch if send[0] not in roster.addresses]
        for receiver in sorted(roster.addresses):
            self._hosts.drop(sender, receiver)

    def _forget_earlier_frames(self, sender: int, roster: Roster) -> None:
        """Of an agent that returns. No record says how many of them a fault let through.

        Only a Byzantine agent's can matter, since it alone sends frames for later rounds.
        """
        if roster.sync and not roster.resume:
            for receiver in roster.addresses:
                if isinstance(agent := self._agents.get(receiver), TimedAgent):
                    agent.inbox.forget(sender)

    def _runs_adversary(self, index: int) -> bool:
        return index in self._agents and self._bundles[index].corruption is not None

    def _send(self, orders: Mapping[int, Order]) -> None:
        self._has_stray_frame = False
        elapsed_s = self.coordinator.events.elapsed_s
        self._hosts.set_clock(THE_COORDINATOR, elapsed_s)
        if self._board and any(order.HasField("release") for order in orders.values()):
            self._board.begin(orders.keys() & self._streams.keys())
        for index, order in orders.items():
            if stream := self._streams.get(index):
                self._hosts.set_clock(index, elapsed_s)
                size = order_size(order) if self._counts_bytes else 0
                deliver = partial(self._handle, index, self._queue, (stream, order))
                self._transmit(stream.down, order, THE_COORDINATOR, index, size, deliver)

    def _wait(self) -> None:
        barrier = self.coordinator.barrier
        clock = self._clock
        events = clock.events
        while not barrier.settled:
            if not events or events[0][0] > clock.now:
                deadline = barrier.deadline
                next_event = events[0][0] if events else math.inf
                clock.now = max(clock.now, min(next_event, deadline))
                if clock.now >= deadline:
                    barrier.expire(clock.now)
            if events and events[0][0] <= clock.now:
                clock.step()

    def _schedule(
        self, moment: float, index: int, action: Callable[..., list[Send]], *arguments: object
    ) -> None:
        """Schedule an action for one agent. It is skipped if the agent has been removed by then."""
        self.on_schedule()
        self._clock.call_at(moment, self._handle, index, action, arguments)

    def _handle(
        self, index: int, action: Callable[..., list[Send]], arguments: tuple[Any, ...]
    ) -> None:
        try:
            if agent := self._agents.get(index):
                self._dispatch(index, agent, action(index, *arguments))
        except PluginError as error:
            self._fail(index, str(error))

    def _carry(self, sender: int, sends: list[Send]) -> None:
        """These frames reach the end of their edges at the same time."""
        if not self._hosts.downlinks:
            self._receive(sender, sends)
            return
        for send in sends:
            receiver, frame, _ = send
            self._hosts.pass_downlink(
                sender, receiver, len(frame), partial(self._receive, sender, [send])
            )

    def _receive(self, sender: int, sends: list[Send]) -> None:
        """Most frames trigger nothing yet."""
        agents = self._agents
        now = self._clock.now
        for index, frame, _ in sends:
            try:
                agent = agents.get(index)
                if not agent:
                    continue
                outgoing = agent.receive(sender, frame, now)
                if outgoing or agent.idle:
                    stream = self._streams.get(index)
                    self._has_stray_frame |= bool(stream and not stream.current_order)
                    self._dispatch(index, agent, outgoing)
            except PluginError as error:
                self._fail(index, str(error))

    def _dispatch(self, index: int, agent: Agent, sends: list[Send]) -> None:
        """Sends an agent's frames, and sets its timer or has it report."""
        due: float | None = None
        batch: list[Send] = []
        for send in sends:
            if send[2] != due:
                due = send[2]
                batch = []
                self._clock.call_at(due, self._carry, index, batch)
            batch.append(send)
        if not agent.idle:
            next_timeout = None if index in self._timers else agent.next_timeout(self._clock.now)
            if next_timeout is not None:
                number = next(self._serial)
                self._timers[index] = number
                self._schedule(next_timeout, index, self._expire, number)
            return
        stream = self._streams.get(index)
        if stream and stream.current_order:
            self._complete_order(index, agent, stream, stream.current_order)

    def _start(self, index: int) -> None:
        try:
            self._agents[index] = self._assemble(index)
            self._hosts.attach(index, self._agents[index].outbox.host)
        except PluginError as error:
            self._fail(index, str(error))
        self._schedule(self._clock.now, index, self._greet)

    def _greet(self, index: int) -> list[Send]:
        agent = self._agents[index]
        notice = agent.outbox.notify(Notice(greeting=Greeting(pid=os.getpid(), fresh=agent.fresh)))
        refusal = self.coordinator.greet(index, notice, lambda _: layout.SIMULATED)
        if refusal is None:
            self._streams[index] = self._hosts.connect(self._bundles[index])
        elif refusal.final:
            self._fail(index, refusal.why or "")
        return []

    def _dismiss(self, dismissal: Dismiss) -> None:
        self._streams.pop(dismissal.agent, None)
        if dismissal.why and dismissal.final:
            self._remove(dismissal.agent)
        elif dismissal.why:
            up = self._bundles[dismissal.agent].to_coordinator
            down = self.coordinator.bundle.links[dismissal.agent]
            reconnect_s = 2 * (up.delay_s + down.delay_s)
            self._schedule(self._clock.now + reconnect_s, dismissal.agent, self._greet)

    def _queue(
        self, index: int, stream: CoordinatorStream, order: Order | None = None
    ) -> list[Send]:
        """An agent takes its next order once it has answered the last."""
        if order:
            stream.orders.append(order)
        is_busy = stream.current_order or stream.is_computing
        if stream is not self._streams.get(index) or is_busy or not stream.orders:
            return []
        return self._take(index, stream, stream.orders.popleft())

    def _take(self, index: int, stream: CoordinatorStream, order: Order) -> list[Send]:
        agent = self._agents[index]
        if order.HasField("leave") or order.roster.again:
            self._send_report(index, stream, order, Report())
            return []
        if order.HasField("snapshot"):
            self._send_notice(index, stream, order, agent.snapshot())
            return []
        self._open_edges(index, order.roster)
        if order.release.deadline_s not in (0, agent.deadline_s):
            self._timers.pop(index, None)
        stream.current_order = order
        return agent.execute(order, self._clock.now)

    def _open_edges(self, index: int, roster: Roster) -> None:
        for receiver in roster.addresses:
            if receiver in self._agents:  # its plugin may just have failed
                self._agents[receiver].set_open(index, True, self._clock.now)

    def _expire(self, index: int, number: int) -> list[Send]:
        if self._timers.get(index) != number:
            return []
        del self._timers[index]
        return self._agents[index].expire(self._clock.now)

    def _answer_post(self, index: int, received: HopMessages, last: int) -> None:
        self._schedule(self._clock.now, index, self._finish_post, received, last)

    def _finish_post(self, index: int, received: HopMessages, last: int) -> list[Send]:
        agent = self._agents[index]
        assert isinstance(agent, TimedAgent)
        return agent.finish_post(received, last, self._clock.now)

    def _withdraw(self, index: int) -> None:
        if self._board:
            self._board.withdraw(index)

    def _note_edge(self, index: int, sender: int, is_open: bool) -> list[Send]:
        return self._agents[index].set_open(sender, is_open, self._clock.now)

    def _complete_order(
        self, index: int, agent: Agent, stream: CoordinatorStream, order: Order
    ) -> None:
        stream.current_order = None
        compute_s = 0.0
        if order.HasField("release"):
            self._inspector.compute(index, agent, order.release.round)
            compute_s = self._bundles[index].host.compute_s
        else:
            agent.compute()
        self._send_report(index, stream, order, agent.report(compute_s))

    def _send_report(
        self, index: int, stream: CoordinatorStream, order: Order, report: Report
    ) -> None:
        notice = self._agents[index].outbox.notify(Notice(report=report))
        if report.compute_s:
            stream.is_computing = True
            done = self._clock.now + report.compute_s
            self._schedule(done, index, self._finish_computing, stream, order, notice)
        else:
            self._send_notice(index, stream, order, notice)

    def _finish_computing(
        self, index: int, stream: CoordinatorStream, order: Order, notice: Notice | bytes
    ) -> list[Send]:
        stream.is_computing = False
        if stream is self._streams.get(index):
            self._send_notice(index, stream, order, notice)
        return []

    def _send_notice(
        self, index: int, stream: CoordinatorStream, order: Order, notice: Notice | bytes
    ) -> None:
        size = notice_size(notice) if self._counts_bytes else 0
        deliver = partial(self._handle, index, self._deliver, (stream, notice))
        self._transmit(stream.up, order, index, THE_COORDINATOR, size, deliver)
        if stream.orders:
            self._schedule(self._clock.now, index, self._queue, stream)

    def _deliver(self, index: int, stream: CoordinatorStream, notice: Notice | bytes) -> list[Send]:
        if stream is self._streams.get(index):
            self.coordinator.hear(index, notice)
        return []

    def _transmit(
        self,
        link: EmulatedLink,
        order: Order,
        sender: int,
        receiver: int,
        size: int,
        deliver: Deliver,
    ) -> None:
        """An order, or its answer. Unless bytes count, only those of a round take any time."""
        self.on_schedule()
        now = self._clock.now
        if order.HasField("release") or (self._counts_bytes and self.coordinator.events.has_begun):
            due = link.arrival(now, size, *draw_key(order))
            self._clock.call_at(due, self._hosts.pass_downlink, sender, receiver, size, deliver)
        else:
            self._clock.call_at(link.instant_arrival(now), deliver)

    def _fail(self, index: int, why: str) -> None:
        self.coordinator.exited(index, why)
        self._remove(index)

    def _remove(self, index: int) -> None:
        """Its streams close after the frames that are already due have been delivered."""
        self._streams.pop(index, None)
        self._withdraw(index)
        if self._agents.pop(index, None):
            self._timers.pop(index, None)
            self._hosts.detach(index)
            for receiver in self._bundles[index].links:
                self._schedule(self._clock.now, receiver, self._note_edge, index, False)


def _without_work_time(cluster: Cluster) -> Cluster:
    """It was measured, so it would make virtual times differ from one run to the next."""
    if not cluster.coordinator.timing.work_s:
        return cluster
    timing = structs.replace(cluster.coordinator.timing, work_s=0.0)
    agents = [
        structs.replace(each, timing=structs.replace(each.timing, work_s=0.0))
        for each in cluster.agents
    ]
    return Cluster(cluster.scenario, structs.replace(cluster.coordinator, timing=timing), agents)


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()
