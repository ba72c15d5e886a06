"""What an uplink or a downlink can carry: a constant rate, or a trace.

Queues work with *positions*: how many bytes the capacity has offered by some moment. That makes
them the same for both kinds.
"""

import math
from collections import deque

import numpy as np
from msgspec import Struct

from byzopt_model.network.clock import RunClock
from byzopt_model.vectors import Vector

PACKET_BYTES = 1500
"""What each line of a trace lets through."""

_ROUNDING_MS = 1e-6
_ROUNDING_BYTES = 0.01
"""Without these, a rounding error could make a frame wait for a trace's next packet."""

_MAX_GAPS = 256


class Rate(Struct, frozen=True, tag=True):
    byte_s: float

    def bytes_before(self, seconds: float) -> float:
        return seconds / self.byte_s

    def seconds_for(self, position: float) -> float:
        return position * self.byte_s

    def slowest_s(self, size: int) -> float:
        return size * self.byte_s


class Trace(Struct, frozen=True, tag=True):
    """In Mahimahi's format. It begins with the first round, and wraps at its last time."""

    times_ms: Vector
    """When each packet may pass, in order."""

    def bytes_before(self, seconds: float) -> float:
        periods, within_ms = divmod(max(0.0, seconds * 1e3 - _ROUNDING_MS), self._period_ms)
        packets = periods * len(self.times_ms) + int(self.times_ms.searchsorted(within_ms))
        return packets * PACKET_BYTES

    def seconds_for(self, position: float) -> float:
        last = math.ceil((position - _ROUNDING_BYTES) / PACKET_BYTES) - 1
        periods, within = divmod(last, len(self.times_ms))
        return (periods * self._period_ms + float(self.times_ms[within])) / 1e3

    def took_s(self, sent_s: float, size: int) -> float:
        """For so many bytes, if the last has just passed. The first has a packet's interval."""
        before = self.bytes_before(sent_s + 2 * _ROUNDING_MS / 1e3) - size
        return max(0.0, sent_s - max(0.0, self.seconds_for(before - before % PACKET_BYTES)))

    def slowest_s(self, size: int) -> float:
        """For so many bytes, if they come at the worst moment."""
        periods, packets = divmod(size // PACKET_BYTES + 1, len(self.times_ms))
        later_ms = np.append(self.times_ms[packets:], self.times_ms[:packets] + self._period_ms)
        return (periods * self._period_ms + float((later_ms - self.times_ms).max())) / 1e3

    @property
    def _period_ms(self) -> float:
        return float(self.times_ms[-1])


Capacity = Rate | Trace


class Meter:
    """Converts between a member's own time and positions. Setting the clock moves neither."""

    def __init__(self, capacity: Capacity, clock: RunClock) -> None:
        self._capacity = capacity
        self._clock = clock
        self._zero: float | None = None
        self._offset = 0.0

    def position(self, moment: float) -> float:
        zero = self._clock.zero(moment)
        position = self._capacity.bytes_before(moment - zero)
        if self._zero is not None and self._zero != zero:
            self._offset += self._capacity.bytes_before(moment - self._zero) - position
        self._zero = zero
        return position + self._offset

    def moment(self, position: float) -> float:
        return (self._zero or 0.0) + self._capacity.seconds_for(position - self._offset)


class Gaps:
    """Ranges of positions that nothing has used. Only the latest are remembered."""

    def __init__(self) -> None:
        self._gaps: deque[tuple[float, float]] = deque(maxlen=_MAX_GAPS)

    def add(self, start: float, end: float) -> None:
        """It lies after all others."""
        if end > start:
            if self._gaps and self._gaps[-1][1] == start:
                start = self._gaps.pop()[0]
            self._gaps.append((start, end))

    def take(self, earliest: float, size: float) -> list[tuple[float, float]]:
        """Up to `size` bytes from `earliest` on, as ranges in order."""
        later = []
        while self._gaps and self._gaps[-1][1] > earliest:
            later.append(self._gaps.pop())
        taken = []
        for start, end in reversed(later):
            first = max(start, earliest)
            last = min(end, first + size)
            size -= last - first
            if last > first:
                taken.append((first, last))
            self.add(start, first)
            self.add(last, end)
        return taken
