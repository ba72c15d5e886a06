"""One agent's end of the broadcast: agreement on top of the relay."""

from typing import Literal

from msgspec import Struct

from byzopt_algorithms.broadcast import digests, eig, king
from byzopt_algorithms.broadcast.relay import Relay, Route
from byzopt_algorithms.protocol import Agreement, Flow, Value
from byzopt_model.bundle import AgentBundle

AgreementName = Literal["eig", "king"]

AGREEMENTS: dict[str, Agreement] = {"eig": eig.agree, "king": king.agree}


class BroadcastSettings(Struct, frozen=True):
    n: int
    agreement: AgreementName
    exchange_hops: int
    routes: list[Route]
    """Those that this agent is on, in an order that all agents share."""
    digests: bool = False


class Broadcaster:
    def __init__(self, bundle: AgentBundle, settings: BroadcastSettings) -> None:
        self._me, self._n, self._f = bundle.index, settings.n, bundle.f
        self._agree, self._digests = AGREEMENTS[settings.agreement], settings.digests
        if self._agree is king.agree and not bundle.recovery:
            self._agree = king.agree_in_time
        neighbours = bundle.senders, list(bundle.links)
        self._relay = Relay(self._me, self._n, *neighbours, settings.routes, settings.exchange_hops)

    def broadcast(self, value: Value) -> Flow[list[Value]]:
        """Returns each agent's agreed value."""
        if self._digests:
            return digests.agree(self._agree, self._relay, self._me, self._n, self._f, value)
        return self._agree(self._relay.exchange, self._me, self._n, self._f, value)
