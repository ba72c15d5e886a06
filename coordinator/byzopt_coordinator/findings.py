"""All that the monitor has learnt so far. A checkpoint holds it."""

from collections.abc import Iterator

from msgspec import Struct

from byzopt_coordinator.result import Violation

Edge = tuple[int, int]


class Findings(Struct):
    round: int = -1
    """The last one that was completed."""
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
    diverged: bool = False
    first_error: float | None = None
    error: float | None = None
    disagreement: float | None = None
    solved_at: int | None = None
    solved_s: float | None = None
    peak: float = 0.0
    seconds: float = 0.0
    spent_s: dict[str, float] = {}
    round_ms: dict[float, int] = {}
    """How often each duration occurred, to four digits, so that memory stays flat."""
    notes: list[str] = []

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
