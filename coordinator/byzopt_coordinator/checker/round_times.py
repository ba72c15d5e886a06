"""How long rounds took, and where the time went."""

import math
from typing import NamedTuple

from msgspec import convert

from byzopt_formats.runs.checkpoint import SavedTimes
from byzopt_proto.wire_pb2 import Report


class Breakdown(NamedTuple):
    """Of a round's duration, in seconds."""

    computing: float
    edges: float
    barrier: float


class RoundTimes:
    def __init__(self, saved: SavedTimes) -> None:
        self.seconds = saved.seconds
        self.spent_s = dict.fromkeys(Breakdown._fields, 0.0) | saved.spent_s
        self.round_ms = dict(saved.round_ms)
        """A histogram of the durations, to four digits, so that memory is bounded."""

    def save(self) -> SavedTimes:
        return convert(self, SavedTimes, from_attributes=True)

    def add(self, round: int, seconds: float, last: Report) -> Breakdown:
        """The breakdown is the word of the `last` agent to report, up to what is possible."""
        edges_s = min(last.edges_s, seconds)
        compute_s = min(last.compute_s, seconds - edges_s)
        breakdown = Breakdown(compute_s, edges_s, seconds - edges_s - compute_s)
        self.seconds += seconds
        for part, part_s in zip(Breakdown._fields, breakdown, strict=True):
            self.spent_s[part] += part_s
        if round:  # round 0 only exchanges starting points
            duration = _four_digits(seconds * 1e3)
            self.round_ms[duration] = self.round_ms.get(duration, 0) + 1
        return breakdown

    def statistics_ms(self) -> dict[str, float | None]:
        rounds = sum(self.round_ms.values())
        total_ms = math.fsum(duration * count for duration, count in self.round_ms.items())
        return {
            "median": self._quantile_ms(0.5),
            "mean": _four_digits(total_ms / rounds) if rounds else None,
            "p90": self._quantile_ms(0.9),
            "p99": self._quantile_ms(0.99),
            "max": self._quantile_ms(1.0),
        }

    def _quantile_ms(self, share: float) -> float | None:
        rank = share * sum(self.round_ms.values())
        for duration, count in sorted(self.round_ms.items()):
            rank -= count
            if rank <= 0:
                return duration
        return None


def _four_digits(number: float) -> float:
    return float(f"{number:.4g}")
