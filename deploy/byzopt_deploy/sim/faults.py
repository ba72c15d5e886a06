"""The simulator under unannounced faults. It charges for them as the real transport does.

Whatever crosses a link that is blocked, or reaches a member that is paused, is held in order until
it can pass. So are the opening and the closing of a stream, which is why a fault goes unnoticed
until something times out.
"""

import heapq
import math
import random
import threading
from collections import Counter, defaultdict, deque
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
from byzopt_deploy.sim.simulation import CoordinatorStream, Simulation
from byzopt_formats.runs.checkpoint import Checkpoint
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.faults import KEEPALIVE_S, RECONNECT_GRACE_S, THE_COORDINATOR, Conditions
from byzopt_model.packing import unpack
from byzopt_planner.bundles import Cluster
from byzopt_proto.wire_pb2 import Notice, Order, Report, Roster

START_S = 0.1
"""From the start of a process to its first stream, as measured on the runtime `process`."""

_EPOCHS_PER_START = 2**32

Link = tuple[int, int]
"""A sender and a receiver. A member's link to itself carries its timers."""


class _CoordinatorKilled(Exception):
    """Unwinds the run loop, whose state is lost."""


class FaultySimulation(Simulation):
    def __init__(self, cluster: Cluster, store: Store | None = None) -> None:
        super().__init__(cluster, store)
        self._processes = ProcessFaults(range(THE_COORDINATOR, len(cluster.agents)))
        self._held: dict[Link, deque[Callable[[], None]]] = defaultdict(deque)
        self._dials = Counter[Link]()
        """How often each edge has been dialled."""
        self._greeters: set[int] = set()
        """The agents that are trying to reach the coordinator."""
        self._opening: dict[int, tuple[CoordinatorStream, Order, float]] = {}
        """The agents that wait for a roster's edges to open, and until when."""
        self._unreachable: dict[int, list[int]] = {}
        self._silent_since: dict[int, float] = {}
        self._unused_when_killed: dict[int, dict[int, int]] = {}
        self._wakes_at = math.inf
        self._is_down = False
        """Whether the coordinator is, or is still starting."""

    # The coordinator.

    def _assemble_coordinator(
        self, bundle: CoordinatorBundle, store: Store, record: Record | None
    ) -> Coordinator:
        self._driver = self._driver._replace(
            unused_by=self._unused_by, checkpoints_by_clock=True, runs_adversary=lambda _: False
        )
        return assemble_coordinator(bundle, store, self._driver)

    def _drive(self, interrupted: threading.Event | None) -> None:
        while True:
            try:
                return super()._drive(interrupted)
            except _CoordinatorKilled:
                self._restart_coordinator()

    def _impose(self) -> None:
        relative = self.coordinator.injector.conditions.shifted(-self.coordinator.events.elapsed_s)
        # A span is converted once, or rounding could bring one back that has just ended.
        known = {span.id: span for span in self._conditions.spans}
        spans = (known.get(span.id) or span.shifted(self._now) for span in relative.spans)
        self._processes.conditions = Conditions(spans)
        self._reconcile()
        self._sit_out()

    def _wake(self, moment: float) -> None:
        if moment != self._wakes_at:
            return
        self._wakes_at = math.inf
        if self._runs(THE_COORDINATOR):
            self.coordinator.injector.advance()
            self._impose()
        else:
            self._reconcile()

    def _sit_out(self) -> None:
        """Run the rest of the cluster for as long as the coordinator is paused or down."""
        if self._runs(THE_COORDINATOR):
            return
        while self._processes.state_of(THE_COORDINATOR) != "running":
            self._step()
        if self._is_down:
            raise _CoordinatorKilled
        self.coordinator.injector.advance()
        self.coordinator.barrier.expire(self._now)
        self._impose()

    def _restart_coordinator(self) -> None:
        started = self._now + START_S
        self._later(started, lambda: None)
        while self._now < started or self._processes.state_of(THE_COORDINATOR) != "running":
            self._step()
        old = self.coordinator
        kept = old.checkpointer.kept
        old.store.roll_back(unpack(kept, Checkpoint) if kept else None)
        self._driver = self._driver._replace(
            epoch=self._driver.epoch + _EPOCHS_PER_START, restarted_at_s=old.events.elapsed_s
        )
        self.coordinator = assemble_coordinator(old.bundle, old.store, self._driver)
        self.on_restart()
        self._is_down = False
        self._apply(self._processes.end_announced(self._now))
        self._greeters.update(self._agents)

    def _unused_by(self, index: int) -> dict[int, int]:
        agent = self._agents.get(index)
        if isinstance(agent, TimedAgent) and not agent.fresh:
            return dict(agent.inbox.unused)
        return self._unused_when_killed.get(index, {})

    # Processes.

    @property
    def _conditions(self) -> Conditions:
        return self._processes.conditions

    def _runs(self, member: int) -> bool:
        is_starting = member == THE_COORDINATOR and self._is_down
        return self._processes.state_of(member) == "running" and not is_starting

    def _reconcile(self) -> None:
        """Bring processes and links to the present conditions, and wake at their next change."""
        self._apply(self._processes.advance(self._now))
        self._break_silent_streams()
        self._later(self._now, self._release_held)
        next_change = self._conditions.next_change(self._now)
        if self._runs(THE_COORDINATOR):
            wait_s = self.coordinator.injector.next_s - self.coordinator.events.elapsed_s
            soonest = math.nextafter(self._now, math.inf)
            next_change = min(next_change, max(self._now + wait_s, soonest))
        if next_change != self._wakes_at:
            self._wakes_at = next_change
            if next_change < math.inf:
                self._later(next_change, partial(self._wake, next_change))

    def _act(self, act: Act) -> None:
        self._apply(self._processes.announce(act, self._now))
        self._later(self._now, self._release_held)

    def _apply(self, acts: Iterable[Act]) -> None:
        for act in acts:
            if act.agent == THE_COORDINATOR:
                if act.verb == "kill":
                    self._is_down = True
                    self._streams.clear()
            elif act.verb == "kill":
                self._remove(act.agent)
            elif act.verb == "start":
                self._later(self._now + START_S, partial(self._boot, act.agent))
            elif act.verb in ("resume", "rejoin") and act.agent not in self._streams:
                self._greeters.add(act.agent)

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
        self._opening.pop(index, None)
        self._greeters.discard(index)
        last_arrival = self._lose_frames(index)
        for link in [link for link in self._held if index in link]:
            del self._held[link]
        for receiver in self._bundles[index].links:
            link = index, receiver
            close = partial(self._close_edge, link, self._dials[link])
            closes_at = last_arrival.get(receiver, self._now) + RECONNECT_GRACE_S
            self._later(closes_at, partial(self._pass, link, close))
        if self._streams.pop(index, None):
            close = partial(self._close_stream, index, self.coordinator)
            self._later(self._now, partial(self._pass, (index, THE_COORDINATOR), close))

    def _lose_frames(self, sender: int) -> dict[int, float]:
        """Of the frames on their way along each edge, a prefix arrives. Returns when, at last."""
        batches = [
            (due, arguments[1])
            for due, _, action, arguments in sorted(self._events)
            if action == self._carry and arguments[0] == sender
        ]
        counts = Counter(receiver for _, batch in batches for receiver, _, _ in batch)
        rng = random.Random(f"{self._bundles[sender].seed} {sender} {self._now!r}")
        left = {
            receiver: 0 if self._held.get((sender, receiver)) else rng.randint(0, count)
            for receiver, count in sorted(counts.items())
        }
        last_arrival = {}
        for due, batch in batches:
            surviving = []
            for send in batch:
                if left[send[0]]:
                    left[send[0]] -= 1
                    last_arrival[send[0]] = due
                    surviving.append(send)
            batch[:] = surviving
        return last_arrival

    def _expire(self, index: int, number: int) -> list[Send]:
        self._pass_to_agent(index, index, super()._expire, number)
        return []

    # Links.

    def _is_clear(self, link: Link) -> bool:
        sender, receiver = link
        if self._processes.state_of(receiver) == "paused":
            return False
        return sender == receiver or not self._conditions.blocks(sender, receiver, self._now)

    def _pass(self, link: Link, arrive: Callable[[], None]) -> None:
        if self._held.get(link) or not self._is_clear(link):
            self._held[link].append(arrive)
        else:
            arrive()

    def _pass_to_agent(
        self, sender: int, index: int, action: Callable[..., list[Send]], *arguments: object
    ) -> None:
        self._pass((sender, index), partial(self._handle, index, action, arguments))

    def _release_held(self) -> None:
        for link in list(self._held):
            while self._held.get(link) and self._is_clear(link):
                self._held[link].popleft()()
        for index in sorted(self._opening):
            self._finish_opening(index)
        for index in sorted(self._greeters):
            self._handle(index, self._greet, ())

    def _carry(self, sender: int, sends: list[Send]) -> None:
        for send in sends:
            self._pass((sender, send[0]), partial(super()._carry, sender, [send]))

    def _open_edges(self, index: int, roster: Roster) -> None:
        """They were dialled as the order was taken."""

    def _dial(self, link: Link) -> None:
        sender, receiver = link
        self._dials[link] += 1
        if self._bundles[sender].algorithm.synchronous:
            self._held.pop(link, None)
        self._pass_to_agent(sender, receiver, self._opened, sender)

    def _opened(self, index: int, sender: int) -> list[Send]:
        return self._agents[index].set_open(sender, True, self._now)

    def _close_edge(self, link: Link, dials: int) -> None:
        if self._dials[link] == dials:
            self._handle(link[1], self._closed, (link[0],))

    def _finish_opening(self, index: int) -> None:
        """An agent answers a roster once its edges are open, or it has waited long enough."""
        if index not in self._opening or not self._runs(index):
            return
        stream, order, deadline = self._opening[index]
        closed = [
            receiver
            for receiver in sorted(order.roster.addresses)
            if receiver not in self._agents or not self._is_clear((index, receiver))
        ]
        if closed and self._now < deadline:
            return
        del self._opening[index]
        if stream is self._streams.get(index):
            self._unreachable[index] = closed
            self._handle(index, super()._take, (stream, order))

    # Streams to the coordinator.

    def _can_talk(self, index: int) -> bool:
        links = (index, THE_COORDINATOR), (THE_COORDINATOR, index)
        return not self._is_down and all(map(self._is_clear, links))

    def _greet(self, index: int) -> list[Send]:
        self._greeters.discard(index)
        if index in self._streams:
            return []
        if not self._can_talk(index):
            self._greeters.add(index)
            return []
        self._opening.pop(index, None)
        return super()._greet(index)

    def _dismiss(self, dismissal: Dismiss) -> None:
        if dismissal.why and dismissal.final and dismissal.agent not in self._streams:
            return  # only the process that failed is told to exit
        super()._dismiss(dismissal)

    def _queue(
        self, index: int, stream: CoordinatorStream, order: Order | None = None
    ) -> list[Send]:
        sender = index if order is None else THE_COORDINATOR
        self._pass_to_agent(sender, index, self._enqueue, stream, order)
        return []

    def _enqueue(self, index: int, stream: CoordinatorStream, order: Order | None) -> list[Send]:
        if index not in self._opening:
            return super()._queue(index, stream, order)
        if order:
            stream.orders.append(order)
        return []

    def _take(self, index: int, stream: CoordinatorStream, order: Order) -> list[Send]:
        roster = order.roster
        if not roster.again:
            for receiver in sorted(roster.addresses):
                self._dial((index, receiver))
        if not (roster.addresses and self._bundles[index].algorithm.synchronous):
            return super()._take(index, stream, order)
        deadline = self._now + roster.limit_s
        self._opening[index] = stream, order, deadline
        self._later(deadline, partial(self._finish_opening, index))
        self._finish_opening(index)
        return []

    def _send_report(
        self, index: int, stream: CoordinatorStream, order: Order, report: Report
    ) -> None:
        closed = self._unreachable.pop(index, ())
        report.unreachable.update(dict.fromkeys(closed, "no answer"))
        super()._send_report(index, stream, order, report)

    def _deliver(self, index: int, stream: CoordinatorStream, notice: Notice | bytes) -> list[Send]:
        deliver = partial(self._handle, index, super()._deliver, (stream, notice))
        self._pass((index, THE_COORDINATOR), deliver)
        return []

    def _close_stream(self, index: int, coordinator: Coordinator) -> None:
        if coordinator is self.coordinator and not self._is_down and index not in self._streams:
            coordinator.closed(index)

    def _break_silent_streams(self) -> None:
        """An agent whose keepalive failed has dialled again. The coordinator learns that now."""
        for index in sorted(self._agents):
            if not self._runs(index):
                self._silent_since.pop(index, None)
            elif not self._can_talk(index):
                self._silent_since.setdefault(index, self._now)
            else:
                silent_s = self._now - self._silent_since.pop(index, self._now)
                if silent_s >= KEEPALIVE_S and self._streams.pop(index, None):
                    self._close_stream(index, self.coordinator)
                    self._greeters.add(index)

    # The clock.

    def _later(self, moment: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (moment, next(self._serial), action, ()))

    def _step(self) -> None:
        moment, _, action, arguments = heapq.heappop(self._events)
        self._now = max(self._now, moment)
        action(*arguments)
