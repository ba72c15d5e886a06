"""What an algorithm does in an agent, and the shape of every protocol layer.

A layer is a generator. It yields what to send in a hop, is resumed with what arrived in it,
and finally returns its output. A layer uses the one below it by `yield from`. Between hops it may
also yield `Work`: a user's code, which must not hold up the agent's streams; or a `Tentative`
output, with which the driver may end the round.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Generator, Iterable, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple, TypeVar

import numpy as np

from byzopt_model.packing import pack
from byzopt_model.vectors import DIGEST_BYTES, Matrix, Vector

T = TypeVar("T")

Value = bytes
"""A vector or a vote. Values are equal when their bytes are."""

NOTHING: Value = b""
YES: Value = b"\x01"
NO: Value = b"\x00"

Message = tuple[Value, ...]
"""What one agent sends another in one exchange."""


class Content(Enum):
    """What the messages of an exchange hold."""

    OWN = auto()
    """The source's own vector."""
    ECHOES = auto()
    """Vectors that the source received from others."""
    DIGESTS = auto()
    """Digests of such vectors."""
    VOTES = auto()


_FIXED_SIZES = {Content.VOTES: (1,), Content.DIGESTS: (DIGEST_BYTES,)}


TOTAL = -1
"""In place of a function's number: the sum of all functions, whose gradient combiners send."""


class Leg(NamedTuple):
    """One edge of the path from `source` to `target`."""

    source: int
    target: int
    function: int | None = None
    """Whose gradient it carries, where agents do not mix their functions."""
    route: tuple[int, ...] = ()
    """The whole path, with both ends. It may be left empty if it is this edge alone."""


class Hop(NamedTuple):
    """What an agent sends on its edges in one hop, and what it expects from them."""

    content: Content
    width: int
    """The number of values in every message."""
    legs: Mapping[int, Sequence[Leg]]
    """By out-neighbour: whose messages its frame carries."""
    messages: Mapping[int, tuple[Message, ...]]
    """By out-neighbour: a message for each leg."""
    expected: Mapping[int, Sequence[object]]
    """By in-neighbour: an item for each message that its frame must hold.

    If it is empty, the agent waits for no frame in this hop, and uses none.
    """
    numbers: Mapping[int, Sequence[int]] | None = None
    """Without deadlines a frame has only some of its edge's legs. By out-neighbour: which."""
    vectors: dict[Value, Value] | None = None
    """The vectors that the agent holds, by digest. An adversary adds any that it fabricates."""
    exchange_hops: int | None = None
    """How many hops each exchange takes, if the hop is part of a broadcast."""
    sizes: tuple[int, ...] = ()
    """Under a user's algorithm: the bytes of each vector that an agent sends or broadcasts."""
    first_hop: int = 1
    first_exchange: int = 1
    """Where in the round that `send` or `broadcast` began."""
    is_posted: bool = False
    """Whether it is an ideal broadcast. It then has one message, and expects every agent's."""
    some_digests: bool = False
    """Whether any value may be a digest in place of its vector. A vector is then longer."""

    def is_digest(self, value: Value) -> bool:
        return self.content is Content.DIGESTS or (self.some_digests and len(value) == DIGEST_BYTES)

    def stage(self, number: int) -> int:
        """Which exchange of its broadcast this hop belongs to, given its number in the round."""
        return (number - self.first_hop) // self.exchange_hops + 1 if self.exchange_hops else 1

    def exchange(self, number: int) -> int:
        """Which exchange of the round it belongs to. All of these count from 1."""
        return self.first_exchange - 1 + self.stage(number)

    def value_sizes(self, vector_bytes: int) -> tuple[int, ...]:
        """The lengths that a value may have, if it is not nothing."""
        if self.some_digests:
            return vector_bytes, DIGEST_BYTES
        return _FIXED_SIZES.get(self.content) or self.sizes or (vector_bytes,)


class Work(NamedTuple):
    """The driver runs it, on a thread if it has a real clock, and then resumes the layer."""

    run: Callable[[], None]


class Tentative(NamedTuple):
    """The round's output if nobody has equivocated. The driver may resume the layer, or not."""

    values: list[Value]


HopMessages = dict[int, list[Message]]
"""The messages received in a hop, by in-neighbour. Missed frames have no entry."""

Flow = Generator[Hop | Work | Tentative, HopMessages, T]

Exchange = Callable[[Content, Message], Flow[list[Message]]]
"""Sends a message to all agents, and returns each agent's message, its own included."""


