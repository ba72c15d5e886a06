"""How long a frame has been flowing into a downlink when its last byte gets there.

The receiver works that out backwards from the plan, so no sender has to be believed.
"""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from msgspec import Struct

from byzopt_model.network.capacity import Trace


class Phase(NamedTuple):
    from_s: float
    delay_s: float
    byte_s: float
    """The slowest of the sender's uplink, the link's bandwidth, and what packet loss allows."""


class Pace(Struct, frozen=True):
    phases: tuple[Phase, ...]
    """The first is from 0."""
    trace: int | None = None
    """If the sender's uplink follows a trace: its index among those of the receiver's host."""

    def flowing_s(self, elapsed_s: float, size: int, traces: Sequence[Trace]) -> float:
        sent_s = elapsed_s - self.phases[self._phase_at(elapsed_s)].delay_s
        seconds = self._on_link_s(sent_s, size)
        if self.trace is not None:
            seconds = max(seconds, traces[self.trace].took_s(sent_s, size))
        return seconds

    def _phase_at(self, elapsed_s: float) -> int:
        return max(0, bisect_right(self.phases, elapsed_s, key=lambda phase: phase.from_s) - 1)

    def _on_link_s(self, sent_s: float, size: float) -> float:
        seconds = 0.0
        for phase in reversed(self.phases[: self._phase_at(sent_s) + 1]):
            span_s = sent_s - seconds - phase.from_s
            if size * phase.byte_s <= span_s or not phase.from_s:
                break
            size -= span_s / phase.byte_s
            seconds += span_s
        return seconds + size * phase.byte_s
