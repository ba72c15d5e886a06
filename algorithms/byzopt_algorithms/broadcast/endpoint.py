"""One agent's end of the broadcast: agreement on top of the relay.

In round 0, agents with different starting points broadcast them and agree on one.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from msgspec import Struct

from byzopt_algorithms.broadcast import digests, eig, king
from byzopt_algorithms.broadcast.relay import Relay, Route
from byzopt_algorithms.protocol import Agreement, Flow, Value
from byzopt_model.bundle import AgentBundle
from byzopt_model.vectors import MAX_MAGNITUDE, Vector, from_bytes

AgreementName = Literal["eig", "king"]

AGREEMENTS: dict[str, Agreement] = {"eig": eig.agree, "king": king.agree}


class BroadcastSettings(Struct, frozen=True):
    n: int
    agreement: AgreementName
    exchange_hops: int
    routes: list[Route]
    """The routes that include this agent, in an order that all agents share."""
    digests: bool = False


class Broadcaster:
    def __init__(self, bundle: AgentBundle, settings: BroadcastSettings) -> None:
        self._me = bundle.index
        self._n = settings.n
        self._f = bundle.f
        self._agree = AGREEMENTS[settings.agreement]
        self._digests = settings.digests
        if self._agree is king.agree and not bundle.recovery:
            self._agree = king.agree_synchronously
        self._relay = Relay(
            self._me,
            self._n,
            bundle.senders,
            list(bundle.links),
            settings.routes,
            settings.exchange_hops,
        )

    def broadcast(self, value: Value) -> Flow[list[Value]]:
        """Returns each agent's agreed value."""
        if self._digests:
            return digests.agree(self._agree, self._relay, self._me, self._n, self._f, value)
        return self._agree(self._relay.exchange, self._me, self._n, self._f, value)


def median_start(values: Sequence[Value], needed: int) -> Vector | None:
    """The lower median in each coordinate, or None if fewer than `needed` starts are valid."""
    vectors = [from_bytes(value) for value in values if value]
    starts = [vector for vector in vectors if (np.abs(vector) < MAX_MAGNITUDE).all()]
    if len(starts) < needed:
        return None
    return np.asarray(np.sort(starts, axis=0, kind="stable")[(len(starts) - 1) // 2])
