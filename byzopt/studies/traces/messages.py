"""The messages of a trace as users get them, in Python and in JSON."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from msgspec import Struct

from byzopt.studies.traces.transits import Digest, Kind, Outcome, Transit
from byzopt_algorithms.broadcast.chains import Chain
from byzopt_algorithms.protocol import NO, TOTAL, YES, Value
from byzopt_model.vectors import from_bytes


class Message(Struct, kw_only=True):
    """One message on one edge. Equal vectors share one list, so copy one before changing it."""

    round: int
    attempt: int | None
    hop: int
    exchange: int
    sender: str
    receiver: str
    source: str
    target: str
    route: list[str]
    """The agents from `source` to `target`. `sender` and `receiver` are neighbours on it."""
    kind: Kind
    function: int | None
    """Under `quorum`: the function whose gradient it carries, counted from 0. None for a total."""
    values: list[Any]
    """Vectors, votes, or None where there is nothing. A digest is given as its vector."""
    about: list[list[str]]
    """For each value: whose it is, and then who echoed it before `source` did."""
    changed: bool
    """Whether the sender's adversary altered, withheld or added it."""
    honest: list[Any] | None
    """If it was changed: what an honest sender would have sent."""
    used: bool
    outcome: str
    sent_ms: float
    delayed_ms: float
    """For how long the sender's adversary held it back, before `sent_ms`."""
    arrived_ms: float | None


def messages_of(
    transits: Iterable[Transit],
    names: Sequence[str],
    round: int,
    attempt: int | None,
    coordinates: int | None = None,
) -> list[Message]:
    """If `coordinates` is given, only that many of each vector are kept."""

    @cache
    def vector(value: Value) -> list[float]:
        return list(from_bytes(value)[:coordinates].tolist())

    @cache
    def named(chains: Sequence[Chain]) -> list[list[str]]:
        return [[names[agent] for agent in chain] for chain in chains]

    def decoded(values: Sequence[Value], kind: Kind) -> list[Any]:
        if kind == "votes":
            return [_VOTES.get(vote) for vote in values]
        return [vector(each) if each and not isinstance(each, Digest) else None for each in values]

    return [
        Message(
            round=round,
            attempt=attempt,
            hop=each.hop,
            exchange=each.exchange,
            sender=names[each.sender],
            receiver=names[each.receiver],
            source=names[each.leg.source],
            target=names[each.leg.target],
            route=[names[agent] for agent in each.route],
            kind="digests" if each.is_digest else each.kind,
            function=None if each.leg.function == TOTAL else each.leg.function,
            values=decoded(each.values, each.kind),
            about=named(each.chains),
            changed=each.changed,
            honest=decoded(each.honest, each.kind) if each.changed else None,
            used=each.outcome is Outcome.USED,
            outcome=each.outcome.value,
            sent_ms=milliseconds(each.sent),
            delayed_ms=milliseconds(each.delayed),
            arrived_ms=None if each.arrived is None else milliseconds(each.arrived),
        )
        for each in transits
    ]


def milliseconds(seconds: float) -> float:
    """To the nanosecond, which hides the rounding of the clock's sums."""
    return round(seconds * 1e3, 6)


_VOTES = {YES: True, NO: False}
