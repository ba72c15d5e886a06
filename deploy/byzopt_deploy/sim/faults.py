"""The simulator under unannounced faults. It charges for them as the real transport does.

    the injector      says which faults are in effect
    ProcessFaults     turns them into kills, starts and pauses, which this file carries out
    Links             holds whatever cannot pass
    Edges, Uplinks    open and close the streams on those links

The agents and the run loop are told none of this. They see only what arrives, and when.
"""

import math
import threading
from collections.abc import Callable, Iterable
from functools import partial

from byzopt_agent.outbox import Send
from byzopt_agent.rounds import TimedAgent
from byzopt_coordinator.assembly import assemble_coordinator
from byzopt_coordinator.commands import Dismiss
from byzopt_coordinator.control import Act
from byzopt_coordinator.replay import Record
from byzopt_coordinator.run_loop import Coordinator
from byzopt_coordinator.store.base import Store
from byzopt_deploy.process_faults import ProcessFaults
from byzopt_deploy.sim.edges import Edges, Handshakes
from byzopt_deploy.sim.hosts import CoordinatorStream
from byzopt_deploy.sim.links import Link, Links
from byzopt_deploy.sim.simulation import Simulation
from byzopt_deploy.sim.uplinks import Uplinks
from byzopt_formats.runs.checkpoint import Checkpoint
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.faults import THE_COORDINATOR
from byzopt_model.packing import unpack
from byzopt_planner.bundles import Cluster
from byzopt_proto.wire_pb2 import Notice, Order, Report, Roster

START_S = 0.1
"""From the start of a process to its first stream, as measured on the runtime `process`."""

_EPOCHS_PER_START = 2**32


class _CoordinatorKilled(Exception):
    """Unwinds the run loop, whose state is lost."""


