"""Pairs a run's events into spans: each fault until it healed, and each outage until it ended."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from byzopt_formats.runs.events import (
    Event,
    Fault,
    Healed,
    Lost,
    Out,
    Recovered,
    Resumed,
    Started,
)

E = TypeVar("E", bound=Event)


@dataclass
class Span(Generic[E]):
    what: E
    begins: Event
    """`what` itself, unless the run resumed from a checkpoint at which that was in effect."""
    ends: Event | None = None
    """None if it was still in effect at the end of the log."""


class Spans(NamedTuple):
    """Each list is in the order in which its spans began."""

    faults: list[Span[Fault]]
    outages: list[Span[Out | Lost]]


class _Tracker(Generic[E]):
    """Tracks what is in effect under each key, and can roll that back to a checkpoint."""

    def __init__(self, spans: list[Span[E]]) -> None:
        self._spans = spans
        self._open: dict[Hashable, Span[E]] = {}
        self._changes: dict[Hashable, list[tuple[int, E | None]]] = defaultdict(list)

    def change(self, key: Hashable, what: E | None, at: Event) -> None:
        self._changes[key].append((at.round, what))
        self._switch(key, what, at)

    def roll_back(self, to: Event) -> None:
        for key, changes in self._changes.items():
            while changes and changes[-1][0] > to.round:
                changes.pop()
            self._switch(key, changes[-1][1] if changes else None, to)

    def _switch(self, key: Hashable, what: E | None, at: Event) -> None:
        if current := self._open.get(key):
            if current.what is what:
                return
            self._open.pop(key).ends = at
        if what:
            self._open[key] = Span(what, at)
            self._spans.append(self._open[key])


def pair(events: Iterable[Event]) -> Spans:
    spans = Spans([], [])
    outages = _Tracker(spans.outages)
    announced = _Tracker(spans.faults)
    # These follow the clock and not the rounds, so no checkpoint undoes them.
    unannounced = _Tracker(spans.faults)
    for event in events:
        match event:
            case Fault(id=None):
                announced.change((event.fault, event.agent, event.to), event, event)
            case Healed(id=None):
                announced.change((event.fault, event.agent, event.to), None, event)
            case Fault():
                unannounced.change(event.id, event, event)
            case Healed():
                unannounced.change(event.id, None, event)
            case Out() | Lost():
                outages.change(event.agent, event, event)
            case Recovered():
                outages.change(event.agent, None, event)
            case Started() | Resumed():
                announced.roll_back(event)
                outages.roll_back(event)
    return spans


def ongoing(spans: Iterable[Span[E]]) -> list[E]:
    """What is still in effect at the end of the log."""
    return [span.what for span in spans if not span.ends]


def without_undone(events: Iterable[Event]) -> list[Event]:
    """Leaves out what happened in rounds that were run again, except for unannounced faults."""
    kept: list[Event] = []
    for event in events:
        if isinstance(event, Started | Resumed):
            kept = [each for each in kept if each.round <= event.round or is_unannounced(each)]
        kept.append(event)
    return kept


def is_unannounced(event: Event) -> bool:
    return isinstance(event, Fault | Healed) and event.id is not None


def pending_round(committed: int, events: Sequence[Event]) -> int:
    """The round that has yet to commit. In a stall, events are ahead of the history file."""
    return max(committed + 1, events[-1].round if events else 0)
