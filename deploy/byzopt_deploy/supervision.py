"""The launcher's side of a real cluster: it follows the coordinator, and acts for it."""

import math
import queue
import threading
import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import NamedTuple, Protocol

from byzopt_algorithms.broadcast.ideal import is_ideal
from byzopt_coordinator.control import (
    Act,
    ControlMessage,
    Done,
    Failed,
    Gone,
    Inject,
    Injected,
    Listening,
    Progress,
    Spans,
    Stop,
    from_line,
)
from byzopt_coordinator.service.clock import RunningClock
from byzopt_deploy.launch import Launch
from byzopt_deploy.process_faults import ProcessFaults
from byzopt_formats.runs import injections
from byzopt_model import limits
from byzopt_model.errors import RunError, ScenarioError
from byzopt_model.faults import THE_COORDINATOR
from byzopt_model.logs import log_format
from byzopt_model.plugins.family import importable
from byzopt_planner.bundles import Cluster
from byzopt_planner.scenario.keys import plugin_slots
from byzopt_planner.scenario.schema import file_of, keys_of

_POLL_S = 0.1
"""How often the wait for events checks whether the user has interrupted, or injected a fault."""

_GRACE_S = 15.0
"""How long a coordinator gets to write its result, once it should be shutting down."""


class CoordinatorExit(NamedTuple):
    """The coordinator has exited."""

    failure: str | None


Event = ControlMessage | CoordinatorExit
Events = queue.SimpleQueue[Event]


class Members(Protocol):
    """The members of a cluster whose coordinator has been started.

    They put into the queue of events all that the coordinator writes, a `Done` for each act, a
    `Gone` for each agent that exits unexpectedly, and `CoordinatorExit`.
    """

    @property
    def controlled(self) -> Collection[int]:
        """The members whose processes it can kill, start and pause."""

    def start_agents(self, coordinator: str) -> None: ...

    def act(self, act: Act) -> None: ...

    def send(self, message: ControlMessage) -> None:
        """Write to the coordinator's standard input."""


def check_deployable(cluster: Cluster) -> None:
    """Refuse what real members cannot run."""
    log_format()  # each member would refuse an unknown one
    file = file_of(cluster.scenario)
    if is_ideal(cluster.agents[0].plugins):
        cause = "the ideal broadcast exists only in the simulator"
        remedy = "Use the runtime sim, or remove agreement to run a real protocol."
        raise ScenarioError(cause, remedy, "agreement", file)
    limits.PROCESSES.enforce(len(cluster.agents), "Use the runtime sim.", "graph", file)
    for table, key in plugin_slots(keys_of(cluster.scenario)):
        kind = table[key]
        if isinstance(kind, type) and not importable(kind):
            cause = (
                f"{kind.__name__} is defined in your script, where other processes cannot load it"
            )
            raise ScenarioError(cause, 'Move it to a file of its own, or use runtime="sim".')


def follow(lines: Iterable[bytes], events: Events) -> None:
    """Put each line into the queue, from a thread."""

    def read() -> None:
        with suppress(OSError, ValueError):
            for line in lines:
                events.put(from_line(line))

    threading.Thread(target=read, daemon=True).start()


def supervise(launch: Launch, members: Members, events: Events) -> None:
    """Returns when the coordinator has exited cleanly."""
    _Supervisor(launch, members).run(events)


class _Supervisor:
    def __init__(self, launch: Launch, members: Members) -> None:
        self._launch = launch
        self._members = members
        self._faults = ProcessFaults(members.controlled)
        self._clock = RunningClock()
        self._deadline = math.inf
        self._running = set(range(len(launch.cluster.agents)))
        self._has_started = False
        self._is_stopping = False
        self._acts_under_way = 0
        self._requests = 0
        """Those of the coordinator that it has not had a `Done` for."""
        self._polled = 0.0

    def run(self, events: Events) -> None:
        injections.discard_requests(self._launch.folder)
        while self._clock() < self._deadline:
            if self._launch.interrupted.is_set() and not self._is_stopping:
                self._stop()
            now = time.monotonic()
            self._act(self._faults.advance(now))
            self._pass_on_injections(now)
            try:
                event = events.get(
                    timeout=min(_POLL_S, self._faults.conditions.next_change(now) - now)
                )
            except queue.Empty:
                continue
            if event == CoordinatorExit(None):
                return
            self._handle(event)
            while self._requests and not self._acts_under_way:
                self._requests -= 1
                self._send(Done())
        raise RunError("the coordinator stopped answering. Continue with --resume.")

    def _handle(self, event: Event) -> None:
        now = time.monotonic()
        match event:
            case Listening() if self._is_stopping:  # its predecessor may have taken the request
                self._members.send(Stop())
            case Listening() if self._has_started:  # a fault has restarted it
                self._act(self._faults.end_announced(now))
            case Listening():
                self._has_started = True
                self._members.start_agents(event.address)
            case Progress():
                self._launch.progress(event)
                if not (self._is_stopping or event.waiting):  # agents may be restarted by hand
                    self._deadline = math.inf
            case Act():
                self._requests += 1
                self._act(self._faults.announce(event, now))
            case Spans():
                self._requests += 1
                self._faults.update(event.spans, now)
                self._act(self._faults.advance(now))
            case Done():
                self._acts_under_way -= 1
            case Injected():
                injections.give_answer(self._launch.folder, event.token, event.answer)
            case Gone():
                self._note_gone(event)
            case Failed():
                raise RunError(event.reason)
            case CoordinatorExit(failure):
                raise RunError(f"the coordinator {failure}. Continue with --resume.")

    def _act(self, acts: Iterable[Act]) -> None:
        for act in acts:
            if act.verb in ("kill", "pause", "isolate"):
                self._running.discard(act.agent)
            elif act.agent != THE_COORDINATOR:
                self._running.add(act.agent)
            if act == Act("kill", THE_COORDINATOR):
                self._requests = 0
            self._acts_under_way += 1
            self._members.act(act)

    def _send(self, message: ControlMessage) -> None:
        if self._faults.state_of(THE_COORDINATOR) != "down":
            self._members.send(message)

    def _note_gone(self, event: Gone) -> None:
        if event.exited:
            self._running.discard(event.agent)
        self._send(event)
        if not self._running:
            self._deadline = min(self._deadline, self._clock() + 4 * _GRACE_S)

    def _pass_on_injections(self, now: float) -> None:
        """Not to a coordinator that is stopped, so that a request can still be withdrawn."""
        state = self._faults.conditions.state_of(THE_COORDINATOR, now)
        if now - self._polled >= _POLL_S and state == "running":
            self._polled = now
            for token, fault in injections.take_requests(self._launch.folder):
                self._send(Inject(token, fault))

    def _stop(self) -> None:
        """A coordinator that a fault has stopped is brought back, to record the end."""
        self._is_stopping = True
        self._deadline = self._clock() + _GRACE_S
        if (state := self._faults.state_of(THE_COORDINATOR)) != "running":
            self._act([Act("start" if state == "down" else "resume", THE_COORDINATOR)])
        self._faults = ProcessFaults(())  # no further fault is imposed
        self._members.send(Stop())
