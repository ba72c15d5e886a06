"""The ideal broadcast: each source gives one value to all, with no frames. It models a trusted
server, which only the simulator has.

Guarantee: all agents that take part in an attempt get the same values, and among them the value of
every honest agent that takes part. That is what agreement ensures while no frame is late.

Each agent posts one message. Once all that were released have posted or failed, each is given all
messages. A Byzantine agent posts what it would have sent its first receiver. It can lie or stay
silent, but it cannot equivocate, echo falsely or delay anyone.

Agreement needs `3f+1` agents and disjoint paths only against equivocation. Here any graph will do,
and `2f+1` agents. With `a` agents down and `b` Byzantine, where `a + b ≤ f`, there are then at
least `f+1+b` values: the honest ones are a majority, and `n − f` agents are left to attest a step.
Of any `n − f` one is honest, so a step that commits is the honest one.

That majority needs every other agent to take part. So the planner refuses what can keep an honest
agent out without counting it against `f`: late frames, unannounced faults, and with `n ≤ 3f`,
delays that have no bound.
"""

from collections.abc import Mapping

from byzopt_algorithms.broadcast.agreement import BuiltInAgreement, Exchanges, Participant, Request
from byzopt_algorithms.protocol import NOTHING, Content, Flow, Hop, Leg, Message
from byzopt_model.plugins.family import Plugin

IDEAL = "ideal"


def is_ideal(plugins: Mapping[str, Plugin | None]) -> bool:
    """Given an algorithm's plugins, by scenario key."""
    agreement = plugins.get("agreement")
    return agreement is not None and agreement.kind == IDEAL


class Ideal(BuiltInAgreement):
    """A trusted broadcast with no frames, in the simulator only."""

    def widths(self, n: int, f: int) -> list[int]:
        return [1]

    def agree(self, value: bytes, agent: Participant) -> Exchanges:
        received = yield Request((value,))
        return [each for (each,) in received]


class IdealChannel:
    """Takes the place of the relay. Its one hop is posted, and crosses no edge."""

    def __init__(self, me: int, n: int) -> None:
        self._n = n
        self._legs = {to: (Leg(me, to),) for to in range(n) if to != me}
        self._first_receiver = min(self._legs, default=me)
        self._expected = dict.fromkeys(range(n), (None,))

    def exchange(self, content: Content, message: Message) -> Flow[list[Message]]:
        width = len(message)
        messages = {self._first_receiver: (message,)}
        hop = Hop(content, width, self._legs, messages, self._expected, exchange_hops=1)
        received = yield hop._replace(is_posted=True)
        blank = (NOTHING,) * width
        return [received[source][0] if source in received else blank for source in range(self._n)]
