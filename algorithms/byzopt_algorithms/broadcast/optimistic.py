"""Optimistic agreement: one exchange, and the rest of the protocol only if agents differ.

Guarantee: a round that commits optimistically has the values that full agreement would give.

After the first exchange an agent steps with what it has received, and reports a digest of those `n`
values. The coordinator commits only if every released agent reports the same one. Then every
source gave all honest agents one value, as an honest source does, and agreement would deliver it.

Otherwise agents undo the step, and the broadcast goes on from its second exchange. Its frames are
exactly those of a round that was never optimistic, so its guarantee holds unchanged.

Equal steps alone would not show equal values. And with no comparison at all, an equivocation below
the decoder's tolerance would leave honest agents with different bits.
"""

from collections.abc import Sequence

from blake3 import blake3

from byzopt_algorithms.broadcast.relay import Relay
from byzopt_algorithms.protocol import Content, Flow, Message, Tentative, Value


class OptimisticRelay(Relay):
    """Offers what the first exchange has delivered as the output of the whole broadcast."""

    def exchange(
        self, content: Content, message: Message, vectors: dict[Value, Value] | None = None
    ) -> Flow[list[Message]]:
        received = yield from super().exchange(content, message, vectors)
        if content is Content.OWN:
            yield Tentative([value for (value,) in received])
        return received


def digest_of(values: Sequence[Value]) -> bytes:
    """Agents that share a function send the same vector, which is hashed only once.

    Every agent hashes every vector. On long ones BLAKE3 is several times as fast as SHA-256.
    """
    digest = blake3()
    for source, value in enumerate(values):
        first = values.index(value)
        digest.update(b"%d %d " % (first, len(value)))
        if first == source:
            digest.update(value)
    return digest.digest()
