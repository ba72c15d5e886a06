"""Agreement by phase king (Berman, Garay and Perry 1989) under Turpin and Coan's reduction (1984).

Guarantee, for `n > 3f`: after `3 + 3(f+1)` exchanges all honest agents hold the same value for each
source, and for an honest source it is the one that it sent. A message has one entry per source.

Reduction. An agent *backs* a value that `n − f` echo. Two sets of `n − f` share an honest agent, so
honest agents back no two different values. It votes yes if `n − f` back one value. Then `f+1`
honest agents do, so that value is the most backed one everywhere. It remains to agree on the vote.

Phases. An agent *proposes* a vote that `n − f` cast; as above, honest proposals do not conflict. It
adopts a vote that `f+1` propose, since one of them is honest, and is *firm* if `n − f` do. Those
not firm take the king's vote. If one honest agent is firm, all have adopted its vote, the king too.
So after an honest king all vote alike, and from then on all are firm. One of `f+1` kings is honest.

Lateness. If honest frames are late, nobody may be firm, and a faulty king can make all vote yes for
a value that only faulty agents back. `agree` therefore takes a value only if `f+1` back it. One of
them is honest, so an honest source is given its own value or nothing, however late frames are.
"""

from collections import Counter
from collections.abc import Iterable

from byzopt_algorithms.protocol import NO, NOTHING, YES, Content, Exchange, Flow, Message, Value


def agree(exchange: Exchange, me: int, n: int, f: int, value: Value) -> Flow[list[Value]]:
    return _agree(exchange, me, n, f, value, backers=f + 1)


def agree_in_time(exchange: Exchange, me: int, n: int, f: int, value: Value) -> Flow[list[Value]]:
    """The same where no honest frame is late. Runs without recovery keep this rule."""
    return _agree(exchange, me, n, f, value, backers=0)


def _agree(
    exchange: Exchange, me: int, n: int, f: int, value: Value, backers: int
) -> Flow[list[Value]]:
    sent = yield from exchange(Content.OWN, (value,))
    echoes = yield from exchange(Content.ECHOES, tuple(message[0] for message in sent))
    backing = _leaders((yield from exchange(Content.ECHOES, _at_least(n - f, _leaders(echoes)))))
    votes = tuple(YES if count >= n - f else NO for _, count in backing)
    for king in range(min(f + 1, n)):
        votes = yield from _phase(exchange, me == king, king, n, f, votes)
    return [
        best if vote == YES and count >= backers else NOTHING
        for (best, count), vote in zip(backing, votes, strict=True)
    ]


def _phase(
    exchange: Exchange, crowned: bool, king: int, n: int, f: int, votes: Message
) -> Flow[Message]:
    cast = _leaders((yield from exchange(Content.VOTES, votes)))
    proposed = _leaders((yield from exchange(Content.VOTES, _at_least(n - f, cast))))
    adopted = tuple(
        proposal if count > f else vote
        for (proposal, count), vote in zip(proposed, votes, strict=True)
    )
    decrees = yield from exchange(Content.VOTES, adopted if crowned else (NOTHING,) * n)
    return tuple(
        vote if count >= n - f else YES if decree == YES else NO
        for vote, (_, count), decree in zip(adopted, proposed, decrees[king], strict=True)
    )


def _leaders(messages: list[Message]) -> list[tuple[Value, int]]:
    """For each source, the most frequent value other than nothing, and how frequent it is."""
    return [_leader(said) for said in zip(*messages, strict=True)]


def _leader(said: tuple[Value, ...]) -> tuple[Value, int]:
    if said[0] and 2 * (count := said.count(said[0])) > len(said):
        return said[0], count
    return max(
        Counter(filter(None, said)).items(), key=lambda tally: tally[1], default=(NOTHING, 0)
    )


def _at_least(quorum: int, leaders: Iterable[tuple[Value, int]]) -> Message:
    return tuple(value if count >= quorum else NOTHING for value, count in leaders)
