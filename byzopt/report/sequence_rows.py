"""Sorts the messages of a trace into the rows of a sequence diagram.

A row is a multicast: one line from a sender, with an arrowhead at each receiver. So a hop takes
about `n` rows and not `n²` arrows, and an agent that equivocates stands out by needing several.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple, TypeVar

from byzopt.studies.traces.trace import Trace
from byzopt.studies.traces.transits import Outcome, Transit
from byzopt.studies.traces.wording import ORDINARY, Wording, letter
from byzopt_model.errors import counted

T = TypeVar("T")

_MOST_VERSIONS = 4
"""If an adversary sends more different messages in one hop, they share a row."""

_MOST_ROWS = 48
"""In a taller diagram, honest agents that send the same share a row."""


class Badge(NamedTuple):
    """Names a false value, or one of the different messages that an adversary sent in a hop."""

    text: str
    colour: int


class Head(NamedTuple):
    receiver: int
    outcome: Outcome
    badge: Badge | None = None


@dataclass(frozen=True)
class Row:
    senders: tuple[int, ...]
    heads: tuple[Head, ...]
    label: str
    remark: str = ""
    changed: bool = False
    colour: int | None = None
    lies: tuple[tuple[int, int], ...] = ()
    """The false values that it carries: whose each claims to be, and its number."""


class Band(NamedTuple):
    """One hop."""

    heading: str
    transits: list[Transit]
    rows: list[Row]
    equivocators: set[int]


def bands_of(trace: Trace, wording: Wording) -> list[Band]:
    equivocations = wording.equivocations()
    rows = _Rows(wording)
    bands = []
    for hop, in_hop in groupby(trace.shown, lambda each: each.hop):
        transits = list(in_hop)
        by_sender = _partition(transits, lambda each: each.sender)
        drawn = [row for sent in by_sender for row in rows.of_sender(sent)]
        equivocators = {agent for at, agent in equivocations if at == hop}
        bands.append(Band(wording.heading(transits), transits, drawn, equivocators))
    if sum(len(band.rows) for band in bands) > _MOST_ROWS:
        return [band._replace(rows=_folded(band.rows)) for band in bands]
    return bands


def colour_of(wording: Wording, agent: int, number: int) -> int:
    """False values take the colours in turn, so those of one agent differ."""
    return number + sum(len(lies) for other, lies in wording.lies.items() if other < agent)


class _Rows:
    def __init__(self, wording: Wording) -> None:
        self._wording = wording

    def of_sender(self, sent: Sequence[Transit]) -> list[Row]:
        rows = []
        for is_own in (True, False):
            transits = [each for each in sent if (each.leg.source == each.sender) == is_own]
            honest = [each for each in transits if not each.changed]
            if is_own:
                rows += map(self._honest, _partition(honest, self._wording.values))
            elif honest:
                rows.append(self._relayed(honest))
            versions = _partition((each for each in transits if each.changed), _content)
            changed = [self._changed(group, at) for at, group in enumerate(versions)]
            rows += changed if len(changed) <= _MOST_VERSIONS else [_merged(changed, is_own)]
        return rows

    def _honest(self, group: Sequence[Transit]) -> Row:
        first = group[0]
        return Row((first.sender,), _heads(group), self._label(first), lies=self._lies(group))

    def _relayed(self, group: Sequence[Transit]) -> Row:
        return Row((group[0].sender,), _heads(group), "relayed unchanged", lies=self._lies(group))

    def _changed(self, group: Sequence[Transit], number: int) -> Row:
        first = group[0]
        lies = self._lies(group)
        badge = None
        if len(first.values) == 1 and lies:
            badge = Badge(letter(lies[0][1]), colour_of(self._wording, *lies[0]))
        elif first.values != first.honest and first.outcome not in _EMPTY:
            badge = Badge(str(number + 1), number)
        return Row(
            (first.sender,),
            _heads(group, badge),
            self._label(first),
            self._wording.change(first),
            changed=True,
            colour=badge.colour if badge else None,
            lies=lies,
        )

    def _label(self, transit: Transit) -> str:
        values = self._wording.values(transit)
        if transit.leg.source == transit.sender:
            return values
        return f"from {self._wording.names[transit.leg.source]}: {values}"

    def _lies(self, group: Iterable[Transit]) -> tuple[tuple[int, int], ...]:
        distinct = {_content(each): each for each in group}.values()
        return tuple(sorted({lie for each in distinct for lie in self._wording.lies_in(each)}))


_EMPTY = (Outcome.WITHHELD, Outcome.UNREADABLE)


def _content(transit: Transit) -> Hashable:
    emptied = transit.outcome if transit.outcome in _EMPTY else None
    return transit.leg.source, transit.leg.function, transit.values, transit.honest, emptied


def _heads(group: Iterable[Transit], badge: Badge | None = None) -> tuple[Head, ...]:
    return _one_each(Head(each.receiver, each.outcome, badge) for each in group)


def _one_each(heads: Iterable[Head]) -> tuple[Head, ...]:
    """A receiver that used any of a row's messages is drawn as having used it."""
    by_receiver = _partition(heads, lambda head: head.receiver)
    return tuple(min(each, key=lambda head: head.outcome != Outcome.USED) for each in by_receiver)


def _merged(rows: Sequence[Row], is_own: bool) -> Row:
    return Row(
        rows[0].senders,
        _one_each(head for row in rows for head in row.heads),
        counted(len(rows), "different message" if is_own else "relayed message"),
        "all changed",
        changed=True,
        lies=tuple(sorted({lie for row in rows for lie in row.lies})),
    )


def _folded(rows: Sequence[Row]) -> list[Row]:
    """Rows fold only if they say the same, and miss the same receivers in the same way."""
    byzantine = {row.senders for row in rows if row.changed}

    def likeness(row: Row) -> Hashable:
        if row.senders in byzantine:
            return id(row)
        missed = frozenset(head for head in row.heads if head.outcome not in ORDINARY)
        return row.label, row.lies, missed

    return [
        replace(
            alike[0],
            senders=tuple(row.senders[0] for row in alike),
            heads=_one_each(head for row in alike for head in row.heads),
        )
        for alike in _partition(rows, likeness)
    ]


def _partition(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups: dict[Hashable, list[T]] = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())
