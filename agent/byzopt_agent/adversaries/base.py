"""The base class of adversaries, and the context that their methods receive."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from random import Random
from typing import Any

import numpy as np

from byzopt_model.functions.base import Function
from byzopt_model.functions.terms import Mixture
from byzopt_model.vectors import Matrix, Vector


def fitted(lie: Vector, honest: Vector) -> Vector:
    """A number, or one for each coordinate, as a vector like `honest`. A user's algorithm may send
    vectors of other lengths, for which it is repeated or cut."""
    return np.full(honest.shape, lie) if lie.size == 1 else np.resize(lie, honest.shape)


@dataclass(frozen=True)
class KnownFunctions:
    functions: Sequence[Function]
    """The input functions `h_j`."""
    own: Mixture
    """This agent's `g_i`."""


@dataclass
class Context:
    """What an adversary knows in one round. Each of its methods receives it."""

    algorithm: str
    lockstep: bool
    """Whether agents hold one estimate. Built-in algorithms then send gradients, not estimates."""
    agent: str
    agents: tuple[str, ...]
    edges: tuple[tuple[str, str], ...]
    """Those of the graph. With combiners, only those that agents open."""
    faulty: tuple[str, ...]
    """All agents that the scenario scripts to misbehave."""
    f: int
    problem: KnownFunctions
    receivers: tuple[str, ...]
    """The agents to which it sends its own value, in agent order."""
    deadline_ms: float
    round: int
    step: float
    """The step size of this round."""
    estimate: Vector
    """The estimate that it would hold if it were honest."""
    state: dict[Any, Any]
    """Numbers, text, bytes, lists, dicts and float arrays that survive `--resume`."""
    honest_values: Mapping[str, Vector]
    """For an omniscient adversary: by name, what each honest agent sends in this round. Under a
    user's algorithm, it is the vector at `position` in the first exchange, and later empty."""
    aggregate: Callable[[Matrix], Vector]
    """An honest agent's aggregate of these vectors, given as one row per agent."""
    _seed: tuple[int, int] = field(repr=False)
    _assignment: Callable[[], Matrix] = field(repr=False)
    spare_ms: float = 0.0
    """How long a frame of this hop can be delayed and still meet its deadline."""
    frame_bytes: int = 0
    """The size of the largest legal frame."""
    hop: int | None = None
    """The hop that it is sending, counted from 1 through the round. None in `report`."""
    exchange: int | None = None
    """The exchange that the hop belongs to, counted from 1. None in `report`."""
    position: int | None = None
    """In `value`, `relay` and `vote`: the index of `honest` in its message."""
    source: str | None = None
    """In `value`, `relay` and `vote`: the agent whose value it sends, echoes or votes on."""

    @property
    def assignment(self) -> Matrix:
        """The `k × n` matrix `A`. It can be large, so it is built when it is first used."""
        return self._assignment()

    @cached_property
    def rng(self) -> np.random.Generator:
        """Seeded by the scenario, the agent and the round."""
        seed, agent = self._seed
        return np.random.default_rng([seed, self.round, agent + 1])

    @cached_property
    def shared_rng(self) -> np.random.Generator:
        """Seeded by the scenario and the round, so that colluding agents get the same draws."""
        return np.random.default_rng([self._seed[0], self.round, 0])

    def rng_for(self, *keys: str | int | None) -> Random:
        """A new generator, seeded like `rng` and by the keys. No other draw affects it."""
        return Random(repr((*self._seed, self.round, *keys)))


class Adversary:
    """Intercepts everything that an otherwise honest agent sends. Each method defaults to honest.

    The constructor takes the scenario's other keys. `to` is an agent's name: the neighbour in
    `frame` and `delay`, else the final receiver. Keep what must outlive a round in `context.state`.
    """

    omniscient: bool = False
    """Whether it receives `context.honest_values` before it sends."""

    def value(self, honest: Vector, to: str, context: Context) -> Vector | None:
        """Its own vector for agent `to`. None sends none."""
        return honest

    def relay(self, honest: Vector, to: str, context: Context) -> Vector | None:
        """Each vector that it relays or echoes for others. None drops it."""
        return honest

    def vote(self, honest: bool, to: str, context: Context) -> bool:
        """Each yes or no that it casts in an agreement protocol."""
        return honest

    def frame(self, honest: bytes, to: str, context: Context) -> Iterable[bytes]:
        """The byte strings to send in place of the encoded frame for one edge."""
        return [honest]

    def delay(self, to: str, context: Context) -> float:
        """How long to delay that frame, in milliseconds."""
        return 0.0

    def report(self, honest: bytes, context: Context) -> bytes:
        """Each encoded message to the coordinator: a `Notice` of `byzopt_proto/wire.proto`."""
        return honest
