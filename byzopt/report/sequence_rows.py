"""Sorts the messages of a trace into the rows of a sequence diagram.

A row is a multicast: one line from a sender, with an arrowhead at each receiver. So a hop takes
about `n` rows and not `n²` arrows, and an agent that equivocates stands out by needing several.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, groupby
from typing import NamedTuple, TypeVar

from byzopt.studies.traces.trace import Trace
from byzopt.studies.traces.transits import Outcome, Transit
from byzopt.studies.traces.wording import CONTENTLESS, ORDINARY, Lie, Wording, letter
from byzopt_model.errors import counted

T = TypeVar("T")

_MOST_VERSIONS = 4
"""If an adversary sends more different messages in one hop, they share a row."""

_MOST_ROWS = 48
"""In a taller diagram, honest agents that send the same share a row."""


class Badge(NamedTuple):
    """Names a false value or, in capitals, one of an adversary's different messages in a hop."""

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
    badge: Badge | None = None
    """If all its heads have the same."""
    routes: str = ""
    lies: tuple[Lie, ...] = ()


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


class _Rows:
    def __init__(self, wording: Wording) -> None:
        self._wording = wording

    def of_sender(self, sent: Sequence[Transit]) -> list[Row]:
        own = [each for each in sent if each.leg.source == each.sender]
        relayed = [each for each in sent if each.leg.source != each.sender]
        honest = _partition((each for each in own if not each.changed), _content)
        rows = [self._row(group, self._wording.values(group[0])) for group in honest]
        rows += self._changed(own, "different message")
        if unchanged := [each for each in relayed if not each.changed]:
            sources = self._wording.agents(each.leg.source for each in unchanged)
            rows.append(
                replace(self._row(unchanged, "relayed unchanged"), remark=f"from {sources}")
            )
        return rows + self._changed(relayed, "relayed message")

    def _row(self, group: Sequence[Transit], label: str, badge: Badge | None = None) -> Row:
        return Row(
            senders=(group[0].sender,),
            heads=_one_each(Head(each.receiver, each.outcome, badge) for each in group),
            label=label,
            routes=self._wording.routes(group),
            lies=self._lies(group),
        )

    def _changed(self, transits: Sequence[Transit], noun: str) -> list[Row]:
        versions = count()
        rows = []
        for group in _partition((each for each in transits if each.changed), _content):
            first = group[0]
            badge = self._badge(first, versions)
            row = self._row(group, self._wording.values(first), badge)
            remark = "; ".join(filter(None, [self._wording.change(first), self._ends(group)]))
            rows.append(replace(row, remark=remark, changed=True, badge=badge))
        return rows if len(rows) <= _MOST_VERSIONS else [_merged(rows, noun)]

    def _badge(self, transit: Transit, versions: Iterator[int]) -> Badge | None:
        if transit.values == transit.honest or transit.outcome in CONTENTLESS:
            return None
        if len(transit.values) == 1 and (lies := self._wording.lies_in(transit)):
            lie = lies.pop()
            return Badge(lie.letter, lie.number)
        version = next(versions)
        return Badge(letter(version).upper(), version)

    def _ends(self, group: Sequence[Transit]) -> str:
        """Of the routes, where the arrows do not show them."""
        first = group[0]
        if all(len(each.route) == 2 for each in group):
            return ""
        targets = f"for {self._wording.agents(each.leg.target for each in group)}"
        if first.leg.source == first.sender:
            return targets
        return f"from {self._wording.names[first.leg.source]} {targets}"

    def _lies(self, group: Iterable[Transit]) -> tuple[Lie, ...]:
        distinct = {_content(each): each for each in group}.values()
        return tuple(sorted({lie for each in distinct for lie in self._wording.lies_in(each)}))


def _content(transit: Transit) -> Hashable:
    emptied = transit.outcome if transit.outcome in CONTENTLESS else None
    origin = transit.leg.source, transit.leg.function
    return origin, transit.values, transit.honest, transit.is_digest, emptied


def _one_each(heads: Iterable[Head]) -> tuple[Head, ...]:
    """A receiver that used any of a row's messages is drawn as having used it."""
    by_receiver = _partition(heads, lambda head: head.receiver)
    return tuple(min(each, key=lambda head: head.outcome != Outcome.USED) for each in by_receiver)


def _merged(rows: Sequence[Row], noun: str) -> Row:
    return Row(
        rows[0].senders,
        _one_each(head for row in rows for head in row.heads),
        counted(len(rows), noun),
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

    return [_joined(alike) if alike[1:] else alike[0] for alike in _partition(rows, likeness)]


def _joined(rows: Sequence[Row]) -> Row:
    senders = tuple(sorted({row.senders[0] for row in rows}))
    heads = _one_each(head for row in rows for head in row.heads)
    return Row(senders, heads, rows[0].label, lies=rows[0].lies)


def _partition(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups: dict[Hashable, list[T]] = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())
