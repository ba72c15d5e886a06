"""When a trial's unannounced faults were in effect, and when its rounds committed."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

from byzopt_formats.runs.events import Fault
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.faults import KEEPALIVE_S, THE_COORDINATOR, Span, UnannouncedFault


def name_of(fault: UnannouncedFault) -> str:
    if fault.stops_process and fault.member == THE_COORDINATOR:
        return f"coordinator {fault.kind}"
    return f"unannounced {fault.kind}"


class Stall(NamedTuple):
    round: int
    """The one that committed at its end."""
    seconds: float


class Timeline:
    """Times are those of the event log."""

    def __init__(self, bundle: CoordinatorBundle, began_s: float) -> None:
        self.spans: list[Span] = []
        """Of the faults that have begun. A kill is over at once: the run must go on without."""
        self._script = bundle.script.unannounced
        self._began_s = began_s
        self._commits: list[tuple[int, float]] = []
        """Including those that a restart of the coordinator has undone."""

    def add_fault(self, event: Fault) -> None:
        if event.id is not None:
            fault = self._script[event.id]
            is_final = fault.kind == "kill" and fault.member != THE_COORDINATOR
            effect_s = 0.0 if is_final else fault.effect_s
            self.spans.append(Span(event.id, fault, event.time, event.time + effect_s))

    def add_commit(self, round: int, now_s: float) -> None:
        self._commits.append((round, now_s))

    @property
    def commits(self) -> int:
        return len(self._commits)

    @property
    def killed(self) -> set[int]:
        kills = (span.fault for span in self.spans if span.fault.kind == "kill")
        return {member for fault in kills for member in fault.members} - {THE_COORDINATOR}

    @property
    def obstructed_s(self) -> float:
        """For how long after the last commit faults were still in effect."""
        committed_s = self._commits[-1][1] if self._commits else self._began_s
        return self._healed_s(math.inf) - committed_s

    def longest_stall(self) -> Stall:
        """The longest wait for a commit, from the one before or from when all faults had healed."""
        longest = Stall(0, 0.0)
        since_s = self._began_s
        for round, now_s in self._commits:
            seconds = now_s - max(since_s, self._healed_s(now_s))
            if seconds > longest.seconds:
                longest = Stall(round, seconds)
            since_s = now_s
        return longest

    def reached(self) -> Iterator[str]:
        if self.spans:
            yield "unannounced fault"
        for span in self.spans:
            yield name_of(span.fault)
            if (span.fault.for_s or 0.0) >= KEEPALIVE_S:
                yield "fault past the keepalive"
        if any(first.covers(second.begins) for first, second in combinations(self.spans, 2)):
            yield "overlapping faults"

    def _healed_s(self, now_s: float) -> float:
        """When the faults that began before then had all healed."""
        ends = (span.ends for span in self.spans if span.begins <= now_s)
        return max((math.inf if end is None else end for end in ends), default=-math.inf)
