"""Sorts what happened in a run into a lane for each member. `lanes_plot.py` draws them."""

import heapq
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from string import ascii_uppercase
from typing import NamedTuple

from byzopt.report.axes import Axis, Interval, clipped
from byzopt.report.formatting import truncate
from byzopt.report.run_record import RunRecord
from byzopt.report.spans import Spans
from byzopt_formats.runs.events import (
    Detected,
    Event,
    Fault,
    Lost,
    Missed,
    Recovered,
    Resumed,
    Retry,
    Unreachable,
)
from byzopt_model.faults import COORDINATOR_NAME

_MAX_SEPARATE = 24
"""With more agents than this, those with the same history share a lane."""

_RESOLUTION = 200
"""Histories are compared in this many steps along the axis."""

_MAX_LANES = 120


class Bar(NamedTuple):
    """A fault, as one member suffered it."""

    start: float
    end: float
    kind: str
    role: str = ""
    """The member's side of a partition, or the other end of a cut."""
    side: int = 0


class Mark(NamedTuple):
    position: float
    kind: type[Event]


@dataclass
class Lane:
    label: str
    faults: list[Bar] = field(default_factory=list)
    out: list[Interval] = field(default_factory=list)
    lost: list[Interval] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    agents: int = 1
    """How many it stands for."""

    @property
    def activity(self) -> int:
        return len(self.faults) + len(self.out) + len(self.lost) + len(self.marks)

    def history(self, resolution: float) -> Hashable:
        """On a real clock, agents that drop out together still do so microseconds apart."""
        marks = tuple((round(mark.position / resolution), mark.kind) for mark in self.marks)
        out = tuple((round(start / resolution), round(end / resolution)) for start, end in self.out)
        return tuple(self.faults), out, len(self.lost), marks

    def within(self, window: Interval) -> "Lane":
        """A detection before the window is kept, since it colours the rest of the lane."""
        left, right = window
        marks = (mark for mark in self.marks if mark.position >= left or mark.kind is Detected)
        return replace(
            self,
            faults=[bar for bar in self.faults if bar.start <= right and bar.end >= left],
            out=clipped(self.out, window),
            lost=clipped(self.lost, window),
            marks=[mark for mark in marks if mark.position <= right],
        )


def lanes_of(run: RunRecord, axis: Axis, spans: Spans) -> list[Lane]:
    """The coordinator's comes first. Faults that name no member have a last one, `network`."""
    coordinator = Lane(COORDINATOR_NAME, agents=0)
    network = Lane("network", agents=0)
    agents = {name: Lane(run.agent_label(name)) for name in run.agents}

    def lane(member: str | None) -> Lane:
        if member is None:
            return network
        if member not in agents:
            if member == COORDINATOR_NAME:
                return coordinator
            agents[member] = Lane(member)
        return agents[member]

    for fault in spans.faults:
        for member, bar in _bars(fault.what, *axis.interval(fault)):
            lane(member).faults.append(bar)
    for outage in spans.outages:
        own = lane(outage.what.agent)
        intervals = own.lost if isinstance(outage.what, Lost) else own.out
        intervals.append(axis.interval(outage))
    for event in axis.events:
        mark = Mark(axis.position(event), type(event))
        if isinstance(event, Retry | Resumed):
            coordinator.marks.append(mark)
        elif isinstance(event, Recovered | Lost | Detected | Missed | Unreachable):
            lane(event.agent).marks.append(mark)

    return [coordinator, *agents.values(), *([network] if network.faults else [])]


def condensed(lanes: Sequence[Lane], window: Interval) -> list[Lane]:
    """What lies within the window, in few enough lanes to read."""
    lanes = [lane.within(window) for lane in lanes]
    if sum(lane.agents for lane in lanes) > _MAX_SEPARATE:
        lanes = _shared(lanes, (window[1] - window[0]) / _RESOLUTION)

    def priority(index: int) -> tuple[bool, int]:
        return lanes[index].agents != 1, lanes[index].activity

    kept = heapq.nlargest(_MAX_LANES, range(len(lanes)), priority)
    return [lanes[index] for index in sorted(kept)]


def _bars(fault: Fault, start: float, end: float) -> Iterator[tuple[str | None, Bar]]:
    bar = Bar(start, end, fault.fault)
    if fault.groups:
        for side, group in enumerate(fault.groups):
            role = f"side {ascii_uppercase[side % len(ascii_uppercase)]}"
            yield from ((member, bar._replace(role=role, side=side)) for member in group)
    elif fault.agent is not None and fault.to is not None:
        yield fault.agent, bar._replace(role=f"to {truncate(fault.to)}")
        yield fault.to, bar._replace(role=f"from {truncate(fault.agent)}", side=1)
    else:
        yield fault.agent, bar


def _shared(lanes: Sequence[Lane], resolution: float) -> list[Lane]:
    alike = defaultdict(list)
    for lane in lanes:
        alike[lane.history(resolution) if lane.agents else lane.label].append(lane)
    shared = []
    for first, *others in alike.values():
        label = f"{truncate(first.label, 10)} and {len(others):,} more" if others else first.label
        shared.append(replace(first, label=label, agents=first.agents + len(others)))
    return shared
