"""Relaying, after Dolev (1982).

Guarantee: what an honest agent sends in an exchange, every honest agent receives unchanged, as if
the graph were complete. A faulty source may equivocate.

A message to an out-neighbour is sent directly. Any other goes along `2f+1` routes that share no
agent but their ends. At most `f` of them contain a faulty agent, so at least `f+1` deliver the true
message, and no false one can be delivered by as many. A message is identified by its position in a
frame, which the routes fix, so it can come only from the previous agent on its route.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from byzopt_algorithms.protocol import NOTHING, Content, Flow, Hop, Leg, Message, Value

Route = tuple[int, ...]


def threshold(routes: int) -> int:
    """The matching copies needed to accept a message: `f+1` of `2f+1`."""
    return routes // 2 + 1


def _leg_of(route: Route) -> Leg:
    return Leg(route[0], route[-1], route=route)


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
        self._me = me
        self._n = n
        paths: list[Route] = [(me, other) for other in receivers]
        paths += [(other, me) for other in senders]
        paths += routes
        # By hop and neighbour: the paths whose messages cross that edge.
        outgoing: list[dict[int, list[Route]]] = [{to: [] for to in receivers} for _ in range(hops)]
        self._in: list[dict[int, list[Route]]] = [
            {sender: [] for sender in senders} for _ in range(hops)
        ]
        for path in paths:
            at = path.index(me)
            if at > 0:
                self._in[at - 1][path[at - 1]].append(path)
            if me != path[-1]:
                outgoing[at][path[at + 1]].append(path)
        # Indices into an exchange's buffer: the own message for each agent, then arrivals in order.
        arriving = (path for hop in self._in for crossing in hop.values() for path in crossing)
        slots = {path: slot for slot, path in enumerate(arriving, n)}
        self._out = [
            {to: [slots.get(path, path[-1]) for path in crossing] for to, crossing in hop.items()}
            for hop in outgoing
        ]
        self._legs = [
            {to: list(map(_leg_of, crossing)) for to, crossing in hop.items()} for hop in outgoing
        ]
        self._slots_by_source: dict[int, list[int]] = defaultdict(list)
        for path in paths:
            if me == path[-1]:
                self._slots_by_source[path[0]].append(slots[path])

    def exchange(
        self, content: Content, message: Message, vectors: dict[Value, Value] | None = None
    ) -> Flow[list[Message]]:
        """Sends one message to all. `vectors` maps its digests to their vectors."""
        return self._run_hops(content, message, [message] * self._n, vectors, waits=True)

    def send_each(self, messages: Mapping[int, Message], width: int) -> Flow[list[Message]]:
        """Sends each listed agent its own message. Only they and their relays wait for frames."""
        blank = (NOTHING,) * width
        buffer = [(messages.get(to, ()) + blank)[:width] for to in range(self._n)]
        relayed = (path for hop in self._in for paths in hop.values() for path in paths)
        waits = any(path[-1] in messages for path in relayed)
        return self._run_hops(Content.ECHOES, blank, buffer, None, waits)

    def _run_hops(
        self,
        content: Content,
        message: Message,
        buffer: list[Message],
        vectors: dict[Value, Value] | None,
        waits: bool,
    ) -> Flow[list[Message]]:
        """`buffer` starts with the message for each agent, and arrivals are appended to it."""
        blank = (NOTHING,) * len(message)
        message_at = buffer.__getitem__
        hops = len(self._out)
        for outgoing, incoming, legs in zip(self._out, self._in, self._legs, strict=True):
            messages = {to: tuple(map(message_at, slots)) for to, slots in outgoing.items()}
            expected = incoming if waits else {}
            received = yield Hop(content, len(blank), legs, messages, expected, None, vectors, hops)
            for sender, paths in incoming.items():
                buffer += received.get(sender) or [blank] * len(paths)
        delivered = [blank] * self._n
        delivered[self._me] = message
        for source, slots in self._slots_by_source.items():
            if len(slots) == 1:
                delivered[source] = buffer[slots[0]]
            else:
                copies = list(map(message_at, slots))
                majority = (copy for copy in copies if copies.count(copy) >= threshold(len(copies)))
                delivered[source] = next(majority, blank)
        return delivered
