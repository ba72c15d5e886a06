"""Between the run loop and its driver, which is the simulator or the gRPC service.

The loop yields commands, and the driver completes each before it takes the next.
"""

from collections.abc import Callable, Collection, Generator, Mapping
from typing import Literal, NamedTuple

from byzopt_algorithms.invariants import Breach
from byzopt_coordinator.commit import Attempt, Reports
from byzopt_coordinator.control import Act
from byzopt_proto.wire_pb2 import Order

Inspect = Callable[[Attempt, Reports, Collection[int] | None], Breach | None]
"""Given an attempt, the reports that commit, and the agents that are known to be faulty; or None in
their place if the assumptions of agreement have failed."""


class Driver(NamedTuple):
    """What a driver tells the run loop about its environment."""

    clock: Callable[[], float]
    startup_s: float
    """How long agents may take to start."""
    epoch: int = 1
    controls_members: bool = True
    """On plain hosts nothing can kill or pause an agent, so it simulates its own outage."""
    simulated: bool = False
    has_frames_in_flight: Callable[[], bool] = lambda: False
    """Only the simulator knows."""
    runs_adversary: Callable[[int], bool] = lambda agent: False
    """Likewise: whether the agent is alive and has an adversary, even in a blind run."""
    has_stray_frames: Callable[[], bool] = lambda: True
    """Whether a frame may have reached an agent after it reported."""
    unused_by: Callable[[int], dict[int, int] | None] = lambda agent: None
    """The frames that an agent has not used in its latest round. Only the simulator knows."""
    inspect: Inspect = lambda attempt, in_sync, distrusted: None
    """Checks what no report shows, from the agents' own memory. Only the simulator can."""
    checkpoints_by_clock: bool = False
    """Whether a simulated run takes checkpoints by its virtual clock, since they affect it."""
    restarts_in_memory: bool = False
    """Whether a simulated fault may send it back to a checkpoint, as it would a real run."""
    restarted_at_s: float | None = None
    """If a fault has restarted the coordinator: the time on the event log's clock."""


class SendOrders(NamedTuple):
    orders: Mapping[int, Order]


class Wait(NamedTuple):
    """Pass on whatever agents do, until the barrier is settled."""


class Dismiss(NamedTuple):
    """End an agent's stream. Without a reason, one that was told to leave will greet again."""

    agent: int
    why: str | None = None
    final: bool = True
    """Whether the agent should exit for that reason, or greet again."""


class Impose(NamedTuple):
    """Bring the injector's conditions into effect, since they have changed."""


Command = SendOrders | Wait | Act | Dismiss | Impose
Commands = Generator[Command, None, None]


class RunStopped(Exception):
    """The run ends before its last round."""

    def __init__(self, verdict: Literal["interrupted", "failed"], reason: str | None = None):
        self.verdict = verdict
        self.reason = reason