class FaultySimulation(Simulation):
    def __init__(self, cluster: Cluster, store: Store | None = None) -> None:
        super().__init__(cluster, store)
        self._processes = ProcessFaults(range(THE_COORDINATOR, len(cluster.agents)))
        self._links = Links(self._clock, self._processes)
        self._edges = Edges(self._clock, self._links, self._set_open)
        self._handshakes = Handshakes(self._clock, self._links, self._processes, self._agents)
        self._uplinks = Uplinks(self._clock, self._links, self._processes)
        self._unreachable: dict[int, list[int]] = {}
        """What each agent's next report will say of its latest handshake."""
        self._unused_when_killed: dict[int, dict[int, int]] = {}
        self._wakes_at = math.inf

    # Following the injector.

    def _impose(self) -> None:
        relative = self.coordinator.injector.conditions.shifted(-self.coordinator.events.elapsed_s)
        self._processes.update(relative.spans, self._clock.now)
        self._reconcile()
        if not self._coordinator_runs:
            self._run_without_coordinator()

    def _reconcile(self) -> None:
        """Bring processes and links to the present conditions."""
        self._apply(self._processes.advance(self._clock.now))
        for index in self._uplinks.timed_out(sorted(self._agents)):
            if self._streams.pop(index, None):
                self._close_stream(index, self.coordinator)
                self._uplinks.dialling.add(index)
        self._clock.call_after(0, self._unblock)
        self._wake_at_next_change()

    def _unblock(self) -> None:
        self._links.release()
        self._handshakes.poll_all()
        for index in sorted(self._uplinks.dialling):
            self._handle(index, self._greet, ())

    def _wake_at_next_change(self) -> None:
        now = self._clock.now
        moment = self._processes.conditions.next_change(now)
        if self._coordinator_runs:
            wait_s = self.coordinator.injector.next_s - self.coordinator.events.elapsed_s
            moment = min(moment, max(now + wait_s, math.nextafter(now, math.inf)))
        if moment != self._wakes_at:
            self._wakes_at = moment
            if moment < math.inf:
                self._clock.call_at(moment, self._wake, moment)

    def _wake(self, moment: float) -> None:
        if moment != self._wakes_at:
            return  # another has superseded it
        self._wakes_at = math.inf
        if self._coordinator_runs:
            self.coordinator.injector.advance()
            self._impose()
        else:
            self._reconcile()

    def _act(self, act: Act) -> None:
        self._apply(self._processes.announce(act, self._clock.now))
        self._clock.call_after(0, self._unblock)

    def _apply(self, acts: Iterable[Act]) -> None:
        """A pause needs nothing done: the links hold all that would reach the member."""
        for act in acts:
            if act.agent == THE_COORDINATOR:
                if act.verb == "kill":
                    self._uplinks.is_listening = False
                    self._streams.clear()
            elif act.verb == "kill":
                self._remove(act.agent)
            elif act.verb == "start":
                self._clock.call_after(START_S, self._boot, act.agent)
            elif act.verb in ("resume", "rejoin") and act.agent not in self._streams:
                self._uplinks.dialling.add(act.agent)

    # The coordinator's process.

    def _assemble_coordinator(
        self, bundle: CoordinatorBundle, store: Store, record: Record | None
    ) -> Coordinator:
        self._driver = self._driver._replace(
            unused_by=self._unused_by,
            checkpoints_by_clock=True,
            restarts_in_memory=True,
            runs_adversary=lambda _: False,
        )
        return assemble_coordinator(bundle, store, self._driver)

    def _drive(self, interrupted: threading.Event | None) -> None:
        while True:
            try:
                return super()._drive(interrupted)
            except _CoordinatorKilled:
                self._restart_coordinator()

    @property
    def _coordinator_runs(self) -> bool:
        return self._uplinks.is_listening and not self._is_coordinator_stopped

    @property
    def _is_coordinator_stopped(self) -> bool:
        return self._processes.state_of(THE_COORDINATOR) != "running"

    def _run_without_coordinator(self) -> None:
        """Until it resumes, when its overdue timers fire, or until a new one starts."""
        while self._is_coordinator_stopped:
            self._clock.step()
        if not self._uplinks.is_listening:
            raise _CoordinatorKilled
        self.coordinator.injector.advance()
        self.coordinator.barrier.expire(self._clock.now)
        self._impose()

    def _restart_coordinator(self) -> None:
        started = self._clock.now + START_S
        self._clock.call_at(started, lambda: None)
        while self._clock.now < started or self._is_coordinator_stopped:
            self._clock.step()
        old = self.coordinator
        kept = old.checkpointer.kept
        old.store.roll_back(unpack(kept, Checkpoint) if kept else None)
        self._driver = self._driver._replace(
            epoch=self._driver.epoch + _EPOCHS_PER_START, restarted_at_s=old.events.elapsed_s
        )
        self.coordinator = assemble_coordinator(old.bundle, old.store, self._driver)
        self.on_restart()
        self._uplinks.is_listening = True
        self._apply(self._processes.end_announced(self._clock.now))
        self._uplinks.dialling.update(self._agents)

    # The agents' processes.

    def _boot(self, index: int) -> None:
        if index not in self._agents and self._processes.state_of(index) != "down":
            self._start(index)

    def _remove(self, index: int) -> None:
        """Its streams close, as far as the network lets that be noticed."""
        if index not in self._agents:
            return
        self._unused_when_killed[index] = self._unused_by(index)
        del self._agents[index]
        self._timers.pop(index, None)
        self._hosts.detach(index)
        self._handshakes.cancel(index)
        self._uplinks.forget(index)
        in_flight = [(due, batch) for due, sender, batch in self._in_flight() if sender == index]
        for receiver in self._bundles[index].links:
            if self._links.is_holding((index, receiver)):  # what is held is lost, so all later is
                self._hosts.drop(index, receiver)
        self._edges.crash(self._bundles[index], in_flight)
        if self._streams.pop(index, None):
            close = partial(self._close_stream, index, self.coordinator)
            self._clock.call_after(0, self._links.carry, (index, THE_COORDINATOR), close)

    def _unused_by(self, index: int) -> dict[int, int]:
        agent = self._agents.get(index)
        if isinstance(agent, TimedAgent) and not agent.fresh:
            return dict(agent.inbox.unused)
        return self._unused_when_killed.get(index, {})

    # Everything that reaches a member crosses a link: frames, timers, orders and reports.

    def _receive(self, sender: int, sends: list[Send]) -> None:
        for send in sends:
            self._links.carry((sender, send[0]), partial(super()._receive, sender, [send]))

    def _finish_computing(
        self, index: int, stream: CoordinatorStream, order: Order, notice: Notice | bytes
    ) -> list[Send]:
        return self._over((index, index), index, super()._finish_computing, stream, order, notice)

    def _expire(self, index: int, number: int) -> list[Send]:
        return self._over((index, index), index, super()._expire, number)

    def _queue(
        self, index: int, stream: CoordinatorStream, order: Order | None = None
    ) -> list[Send]:
        sender = index if order is None else THE_COORDINATOR
        return self._over((sender, index), index, self._enqueue, stream, order)

    def _deliver(self, index: int, stream: CoordinatorStream, notice: Notice | bytes) -> list[Send]:
        return self._over((index, THE_COORDINATOR), index, super()._deliver, stream, notice)

    def _over(
        self, link: Link, index: int, action: Callable[..., list[Send]], *arguments: object
    ) -> list[Send]:
        """Nothing is sent until the action has crossed the link."""
        self._links.carry(link, partial(self._handle, index, action, arguments))
        return []

    # Opening and closing streams.

    def _greet(self, index: int) -> list[Send]:
        self._uplinks.dialling.discard(index)
        if index in self._streams:
            return []
        if not self._uplinks.is_up(index):
            self._uplinks.dialling.add(index)
            return []
        self._handshakes.cancel(index)
        return super()._greet(index)

    def _dismiss(self, dismissal: Dismiss) -> None:
        if dismissal.why and dismissal.final and dismissal.agent not in self._streams:
            return  # only the process that failed is told to exit
        super()._dismiss(dismissal)

    def _close_stream(self, index: int, coordinator: Coordinator) -> None:
        is_same = coordinator is self.coordinator and self._uplinks.is_listening
        if is_same and index not in self._streams:
            coordinator.closed(index)

    def _enqueue(self, index: int, stream: CoordinatorStream, order: Order | None) -> list[Send]:
        if not self._handshakes.is_pending(index):
            return super()._queue(index, stream, order)
        if order:
            stream.orders.append(order)
        return []

    def _take(self, index: int, stream: CoordinatorStream, order: Order) -> list[Send]:
        bundle = self._bundles[index]
        roster = order.roster
        if not roster.again:
            if bundle.algorithm.synchronous:
                self._drop_in_flight(index, roster)
                self._forget_earlier_frames(index, roster)
            for receiver in sorted(roster.addresses):
                self._edges.dial(bundle, receiver)
        if not (roster.addresses and bundle.algorithm.synchronous):
            return super()._take(index, stream, order)
        self._handshakes.begin(index, roster, partial(self._answer_roster, index, stream, order))
        return []

    def _answer_roster(
        self, index: int, stream: CoordinatorStream, order: Order, unreachable: list[int]
    ) -> None:
        if stream is self._streams.get(index):
            self._unreachable[index] = unreachable
            self._handle(index, super()._take, (stream, order))

    def _send_report(
        self, index: int, stream: CoordinatorStream, order: Order, report: Report
    ) -> None:
        unreachable = self._unreachable.pop(index, ())
        report.unreachable.update(dict.fromkeys(unreachable, "no answer"))
        super()._send_report(index, stream, order, report)

    def _open_edges(self, index: int, roster: Roster) -> None:
        """They were dialled as the order was taken."""

    def _set_open(self, link: Link, is_open: bool) -> None:
        sender, receiver = link
        self._handle(receiver, self._note_edge, (sender, is_open))
