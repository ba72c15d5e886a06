"""Relaying, after Dolev (1982).

Guarantee: what an honest agent sends in an exchange, every honest agent receives unchanged, as if
the graph were complete. From a faulty source, each may receive something different.

A message to an out-neighbour goes direct. Any other goes along `2f+1` routes that share no agent
but their ends. At most `f` of them hold a faulty agent, so at least `f+1` deliver the true message,
and no false one can be delivered by as many. A message is known by its position in a frame, which
the routes fix, so it can come only from the previous agent on its route.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

from byzopt_agent.protocol.flow import NOTHING, Content, Flow, Hop, Leg, Message
from byzopt_model.bundle import Route


def threshold(routes: int) -> int:
    """`f+1` of `2f+1`."""
    return routes // 2 + 1


class Relay:
    def __init__(
        self,
        me: int,
        n: int,
        senders: Sequence[int],
        receivers: Sequence[int],
        routes: Sequence[Route],
        hops: int,
    ) -> None:
        self._me, self._n = me, n
        direct = [(me, other) for other in receivers] + [(other, me) for other in senders]
        ways: list[Route] = [*direct, *routes]
        self._count = len(ways)
        # By hop and neighbour: the numbers of the ways whose messages cross that edge.
        self._out: list[dict[int, list[int]]] = [{to: [] for to in receivers} for _ in range(hops)]
        self._in: list[dict[int, list[int]]] = [{by: [] for by in senders} for _ in range(hops)]
        self._ending: dict[int, list[int]] = defaultdict(list)
        for number, way in enumerate(ways):
            at = way.index(me)
            if at > 0:
                self._in[at - 1][way[at - 1]].append(number)
            if me == way[-1]:
                self._ending[way[0]].append(number)
            else:
                self._out[at][way[at + 1]].append(number)
        self._legs = [
            {to: [Leg(ways[way][0], ways[way][-1]) for way in some] for to, some in out.items()}
            for out in self._out
        ]

    def exchange(self, content: Content, message: Message) -> Flow[list[Message]]:
        blank = (NOTHING,) * len(message)
        # Ways that start here carry this message. The others are overwritten before they are read.
        carried = [message] * self._count
        for outgoing, incoming, legs in zip(self._out, self._in, self._legs, strict=True):
            messages = {to: tuple([carried[way] for way in ways]) for to, ways in outgoing.items()}
            heard = yield Hop(content, len(message), legs, messages, incoming)
            for sender, ways in incoming.items():
                for way, copy in zip(ways, heard.get(sender) or [blank] * len(ways), strict=True):
                    carried[way] = copy
        delivered = [blank] * self._n
        delivered[self._me] = message
        for source, ways in self._ending.items():
            if len(ways) == 1:
                delivered[source] = carried[ways[0]]
            else:
                copies = Counter(carried[way] for way in ways)
                enough = (copy for copy, many in copies.items() if many >= threshold(len(ways)))
                delivered[source] = next(enough, blank)
        return delivered
