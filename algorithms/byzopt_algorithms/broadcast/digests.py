"""Agreement on long vectors: each crosses the network once, and only its digest is echoed.

Guarantee: that of the agreement that it uses, unless two vectors have the same digest.

In the first exchange every source sends its vector. Agreement then runs on the digests of what
arrived, so in its first echo an honest agent names only vectors that it holds. A digest wins only
if more than `f` agents named it there, or its source is honest. So the winner has an honest holder.

In a last exchange, those whose first echo named another digest are supplied by the first `f+1`
holders. At most `f` holders are faulty, so the first honest one is among them in its own view. A
supplied vector is taken only if it has the agreed digest. An honest agent lacks only the vectors of
faulty sources, so one that claims to lack more than `f` is sent none.

Everyone sends in that exchange, but only those who lack a vector, and their relays, wait for it.
"""

from byzopt_algorithms.broadcast.relay import Relay
from byzopt_algorithms.protocol import NOTHING, Agreement, Content, Flow, Message, Value
from byzopt_model.vectors import digest


def agree(
    agreement: Agreement, relay: Relay, me: int, n: int, f: int, value: Value
) -> Flow[list[Value]]:
    exchanges = _Exchanges(relay)
    agreed = yield from agreement(exchanges.exchange, me, n, f, value)
    held, named = exchanges.held, exchanges.named
    lacking = {
        agent: sources
        for agent, echo in enumerate(named)
        if 0 < len(sources := _lacked(agent, echo, agreed)) <= f
    }
    supplies = {
        agent: tuple(
            held[agreed[by]] for by in sources if me in _suppliers(named, by, agreed[by], f)
        )
        for agent, sources in lacking.items()
    }
    for message in (yield from relay.send_each(supplies, f)):
        held |= {digest(vector): vector for vector in message if vector}
    return [held.get(name, NOTHING) for name in agreed]


class _Exchanges:
    """Stands between an agreement and the relay, and shows the agreement only digests."""

    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        self.held: dict[Value, Value] = {}
        """Vectors, by digest."""
        self.named: list[Message] = []
        """By agent and source: the digest in its first echo."""

    def exchange(self, content: Content, message: Message) -> Flow[list[Message]]:
        if content is Content.OWN:
            heard = yield from self._relay.exchange(content, message)
            return [(self._hold(vector),) for (vector,) in heard]
        if content is Content.VOTES:
            return (yield from self._relay.exchange(content, message))
        heard = yield from self._relay.exchange(Content.DIGESTS, message, self.held)
        self.named = self.named or [_by_source(*each, len(heard)) for each in enumerate(heard)]
        return heard

    def _hold(self, vector: Value) -> Value:
        if not vector:
            return NOTHING
        # Agents that share a function send the same vector, and comparing is quicker than hashing.
        name = next((name for name, held in self.held.items() if held == vector), None)
        self.held.setdefault(name := name or digest(vector), vector)
        return name


def _by_source(agent: int, echo: Message, n: int) -> Message:
    """Under `eig`, no agent echoes its own vector."""
    return echo if len(echo) == n else (*echo[:agent], NOTHING, *echo[agent:])


def _lacked(agent: int, echo: Message, agreed: list[Value]) -> list[int]:
    return [by for by, name in enumerate(agreed) if name and by != agent and echo[by] != name]


def _suppliers(named: list[Message], source: int, name: Value, f: int) -> list[int]:
    return [agent for agent, echo in enumerate(named) if echo[source] == name][: f + 1]
