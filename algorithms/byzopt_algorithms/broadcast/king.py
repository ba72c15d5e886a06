"""Agreement by phase king (Berman, Garay and Perry 1989) under Turpin and Coan's reduction (1984).

Guarantee, for `n > 3f`: after `3 + 3(f+1)` exchanges all honest agents hold the same value for each
source, and for an honest source it is the one that it sent. A message has one entry per source.

Reduction. An agent *backs* a value that `n − f` echo. Two sets of `n − f` share an honest agent, so
honest agents never back different values. An agent votes yes if `n − f` back one value. Then `f+1`
honest agents do, so that value is the most backed one everywhere. It remains to agree on the vote.

Phases. An agent *proposes* a vote that `n − f` cast; as above, honest proposals do not conflict. It
adopts a vote that `f+1` propose, since one of them is honest, and is *firm* if `n − f` do. Agents
that are not firm take the king's vote. If one honest agent is firm, all have adopted its vote, the
king too. So after an honest king all votes are equal, and from then on all agents are firm. One of
`f+1` kings is honest.

Late frames. If honest frames are late, it may be that no agent is firm, and a faulty king can make
all vote yes for a value that only faulty agents back. `agree` therefore accepts a value only if
`f+1` back it. One of them is honest, so an honest source is given its own value or nothing, however
late frames are.
"""

from collections import Counter
from collections.abc import Iterable

from byzopt_algorithms.protocol import NO, NOTHING, YES, Content, Exchange, Flow, Message, Value


def agree(exchange: Exchange, me: int, n: int, f: int, value: Value) -> Flow[list[Value]]:
    return _agree(exchange, me, n, f, value, min_backers=f + 1)


def agree_synchronously(
    exchange: Exchange, me: int, n: int, f: int, value: Value
) -> Flow[list[Value]]:
    """Equivalent to `agree` if no honest frame is late. Runs without recovery use it."""
    return _agree(exchange, me, n, f, value, min_backers=0)


def _agree(
    exchange: Exchange, me: int, n: int, f: int, value: Value, min_backers: int
) -> Flow[list[Value]]:
    sent = yield from exchange(Content.OWN, (value,))
    echoes = yield from exchange(Content.ECHOES, tuple(message[0] for message in sent))
    backed = yield from exchange(Content.ECHOES, _at_least(n - f, _pluralities(echoes)))
    backing = _pluralities(backed)
    votes = tuple(YES if count >= n - f else NO for _, count in backing)
    for king in range(min(f + 1, n)):
        votes = yield from _phase(exchange, me == king, king, n, f, votes)
    return [
        best if vote == YES and count >= min_backers else NOTHING
        for (best, count), vote in zip(backing, votes, strict=True)
    ]


def _phase(
    exchange: Exchange, is_king: bool, king: int, n: int, f: int, votes: Message
) -> Flow[Message]:
    cast = yield from exchange(Content.VOTES, votes)
    proposals = yield from exchange(Content.VOTES, _at_least(n - f, _pluralities(cast)))
    proposed = _pluralities(proposals)
    adopted = tuple(
        proposal if count > f else vote
        for (proposal, count), vote in zip(proposed, votes, strict=True)
    )
    announced = yield from exchange(Content.VOTES, adopted if is_king else (NOTHING,) * n)
    king_votes = [YES if vote == YES else NO for vote in announced[king]]
    return tuple(
        vote if count >= n - f else king_vote
        for vote, (_, count), king_vote in zip(adopted, proposed, king_votes, strict=True)
    )


def _pluralities(messages: list[Message]) -> list[tuple[Value, int]]:
    """For each source, the most frequent value other than nothing, and its count."""
    return [_plurality(values) for values in zip(*messages, strict=True)]


def _plurality(values: tuple[Value, ...]) -> tuple[Value, int]:
    if values[0]:
        count = values.count(values[0])
        if 2 * count > len(values):
            return values[0], count
    counts = Counter(filter(None, values))
    return max(counts.items(), key=lambda tally: tally[1], default=(NOTHING, 0))


def _at_least(quorum: int, pluralities: Iterable[tuple[Value, int]]) -> Message:
    return tuple(value if count >= quorum else NOTHING for value, count in pluralities)
