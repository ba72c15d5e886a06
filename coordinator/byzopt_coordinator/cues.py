"""What the conductor asks of its driver, which carries each cue out before it takes the next."""

from collections.abc import Mapping
from typing import NamedTuple

from byzopt_coordinator.control import Act
from byzopt_proto.wire_pb2 import Order


class Ask(NamedTuple):
    """Send these orders, and feed the barrier until it waits for nobody."""

    orders: Mapping[int, Order]


class Dismiss(NamedTuple):
    """End an agent's stream. If it was told to leave it will greet again; else it exits."""

    agent: int
    why: str | None = None


Cue = Ask | Act | Dismiss
