"""The launcher's side of a real cluster: it follows the coordinator, and acts for it."""

import math
import queue
import threading
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple, Protocol

from byzopt_coordinator.control import (
    Act,
    ControlMessage,
    Done,
    Failed,
    Gone,
    Listening,
    Progress,
    Stop,
    from_line,
)
from byzopt_coordinator.service.clock import RunningClock
from byzopt_deploy.launch import Launch
from byzopt_model import limits
from byzopt_model.errors import RunError, ScenarioError
from byzopt_model.plugins.family import importable
from byzopt_planner.bundles import Cluster
from byzopt_planner.scenario.keys import plugin_slots
from byzopt_planner.scenario.schema import file_of, keys_of

_POLL_S = 0.1
"""How often the wait for events checks whether the user has interrupted."""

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

    def start_agents(self, coordinator: str) -> None: ...

    def act(self, act: Act) -> None: ...

    def send(self, message: ControlMessage) -> None:
        """Write to the coordinator's standard input."""


def check_deployable(cluster: Cluster) -> None:
    """Refuse what only the simulator can run."""
    file = file_of(cluster.scenario)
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
    running = set(range(len(launch.cluster.agents)))
    stopping = False
    deadline = math.inf
    clock = RunningClock()
    while clock() < deadline:
        if launch.interrupted.is_set() and not stopping:
            stopping = True
            deadline = clock() + _GRACE_S
            members.send(Stop())
        try:
            event = events.get(timeout=_POLL_S)
        except queue.Empty:
            continue
        match event:
            case Listening() if not stopping:
                members.start_agents(event.address)
            case Progress():
                launch.progress(event)
                if not (stopping or event.waiting):  # agents may have been restarted by hand
                    deadline = math.inf
            case Act():
                if event.verb in ("kill", "pause", "isolate"):
                    running.discard(event.agent)
                else:
                    running.add(event.agent)
                members.act(event)
            case Done():
                members.send(event)
            case Gone():
                if event.exited:
                    running.discard(event.agent)
                members.send(event)
                if not running:
                    deadline = min(deadline, clock() + 4 * _GRACE_S)
            case Failed():
                raise RunError(event.reason)
            case CoordinatorExit(None):
                return
            case CoordinatorExit(failure):
                raise RunError(f"the coordinator {failure}. Continue with --resume.")
    raise RunError("the coordinator stopped answering. Continue with --resume.")
