"""The event log: it timestamps events, passes them to listeners, and keeps a running summary.

A Byzantine agent cannot make the log grow at will. An event that repeats the previous one about
the same agent is merged into it, and backoff bounds how often an agent can leave and return.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from msgspec import convert, structs

from byzopt_formats.runs.checkpoint import SavedSummary
from byzopt_formats.runs.events import (
    Cause,
    Detected,
    Ended,
    Event,
    Fallback,
    Fault,
    Healed,
    Lost,
    Missed,
    Out,
    Reason,
    Recovered,
    Retry,
    Unreachable,
    reason_of,
)

_MAX_SPANS = 4
_TIMING_CAUSES = (Cause.TIMEOUT, Cause.FRAMES_MISSING, Cause.OUT_OF_SYNC)


@dataclass
class Absence:
    """The rounds in which an agent did not take part."""

    reason: Reason
    """Of the first time."""
    spans: list[tuple[int, int]] = field(default_factory=list)
    """First and last rounds. The last span absorbs any further ones, so memory is bounded."""
    merged: bool = False
    """Whether the last span has gaps."""
    ongoing: bool = False

    def add(self, round: int) -> None:
        adjacent = bool(self.spans) and round <= self.spans[-1][1] + 1
        if adjacent or len(self.spans) == _MAX_SPANS:
            first, last = self.spans[-1]
            self.spans[-1] = first, max(last, round)
            self.merged |= not adjacent
        else:
            self.spans.append((round, round))


@dataclass
class Summary:
    """What the events so far add up to, by agent name. The result and its notes read this."""

    absences: dict[str, Absence]
    losses: dict[str, Lost]
    """Each agent's latest. It may have come back since."""
    unreachable: dict[str, Unreachable]
    detected: set[str]
    retries: int
    fallbacks: int
    stragglers: set[str]
    """Agents that have ever been left out for being late."""

    def add(self, event: Event) -> None:
        match event:
            case Out():
                self._mark_absent(event.agent, reason_of(event), event.round).ongoing = True
            case Missed():
                self._mark_absent(event.agent, Reason(Cause.FRAMES_MISSING), event.round)
            case Recovered():
                self.absences[event.agent].ongoing = False
            case Lost():
                self.losses[event.agent] = event
            case Unreachable():
                self.unreachable[event.agent] = event
            case Detected():
                self.detected.add(event.agent)
            case Retry():
                self.retries += 1
            case Fallback():
                self.fallbacks += 1

    def extend_absences(self, round: int) -> None:
        """The round has committed without those who are out."""
        for absence in self.absences.values():
            if absence.ongoing:
                absence.add(round)

    def is_out(self, agent: str) -> bool:
        return agent in self.absences and self.absences[agent].ongoing

    def save(self) -> SavedSummary:
        return convert(self, SavedSummary, from_attributes=True)

    def _mark_absent(self, agent: str, reason: Reason, round: int) -> Absence:
        if reason.cause in _TIMING_CAUSES:
            self.stragglers.add(agent)
        absence = self.absences.setdefault(agent, Absence(reason))
        absence.add(round)
        return absence


class EventLog:
    def __init__(self, clock: Callable[[], float], saved: SavedSummary, elapsed_s: float) -> None:
        self.summary = convert(saved, Summary, from_attributes=True)
        self.listeners: list[Callable[[Event], None]] = []
        self.round = 0
        """The round that events are stamped with."""
        self._clock = clock
        self._earlier_s = elapsed_s
        self._began: float | None = None
        self._latest_s = 0.0
        self._ended = False
        self._last_kind: dict[str, type] = {}

    @property
    def elapsed_s(self) -> float:
        if self._began is None:
            return self._earlier_s
        return self._earlier_s + self._clock() - self._began

    @property
    def has_begun(self) -> bool:
        return self._began is not None

    def start_clock(self) -> None:
        """The first round is about to begin."""
        if self._began is None:
            self._began = self._clock()

    def emit(self, event: Event, at_s: float | None = None) -> None:
        """It happened just now, or else `at_s`. Times in the log never decrease."""
        if self._ended:
            return  # agents that exit now have not dropped out
        self._ended = isinstance(event, Ended)
        self._latest_s = max(self._latest_s, self.elapsed_s if at_s is None else at_s)
        event = structs.replace(event, round=self.round, time=round(self._latest_s, 6))
        self.summary.add(event)
        if not self._is_repeat(event):
            for listener in self.listeners:
                listener(event)

    def _is_repeat(self, event: Event) -> bool:
        """By kind alone, since an agent chooses the cause and the text of its own failure."""
        agent = getattr(event, "agent", None)
        if agent is None or isinstance(event, Fault | Healed):
            return False
        previous = self._last_kind.get(agent)
        self._last_kind[agent] = type(event)
        return previous is type(event)
