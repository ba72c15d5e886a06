"""Relaying, after Dolev (1982).

Guarantee: what an honest agent sends in an exchange, every honest agent receives unchanged, as if
the graph were complete. From a faulty source, each may receive something different.

A message to an out-neighbour goes direct. Any other goes along `2f+1` routes that share no agent
but their ends. At most `f` of them hold a faulty agent, so at least `f+1` deliver the true message,
and no false one can be delivered by as many. A message is known by its position in a frame, which
the routes fix, so it can come only from the previous agent on its route.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from byzopt_algorithms.protocol import NOTHING, Content, Flow, Hop, Leg, Message, Value

Route = tuple[int, ...]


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
        ways: list[Route] = [(me, other) for other in receivers]
        ways += [*((other, me) for other in senders), *routes]
        # By hop and neighbour: the ways whose messages cross that edge.
        outgoing: list[dict[int, list[Route]]] = [{to: [] for to in receivers} for _ in range(hops)]
        self._in: list[dict[int, list[Route]]] = [{by: [] for by in senders} for _ in range(hops)]
        for way in ways:
            if (at := way.index(me)) > 0:
                self._in[at - 1][way[at - 1]].append(way)
            if me != way[-1]:
                outgoing[at][way[at + 1]].append(way)
        # An exchange lists its own message for each agent, and then all that arrives, in order.
        arriving = (way for hop in self._in for some in hop.values() for way in some)
        places = {way: place for place, way in enumerate(arriving, n)}
        self._out = [
            {to: [places.get(way, way[-1]) for way in some] for to, some in hop.items()}
            for hop in outgoing
        ]
        self._legs = [
            {to: [Leg(way[0], way[-1]) for way in some] for to, some in hop.items()}
            for hop in outgoing
        ]
        self._ending: dict[int, list[int]] = defaultdict(list)
        for way in ways:
            if me == way[-1]:
                self._ending[way[0]].append(places[way])

    def exchange(
        self, content: Content, message: Message, vectors: dict[Value, Value] | None = None
    ) -> Flow[list[Message]]:
        """Sends one message to all. `vectors` are those that its digests name."""
        return self._carry(content, message, [message] * self._n, vectors, waits=True)

    def send_each(self, messages: Mapping[int, Message], width: int) -> Flow[list[Message]]:
        """Sends these agents a message each. Only they and their relays wait for any frame."""
        blank = (NOTHING,) * width
        carried = [(messages.get(to, ()) + blank)[:width] for to in range(self._n)]
        relayed = (way for hop in self._in for ways in hop.values() for way in ways)
        waits = any(way[-1] in messages for way in relayed)
        return self._carry(Content.ECHOES, blank, carried, None, waits)

    def _carry(
        self,
        content: Content,
        message: Message,
        carried: list[Message],
        vectors: dict[Value, Value] | None,
        waits: bool,
    ) -> Flow[list[Message]]:
        """`carried` starts as the message for each agent."""
        blank, at = (NOTHING,) * len(message), carried.__getitem__
        for outgoing, incoming, legs in zip(self._out, self._in, self._legs, strict=True):
            messages = {to: tuple(map(at, places)) for to, places in outgoing.items()}
            heard = yield Hop(
                content, len(message), legs, messages, incoming if waits else {}, None, vectors
            )
            for sender, ways in incoming.items():
                carried += heard.get(sender) or [blank] * len(ways)
        delivered = [blank] * self._n
        delivered[self._me] = message
        for source, places in self._ending.items():
            if len(places) == 1:
                delivered[source] = carried[places[0]]
            else:
                copies = list(map(at, places))
                enough = (copy for copy in copies if copies.count(copy) >= threshold(len(copies)))
                delivered[source] = next(enough, blank)
        return delivered
