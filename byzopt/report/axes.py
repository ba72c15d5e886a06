"""Where events and rounds lie on a horizontal axis: by time or, if none passed, by round."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from byzopt.report.run_record import History, RunRecord
from byzopt.report.spans import Span, is_unannounced, without_undone
from byzopt_formats.runs.events import Detected, Event, Missed, Resumed, Retry
from byzopt_model.vectors import Vector

Interval = tuple[float, float]


class Axis(ABC):
    label: str
    limits: Interval
    events: Sequence[Event]
    """Those that have a place on it."""

    @abstractmethod
    def position(self, event: Event) -> float: ...

    def interval(self, span: Span[Any]) -> Interval:
        end = self.position(span.ends) if span.ends else self.limits[1]
        return self.position(span.begins), end


class RoundAxis(Axis):
    """Round `r` reaches from `r − ½` to `r + ½`."""

    label = "round"

    def __init__(self, run: RunRecord) -> None:
        self.events = without_undone(run.events)
        last = max([1, len(run.history.round), *(event.round for event in self.events)])
        self.limits = (0.5, last + 0.5)

    def position(self, event: Event) -> float:
        if isinstance(event, Resumed):
            return event.round + 0.5
        if isinstance(event, Retry | Detected | Missed):
            return event.round
        return max(event.round, 1) - 0.5

    def interval(self, span: Span[Any]) -> Interval:
        start, end = super().interval(span)
        if span.ends and is_unannounced(span.ends):
            # It healed during a round. After a restart, that may be before the one it began in.
            return min(start, end), max(start, end) + 1
        return start, end


class TimeAxis(Axis):
    """The events' clock. A run that is stalled has been so for `idle_s` since its last round."""

    label = "seconds"

    def __init__(self, run: RunRecord, idle_s: float = 0.0) -> None:
        self.events = run.events
        self.commits_s = _commit_times(run.history, run.events)
        self.last_commit_s = float(self.commits_s.max(initial=0))
        end = max([self.last_commit_s + idle_s, *(event.time for event in run.events)])
        self.limits = (0.0, end)

    def position(self, event: Event) -> float:
        return event.time


def axis_for(run: RunRecord, idle_s: float = 0.0) -> Axis:
    """Announced faults follow the rounds, so time suits them only if most rounds take some."""
    if any(event.time > 0 for event in run.events):
        rounds_take_time = 2 * (run.history.round_ms > 0).sum() >= len(run.history.round)
        if rounds_take_time or any(map(is_unannounced, run.events)):
            return TimeAxis(run, idle_s)
    return RoundAxis(run)


def clipped(intervals: Iterable[Interval], window: Interval) -> list[Interval]:
    left, right = window
    inside = ((start, end) for start, end in intervals if start <= right and end >= left)
    return [(max(start, left), min(end, right)) for start, end in inside]


def merged(intervals: Iterable[Interval], least: float) -> list[Interval]:
    """The union of the intervals, after widening each to at least `least`."""
    union: list[Interval] = []
    for start, end in sorted(_widened(interval, least) for interval in intervals):
        if union and start <= union[-1][1]:
            union[-1] = union[-1][0], max(union[-1][1], end)
        else:
            union.append((start, end))
    return union


def _widened(interval: Interval, least: float) -> Interval:
    start, end = interval
    margin = max(0.0, least - (end - start)) / 2
    return start - margin, end + margin


def _commit_times(history: History, events: Sequence[Event]) -> Vector:
    """When each round committed, on the events' clock.

    The history's clock stands still between rounds, as during a catch-up. No round commits before
    one of its events, which shows how far that clock has fallen behind.
    """
    behind_s = np.zeros_like(history.seconds)
    checkpoint = None
    for event in reversed(events):
        if isinstance(event, Resumed):
            checkpoint = event.round
        elif event.round != checkpoint:
            checkpoint = None
        # What a coordinator logs as it resumes bears a round that committed long before.
        row = event.round - 1 if checkpoint is None else event.round
        if 0 <= row < len(behind_s) - 1:  # the last round's events include the run's wind-up
            behind_s[row] = max(behind_s[row], event.time - history.seconds[row])
    return history.seconds + np.maximum.accumulate(behind_s)
