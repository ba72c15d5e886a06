"""Two honest copies of the protocol under one identity, each shown to some receivers.

Both copies get every message that the agent receives. The first has the agent's true input, and is
the one that the coordinator sees. The second adds `by` to its start and to every gradient.

In lockstep, the second begins each round after the exchange of starts from the first's state, as
all honest agents hold the same. Otherwise it keeps an estimate of its own, until the agent has to
catch up from others.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

import numpy as np
from msgspec import structs

from byzopt_agent.adversaries import ADVERSARIES
from byzopt_agent.adversaries.outbox import CorruptOutbox
from byzopt_agent.adversaries.twins import Twins
from byzopt_agent.outbox import Send
from byzopt_algorithms import part_of
from byzopt_algorithms.protocol import (
    ArrivalProtocol,
    BaseProtocol,
    Descent,
    Flow,
    Hop,
    HopMessages,
    Update,
    Value,
    Work,
)
from byzopt_model.bundle import AgentBundle, Corruption
from byzopt_model.functions.base import InputFunction
from byzopt_model.functions.terms import Mixture
from byzopt_model.packing import pack, unpack
from byzopt_model.plugins.family import Plugin
from byzopt_model.vectors import Matrix, Vector

P = TypeVar("P", bound=Descent)

Input = Mixture | list[Mixture]
"""An agent's `g_i`, or if it does not mix, its functions."""


def pair_up(
    bundle: AgentBundle, corruption: Corruption, first: Descent, own: Input
) -> tuple[Descent, CorruptOutbox]:
    """The protocol and the outbox of an agent whose adversary is `twins`."""
    twins = cast(Twins, ADVERSARIES.make(corruption.plugin.under(Path(bundle.folder))))
    moved = structs.replace(bundle, start=bundle.start + twins.by)
    second = part_of(bundle.algorithm, "protocol").Protocol(moved, _tilted(own, twins.by))
    pair_class: type[_Pair[Any]] = _TimedPair if bundle.algorithm.synchronous else _ArrivalPair
    pair = pair_class(first, second, bundle.algorithm.lockstep)
    return pair, _TwinsOutbox(bundle, corruption, pair, twins)


def with_flipped_labels(
    bundle: AgentBundle, corruption: Corruption, first: Descent, own: Mixture
) -> tuple[Descent, CorruptOutbox]:
    """Only a user's algorithm knows what it would send on flipped labels. So a second copy runs it
    on them, and everyone is shown that one."""
    plugin = Plugin("twins", {"by": 0.0, "second_to": list(corruption.agents)})
    return pair_up(bundle, structs.replace(corruption, plugin=plugin), first, own.flipped())


def _tilted(own: Input, slope: Vector) -> Input:
    linear = (1.0, _Linear(slope))
    if isinstance(own, Mixture):
        return Mixture([(1.0, own), linear])
    return [Mixture([(1.0, function), linear]) for function in own]


class _Linear(InputFunction):
    def __init__(self, slope: Vector) -> None:
        self._slope = slope

    def value(self, x: Vector) -> float:
        return float((self._slope * x).sum())

    def gradient(self, x: Vector) -> Vector:
        return np.full(x.shape, self._slope)


class _Pair(Descent, Generic[P]):
    """Acts as the first copy, and drives the second alongside it."""

    second_hop: Hop
    """The second copy's counterpart of the hop that the agent is sending."""

    def __init__(self, first: P, second: P, lockstep: bool) -> None:
        self._first = first
        self._second = second
        self._lockstep = lockstep
        self._second_states = dict.fromkeys([0] if lockstep else [0, 1], second.save())
        """The state from which the second begins a round, where that is not the first's."""
        self._second_values: list[Value] = []

    @property
    def estimate(self) -> Vector:
        return self._first.estimate

    @property
    def value(self) -> Vector:  # type: ignore[override]
        return self._first.value

    @property
    def state(self) -> object:
        return self._first.state

    def prepare(self, round: int) -> None:
        self._first.prepare(round)
        self._second.restore(self._second_states.get(round) or self._first.save())
        self._second.prepare(round)

    def update(self, round: int, values: list[Value]) -> Update:
        if not self._lockstep:
            before = self._second.save()  # a retry begins from it again
            self._second.update(round, self._second_values)
            self._second_states = {round: before, round + 1: self._second.save()}
        elif round > 0:
            self._second_states = {}
        return self._first.update(round, values)

    def aggregate(self, round: int, vectors: Matrix) -> Vector:
        return self._first.aggregate(round, vectors)

    def save(self) -> bytes:
        return self._first.save()

    def restore(self, state: bytes) -> None:
        self._first.restore(state)

    def catch_up(self, states: Sequence[bytes]) -> None:
        self._first.catch_up(states)
        if len(states) > 1:
            # They are other agents' states, so the agent's last step may not have committed.
            self._second_states = {}

    def save_own(self) -> bytes:
        return pack((self._first.save_own(), self._second.save_own(), self._second_states))

    def restore_own(self, state: bytes) -> None:
        first, second, self._second_states = unpack(state, tuple[bytes, bytes, dict[int, bytes]])
        self._first.restore_own(first)
        self._second.restore_own(second)


