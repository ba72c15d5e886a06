"""All that the monitor has learnt so far. A checkpoint holds it."""

from collections.abc import Iterator

from msgspec import Struct

from byzopt_coordinator.accuracy import Measurements
from byzopt_coordinator.result import Violation

Edge = tuple[int, int]


_SPANS = 4


class Absence(Struct):
    """When an agent was out or out of step."""

    why: str
    """The first time."""
    spans: list[tuple[int, int]] = []
    """First and last rounds. The last span takes in any further ones, so that memory stays flat."""
    merged: bool = False

    def add(self, round: int) -> None:
        follows = bool(self.spans) and round <= self.spans[-1][1] + 1
        if follows or len(self.spans) == _SPANS:
            first, last = self.spans[-1]
            self.spans[-1], self.merged = (first, max(last, round)), self.merged or not follows
        else:
            self.spans.append((round, round))


class Findings(Measurements):
    faulty: set[int] = set()
    lost: dict[int, str] = {}
    accused: set[int] = set()
    tardy: set[int] = set()
    """Adversaries whose frames came too late to be used."""
    late: dict[Edge, int] = {}
    """Frames between honest agents that went unused, up to the round before the last."""
    last_late: dict[Edge, int] = {}
    """The same in the last round. They are excused if an end proves to be gone."""
    undecodable: int = 0
    violation: Violation | None = None
    peak: float = 0.0
    spent_s: dict[str, float] = {}
    round_ms: dict[float, int] = {}
    """How often each duration occurred, to four digits, so that memory stays flat."""
    notes: list[str] = []
    acted: set[int] = set()
    """Adversaries that have changed something."""
    slow: dict[int, int] = {}
    """In how many rounds the others had to wait for each agent."""
    apart: set[int] = set()
    """Without recovery: agents that reported another step than most, with no frame late."""
    # With recovery:
    accusers: dict[int, set[int]] = {}
    """For each agent, those that say that it sent a false vector."""
    repeated: int = 0
    absences: dict[int, Absence] = {}
    probations: dict[int, tuple[int, int]] = {}
    """For each agent that was out: the rounds that it waits next time, and when it may return."""
    in_step: set[int] = set()
    """Those that can take part in the next round as they are."""
    shared: dict[int, bytes] = {}
    """The states after the last round that counted. In lockstep one stands for all."""
    estimates: dict[int, bytes] = {}
    """Likewise."""
    vectors: dict[bytes, bytes] = {}
    """If the last step names its vectors by digest: those. `estimates` then holds a name too."""

    def late_frames(self) -> dict[Edge, int]:
        edges = sorted({*self.late, *self.last_late})
        return {edge: self.late.get(edge, 0) + self.last_late.get(edge, 0) for edge in edges}

    def quantile_ms(self, share: float) -> float | None:
        return next(self._durations_from(share * sum(self.round_ms.values())), None)

    def _durations_from(self, rank: float) -> Iterator[float]:
        for duration, count in sorted(self.round_ms.items()):
            rank -= count
            if rank <= 0:
                yield duration
