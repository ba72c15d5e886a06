"""One agent's end of the broadcast: agreement on top of the relay.

In round 0, agents with different starting points broadcast them and agree on one.
"""

from collections.abc import Sequence
from functools import partial
from itertools import accumulate, chain, pairwise
from pathlib import Path

import numpy as np
from msgspec import Struct

from byzopt_algorithms.broadcast import AGREEMENTS, digests, guarded
from byzopt_algorithms.broadcast.agreement import BuiltInAgreement, Participant
from byzopt_algorithms.broadcast.ideal import IdealChannel, is_ideal
from byzopt_algorithms.broadcast.optimistic import OptimisticRelay
from byzopt_algorithms.broadcast.relay import Relay, Route
from byzopt_algorithms.geometry import lower_median
from byzopt_algorithms.protocol import NOTHING, Content, Exchange, Flow, Message, Value
from byzopt_model.bundle import AgentBundle
from byzopt_model.vectors import MAX_MAGNITUDE, Vector, from_bytes


class BroadcastSettings(Struct, frozen=True):
    n: int
    exchange_hops: int
    routes: list[Route]
    """The routes that include this agent, in an order that all agents share."""
    digests: bool = False
    patterns: list[guarded.Pattern] = []
    """The exchanges of a user's protocol."""


class Broadcaster:
    def __init__(self, bundle: AgentBundle, settings: BroadcastSettings) -> None:
        plugin = bundle.plugins["agreement"].under(Path(bundle.folder))
        self._guard, self._agreement = AGREEMENTS.start(plugin)
        self._agent = Participant(bundle.index, settings.n, bundle.f, bool(bundle.recovery))
        self._settings = settings
        relay = OptimisticRelay if bundle.recovery and bundle.recovery.optimistic else Relay
        self._relay = relay(
            bundle.index,
            settings.n,
            bundle.senders,
            list(bundle.links),
            settings.routes,
            settings.exchange_hops,
        )
        channel = (
            IdealChannel(bundle.index, settings.n) if is_ideal(bundle.plugins) else self._relay
        )
        self._exchange: Exchange = channel.exchange

    def broadcast(self, round: int, value: Value, sizes: Sequence[int] = ()) -> Flow[list[Value]]:
        """Returns each agent's agreed value. `sizes` are those of the vectors in a value."""
        agree = partial(self._agree, round, value, sum(sizes) or len(value))
        if self._settings.digests:
            return digests.agree(agree, self._relay, self._agent.index, self._agent.f)
        return agree(partial(self._exchange_apart, sizes) if sizes else self._exchange)

    def _agree(self, round: int, value: Value, size: int, exchange: Exchange) -> Flow[list[Value]]:
        if not isinstance(self._agreement, BuiltInAgreement):
            self._guard.begin(round)
            instance = guarded.Instance(self._guard, self._agreement, self._agent, value, size)
            return (yield from guarded.agree(instance, self._settings.patterns, exchange))
        exchanges = self._agreement.agree(value, self._agent)
        request = next(exchanges)
        content = Content.OWN
        while True:
            received = yield from exchange(content, request.values)
            try:
                request = exchanges.send(received)
            except StopIteration as end:
                agreed: list[Value] = end.value
                return agreed
            content = Content.VOTES if request.is_ballot else Content.ECHOES

    def _exchange_apart(
        self, sizes: Sequence[int], content: Content, message: Message
    ) -> Flow[list[Message]]:
        """Agreement sees a value as a whole. On the network, and to adversaries, it is vectors."""
        if content is Content.VOTES or len(sizes) == 1:
            return (yield from self._exchange(content, message))
        vectors = tuple(chain.from_iterable(split(value, sizes) for value in message))
        received = yield from self._exchange(content, vectors)
        starts = range(0, len(vectors), len(sizes))
        return [
            tuple(joined(each[at : at + len(sizes)], sizes) for at in starts) for each in received
        ]


def split(value: Value, sizes: Sequence[int]) -> Message:
    """The vectors of a value. Those of nothing are all nothing."""
    return tuple(value[start:end] for start, end in pairwise(accumulate(sizes, initial=0)))


def joined(vectors: Message, sizes: Sequence[int]) -> Value:
    """The reverse of `split`: nothing, unless each vector has its size."""
    return b"".join(vectors) if list(map(len, vectors)) == list(sizes) else NOTHING


def median_start(values: Sequence[Value], needed: int) -> Vector | None:
    """The lower median in each coordinate, or None if fewer than `needed` starts are valid."""
    vectors = [from_bytes(value) for value in values if value]
    starts = [vector for vector in vectors if (np.abs(vector) < MAX_MAGNITUDE).all()]
    if len(starts) < needed:
        return None
    return lower_median(np.array(starts))
