"""The shape of every protocol layer.

A layer is a generator. It yields what to send in a hop, is resumed with what was heard in that hop,
and in the end returns its output. A layer uses the one below it by `yield from`.
"""

from collections.abc import Callable, Generator, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple, Protocol, TypeVar

from byzopt_model.vectors import Vector

T = TypeVar("T")

Value = bytes
"""A vector or a vote. Values are equal when their bytes are."""

NOTHING: Value = b""
YES: Value = b"\x01"
NO: Value = b"\x00"

Message = tuple[Value, ...]
"""What one agent tells another in one exchange."""


class Content(Enum):
    OWN = auto()
    """The source's own vector."""
    ECHOES = auto()
    """Vectors that the source heard from others."""
    VOTES = auto()


class Leg(NamedTuple):
    """One edge of the way from `source` to `target`."""

    source: int
    target: int


class Hop(NamedTuple):
    content: Content
    width: int
    """The values in every message."""
    legs: Mapping[int, Sequence[Leg]]
    """By out-neighbour: whose messages its frame carries."""
    messages: Mapping[int, tuple[Message, ...]]
    """By out-neighbour: a message for each leg."""
    expected: Mapping[int, Sequence[object]]
    """By in-neighbour: an item for each message that its frame must hold."""


Heard = dict[int, list[Message]]
"""By in-neighbour, without those that were missed."""

Flow = Generator[Hop, Heard, T]

Exchange = Callable[[Content, Message], Flow[list[Message]]]
"""Sends a message to all agents, and returns each agent's message, its own included."""

Agreement = Callable[[Exchange, int, int, int, Value], Flow[list[Value]]]
"""Given the exchange, this agent, `n`, `f` and its value, returns each agent's agreed value."""


class Outcome(NamedTuple):
    base: Vector | None = None
    """The point that the step was taken from, unless it is the last estimate."""
    accused: Sequence[int] = ()
    undecodable: bool = False


class Algorithm(Protocol):
    estimate: Vector
    value: Vector
    """What it will send as its own in the next round."""

    def prepare(self, round: int) -> None:
        """Compute `value` for that round."""

    def communicate(self) -> Flow[list[Value]]: ...

    def update(self, round: int, values: list[Value]) -> Outcome: ...

    def save(self) -> bytes: ...

    def restore(self, state: bytes) -> None: ...
