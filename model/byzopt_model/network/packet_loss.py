"""What lost segments cost a frame that TCP carries.

Losses follow Gilbert's two-state chain: a burst begins at random, and has a geometric length.

- A burst within a frame's last three segments leaves too few duplicate acknowledgements for a fast
  retransmit, so each of its losses costs a retransmission timeout. That dominates a short frame.
- Any burst halves the congestion window, which then grows linearly. That dominates a long frame,
  whose mean rate is `1.22·MSS/(RTT·√p)` (Mathis et al. 1997), where `p` counts bursts per segment.
"""

import math
from random import Random
from typing import NamedTuple

from msgspec import Struct

SEGMENT_BYTES = 1448

RETRANSMISSION_FLOOR_S = 0.2
"""A lost frame is retransmitted after this long plus a round trip, as in Linux's TCP."""

_TAIL_SEGMENTS = 3
_MATHIS = 1.22

_GROWTH = (_MATHIS / 1.31) ** 2
"""Segments per round trip. At 1, random losses would give the constant 1.31, not Mathis's."""

_MANY_BURSTS = 1000
"""With more in a frame, its time is within a few percent of the mean, and is not drawn."""

_UNLUCKY = 3
"""Few frames take more than this many times the mean number of round trips."""


class Cost(NamedTuple):
    sending_s: float
    """How long the congestion window takes to let the frame out."""
    timeouts_s: float


class PacketLoss(Struct, frozen=True):
    probability: float
    """The share of segments that are lost. It is positive."""
    burst: float | None = None
    """The mean length of a run of lost segments. None if losses are independent."""

    @property
    def onset(self) -> float:
        """The probability that a segment is lost after one that was not."""
        return (
            self.probability / (self.burst * (1 - self.probability))
            if self.burst
            else self.probability
        )

    def byte_s(self, round_trip_s: float) -> float:
        """The mean time for each byte of a long frame."""
        return round_trip_s / (self._mean_window * SEGMENT_BYTES)

    def draw(self, size: int, round_trip_s: float, rng: Random) -> Cost:
        segments = _segments(size)
        timeouts = self._timeouts(segments, 1 - rng.random())
        return Cost(
            self._round_trips(segments, rng) * round_trip_s,
            timeouts * (RETRANSMISSION_FLOOR_S + round_trip_s),
        )

    def slowest_s(self, size: int, round_trip_s: float, risk: float) -> float:
        """More timeouts than this allows for have at most the probability `risk`."""
        timeouts = self._timeouts(_segments(size), risk)
        sending_s = _UNLUCKY * (round_trip_s + size * self.byte_s(round_trip_s))
        return sending_s + timeouts * (RETRANSMISSION_FLOOR_S + round_trip_s)

    @property
    def _persistence(self) -> float:
        """The probability that a segment is lost after one that was."""
        return 1 - 1 / self.burst if self.burst else self.probability

    @property
    def _bursts_per_segment(self) -> float:
        return self.probability / (self.burst or 1)

    @property
    def _mean_window(self) -> float:
        return _MATHIS / math.sqrt(self._bursts_per_segment)

    def _timeouts(self, segments: int, tail: float) -> int:
        """The largest count that is reached with a probability of at least `tail`."""
        at_least_one = 1 - (1 - self.onset) ** min(segments, _TAIL_SEGMENTS)
        if tail > at_least_one:
            return 0
        if not self._persistence:
            return 1
        return 1 + int(math.log(tail / at_least_one, self._persistence))

    def _round_trips(self, segments: int, rng: Random) -> float:
        """Until the last segment or fast retransmit leaves. The first window leaves at once."""
        window = self._mean_window
        if segments * self._bursts_per_segment > _MANY_BURSTS:
            return segments / window
        left = float(segments)
        trips = -1.0
        repaired = 0.0
        while left > 0:
            sent = min(left, rng.expovariate(self._bursts_per_segment))
            left -= sent
            grown = math.sqrt(window * window + 2 * _GROWTH * sent)
            trips += (grown - window) / _GROWTH
            window = grown / 2
            if left > _TAIL_SEGMENTS:
                repaired = max(trips, 0.0) + 1
        return max(trips, repaired) if segments > _TAIL_SEGMENTS else 0.0


def _segments(size: int) -> int:
    return max(1, math.ceil(size / SEGMENT_BYTES))