class Agreed(NamedTuple):
    """One broadcast, as one agent saw it."""

    sent: Value
    values: list[Value]
    """By source."""


class Update(NamedTuple):
    """What one round did to an agent, besides moving its estimate."""

    base: Vector | None = None
    """The point that the step was taken from: in lockstep, the step rule's query point."""
    gradient: Vector | None = None
    """In lockstep: the total gradient at `base`."""
    accused: Sequence[int] = ()
    """Agents that sent a false vector."""
    missing: Sequence[int] = ()
    """Agents whose vector did not arrive."""
    undecodable: bool = False
    """Whether it took no step."""
    overflow: bool = False
    """Whether that was because more than `f` gradients were not finite."""
    broadcasts: bytes | None = None
    """A digest of what broadcasts delivered, where that must be attested outside lockstep too."""


class Descent(ABC):
    """One agent's arithmetic.

    It is built as `Protocol(bundle, own)`: with its `g_i`, or if it does not mix, its functions.
    """

    @property
    @abstractmethod
    def estimate(self) -> Vector: ...

    value: Vector
    """What it will send as its own in the next round."""

    @abstractmethod
    def prepare(self, round: int) -> None:
        """Compute `value` for that round. No deadline runs meanwhile."""

    @abstractmethod
    def update(self, round: int, values: list[Value]) -> Update:
        """Step, with what the round's frames delivered."""

    @property
    @abstractmethod
    def state(self) -> object:
        """What the next round depends on, as plain data whose vectors are never changed in place.

        In lockstep it is the same at all honest agents. Otherwise it is the estimate alone.
        """

    def save(self) -> bytes:
        return pack(self.state)

    @abstractmethod
    def restore(self, state: bytes) -> None:
        """The reverse of `save`."""

    def catch_up(self, states: Sequence[bytes]) -> None:
        """Resume from the last committed round.

        In lockstep there is one state, which is attested. Otherwise there is this agent's own, or
        those of `n − f` or more others, of which `f` may be false.
        """
        self.restore(states[0])

    def aggregate(self, round: int, vectors: Matrix) -> Vector:
        """An honest agent's aggregate of these vectors, against which an adversary tunes lies."""
        return np.asarray(vectors.mean(axis=0))

    @property
    def paths(self) -> Collection[str]:
        """The branches that it has taken and that no report shows, for the attack search."""
        return ()

    def save_own(self) -> bytes:
        """State private to this agent. It is checkpointed, but never sent to another agent."""
        return b""

    def restore_own(self, state: bytes) -> None:  # noqa: B027 (most protocols have none)
        """The reverse of `save_own`."""


class BaseProtocol(Descent):
    """The part of an agent whose rounds are hops with deadlines."""

    @abstractmethod
    def communicate(self) -> Flow[list[Value]]:
        """The round's hops. Deadlines run, so it does no arithmetic."""

    def broadcasts(self, values: list[Value]) -> Sequence[Agreed]:
        """For the simulator to check: those of the round whose hops have just returned `values`."""
        return ()


class ArrivalProtocol(Descent):
    """The part of an agent that has no deadlines. Only `begin` may use `Descent`'s state."""

    value_sizes: tuple[int, ...]
    """The lengths that a copy may have."""

    @property
    @abstractmethod
    def query(self) -> Vector:
        """Where the next round's gradients are taken."""

    @abstractmethod
    def begin(self, round: int) -> Hop:
        """The hop that sends its own vectors."""

    @abstractmethod
    def legs_from(self, sender: int) -> int:
        """How many legs that edge has."""

    @abstractmethod
    def receive(
        self, sender: int, round: int, copies: Iterable[tuple[int, Value]]
    ) -> tuple[int, Hop] | None:
        """Takes values by the number of their leg. Returns the hop number and what to forward."""

    @abstractmethod
    def needs(self, sender: int, round: int, number: int) -> bool:
        """Whether a copy on that leg would still be forwarded, or count towards the step."""

    @abstractmethod
    def delivered(self, round: int) -> list[Value] | None:
        """The values for `update`, or None until enough copies have arrived."""

    @abstractmethod
    def conclude(self, round: int) -> tuple[int, Hop] | None:
        """Once the values are delivered: the hop number and what it sends because of them."""

    @abstractmethod
    def take_accused(self) -> list[int]:
        """The agents that have sent it a false vector since the last call."""

    @abstractmethod
    def retain(self, rounds: range, again: bool = False) -> None:
        """Forget all other rounds. With `again`, copies that are resent are forwarded again."""