class _TimedPair(_Pair[BaseProtocol], BaseProtocol):
    def communicate(self) -> Flow[list[Value]]:
        first = self._first.communicate()
        second = self._second.communicate()
        hop = yield from _next_hop(first, None)
        second_hop = yield from _next_hop(second, None, is_hidden=True)
        while isinstance(hop, Hop) and isinstance(second_hop, Hop):
            self.second_hop = second_hop
            # With digests, one copy may wait for a vector that the other already holds.
            received = yield hop._replace(expected=hop.expected or second_hop.expected)
            second_hop = yield from _next_hop(
                second, _awaited(second_hop, received), is_hidden=True
            )
            hop = yield from _next_hop(first, _awaited(hop, received))
        # Both end in the same hop, as their number is fixed.
        self._second_values = cast(list[Value], second_hop)
        return cast(list[Value], hop)


def _next_hop(
    flow: Flow[list[Value]], received: HopMessages | None, is_hidden: bool = False
) -> Flow[Hop | list[Value]]:
    """Returns its next hop or its result. A hidden copy's tentative output is not passed on."""
    try:
        step = next(flow) if received is None else flow.send(received)
        while not isinstance(step, Hop):
            if isinstance(step, Work) or not is_hidden:
                yield step
            step = flow.send({})
    except StopIteration as end:
        values: list[Value] = end.value
        return values
    return step


def _awaited(hop: Hop, received: HopMessages) -> HopMessages:
    return received if hop.expected else {}


class _ArrivalPair(_Pair[ArrivalProtocol], ArrivalProtocol):
    def __init__(self, first: ArrivalProtocol, second: ArrivalProtocol, lockstep: bool) -> None:
        super().__init__(first, second, lockstep)
        self.value_sizes = first.value_sizes

    @property
    def query(self) -> Vector:
        return self._first.query

    def begin(self, round: int) -> Hop:
        self.second_hop = self._second.begin(round)
        return self._first.begin(round)

    def legs_from(self, sender: int) -> int:
        return self._first.legs_from(sender)

    def receive(
        self, sender: int, round: int, copies: Iterable[tuple[int, Value]]
    ) -> tuple[int, Hop] | None:
        copies = list(copies)
        if onward := self._second.receive(sender, round, copies):
            _, self.second_hop = onward
        return self._first.receive(sender, round, copies)

    def needs(self, sender: int, round: int, number: int) -> bool:
        return self._first.needs(sender, round, number)

    def delivered(self, round: int) -> list[Value] | None:
        return self._first.delivered(round)

    def conclude(self, round: int) -> tuple[int, Hop] | None:
        """Both have had the same copies, so they finish a round together."""
        if self._second.delivered(round) and (last := self._second.conclude(round)):
            _, self.second_hop = last
        return self._first.conclude(round)

    def take_accused(self) -> list[int]:
        return self._first.take_accused()

    def retain(self, rounds: range, again: bool = False) -> None:
        self._first.retain(rounds, again)
        self._second.retain(rounds, again)


class _TwinsOutbox(CorruptOutbox):
    """Takes each message from the copy that its final receiver sees."""

    def __init__(
        self, bundle: AgentBundle, corruption: Corruption, pair: _Pair[Descent], twins: Twins
    ) -> None:
        super().__init__(bundle, corruption, pair)
        self._pair = pair
        self._twins = twins

    def _corrupt_frames(self, round: int, number: int, hop: Hop, now: float) -> list[Send]:
        bundle = self._bundle
        # Not `context.receivers`: a holder of a function is sent no copy of its gradient.
        own_legs = (leg for legs in hop.legs.values() for leg in legs if leg.source == bundle.index)
        receivers = {self._names[leg.target] for leg in own_legs}
        shown = self._twins.second_receivers(receivers, bundle.seed, self._context)
        merged = {}
        for to, firsts in hop.messages.items():
            choices = zip(hop.legs[to], firsts, self._pair.second_hop.messages[to], strict=True)
            merged[to] = tuple(
                second if self._names[leg.target] in shown else first
                for leg, first, second in choices
            )
        if hop.some_digests and hop.vectors is not None:
            hop.vectors.update(self._pair.second_hop.vectors or {})
        return super()._corrupt_frames(round, number, hop._replace(messages=merged), now)
