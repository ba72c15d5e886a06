"""What the run loop asks of its driver, which completes each command before it takes the next."""

from collections.abc import Mapping
from typing import NamedTuple

from byzopt_coordinator.control import Act
from byzopt_proto.wire_pb2 import Order


class Ask(NamedTuple):
    """Send these orders, and feed the barrier until it is settled."""

    orders: Mapping[int, Order]


class Dismiss(NamedTuple):
    """End an agent's stream. Without a reason, one that was told to leave will greet again."""

    agent: int
    why: str | None = None
    final: bool = True
    """Whether the agent should exit for that reason, or greet again."""


Command = Ask | Act | Dismiss
