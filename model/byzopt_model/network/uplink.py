"""A member's uplink: all its streams share it, and frames leave in the order of their departure."""

import math

from byzopt_model.network.capacity import Gaps, Meter


class Uplink:
    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self.clear()

    def clear(self) -> None:
        self._free_from = -math.inf
        self._gaps = Gaps()
        """An adversary may hold a frame back, and what it sends meanwhile does not wait for it."""

    def send(self, departure: float, size: int) -> tuple[float, float]:
        """When the frame's first byte leaves, and its last."""
        earliest = self._meter.position(departure)
        taken = self._gaps.take(earliest, size)
        left = size - sum(end - start for start, end in taken)
        if left >= 1 or not taken:
            start = max(earliest, self._free_from)
            self._gaps.add(self._free_from, start)
            self._free_from = start + left
            taken.append((start, self._free_from))
        first = max(departure, self._meter.moment(taken[0][0]))
        return first, max(first, self._meter.moment(taken[-1][1]))

    def backlog_s(self, now: float) -> float:
        """How long it will take to send what it has been given."""
        if self._free_from == -math.inf:
            return 0.0
        return max(0.0, self._meter.moment(self._free_from) - now)
