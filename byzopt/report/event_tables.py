"""The tables of what happened in a run: its latest events, and its faults."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import groupby, islice
from statistics import median
from typing import TypeVar

from msgspec import structs

from byzopt.report.axes import Axis, TimeAxis
from byzopt.report.formatting import duration
from byzopt.report.page import HtmlTable
from byzopt.report.run_record import RunRecord
from byzopt.report.spans import Span
from byzopt_formats.runs.events import (
    Event,
    Fault,
    Healed,
    Out,
    Recovered,
    Retry,
    describe,
    describe_fault,
)
from byzopt_formats.runs.status import StatusLine
from byzopt_model.errors import counted, listed, named_agents

E = TypeVar("E", bound=Event)

_MAX_ROWS = 12
_MAX_FAULTS = 20
_MAX_NAMES = 8


def event_table(run: RunRecord) -> HtmlTable | None:
    """The latest first. Repetitions share a row, so that they do not crowd out their cause."""
    if not run.has_event_log:
        return _status_table(run.status.events) if run.status else None
    timed = any(event.time > 0 for event in run.events)
    rows = []
    for _, repeats in islice(groupby(reversed(run.events), _repetition), _MAX_ROWS):
        events = list(repeats)[::-1]
        time = [_moment(events[0].time)] if timed else []
        rows.append((*time, f"{events[0].round:,}", _describe_all(events)))
    columns = ("time", "round", "what happened") if timed else ("round", "what happened")
    return _latest_first(columns, rows)


def _repetition(event: Event) -> Hashable:
    """Consecutive events share a row if this is equal."""
    match event:
        case Retry():
            return Retry, event.round
        case Out() | Recovered():
            return structs.replace(event, agent="", time=0.0)
    return id(event)


def _describe_all(events: Sequence[Event]) -> str:
    first = events[0]
    last = events[-1]
    if first is last:
        return describe(_abbreviated(first))
    if isinstance(first, Retry) and isinstance(last, Retry):
        return f"attempts {first.attempt} to {last.attempt} at the round did not commit"
    others = [event.agent for event in events[1:] if isinstance(event, Out | Recovered)]
    return f"{describe(first)}; likewise {named_agents(others)}"


def _status_table(lines: Sequence[StatusLine]) -> HtmlTable | None:
    """Without an event log, `status.json` still has the latest events as text."""
    rows = []
    for line, repeats in islice(groupby(reversed(lines)), _MAX_ROWS):
        count = len(list(repeats))
        rows.append((f"{line.round:,}", f"{line.text} ({count} times)" if count > 1 else line.text))
    return _latest_first(("round", "what happened"), rows)


def _latest_first(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> HtmlTable | None:
    if not rows:
        return None
    return HtmlTable(columns, rows, "The latest first." if len(rows) > 1 else "")


def fault_table(axis: Axis, faults: Sequence[Span[Fault]]) -> HtmlTable | None:
    """A row for each fault or, if there are many, for each kind."""
    if not faults:
        return None
    if len(faults) > _MAX_FAULTS:
        return _kinds_table(axis, faults)
    rows = []
    for span in faults:
        began = f"round {span.begins.round:,}"
        if isinstance(axis, TimeAxis):
            began = f"{_moment(span.begins.time)}, in {began}"
        lasted = _extent(axis, _length(axis, span)) if span.ends else "not healed"
        rows.append((fault_name(span.what), began, lasted))
    return HtmlTable(("fault", "began", "lasted"), rows)


def _kinds_table(axis: Axis, faults: Sequence[Span[Fault]]) -> HtmlTable:
    lengths = defaultdict(list)
    for span in faults:
        lengths[span.what.fault].append(_length(axis, span))
    rows = [
        (kind, f"{len(each):,}", _extent(axis, median(each)), _extent(axis, max(each)))
        for kind, each in sorted(lengths.items())
    ]
    caption = f"{len(faults):,} faults. events.jsonl has each."
    return HtmlTable(("fault", "count", "median", "longest"), rows, caption)


def fault_name(fault: Fault) -> str:
    return describe_fault(_abbreviated(fault)) + (" (byzopt inject)" if fault.injected else "")


def _abbreviated(event: E) -> E:
    """With only the first names of each group of a large partition."""
    if not (isinstance(event, Fault | Healed) and event.groups):
        return event
    groups = [[listed(each)] if len(each) > _MAX_NAMES else each for each in event.groups]
    return structs.replace(event, groups=groups)


def _length(axis: Axis, span: Span[Fault]) -> float:
    start, end = axis.interval(span)
    return end - start


def _extent(axis: Axis, length: float) -> str:
    return duration(length) if isinstance(axis, TimeAxis) else counted(round(length), "round")


def _moment(seconds: float) -> str:
    return f"{seconds:,.2f}\N{NO-BREAK SPACE}s"
