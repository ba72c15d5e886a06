"""How long the coordinator waits.

Guarantee: no Byzantine agent can make an honest one time out, and no wait is unbounded.

A Byzantine agent can keep an honest one waiting for `H·Δ`, and no longer. A report times out after
`(H+1)·Δ`, the round trip, and a margin for computing. That margin follows the `f+1`-th longest time
reported, which `f` agents can neither inflate nor shrink below an honest one. Where agents run a
user's plugin, it also outlasts the plugin's own timeout, whose error names the culprit.
"""

import heapq
from collections.abc import Iterable

from byzopt_model.bundle import Timing

MARGIN_S = 2.0
COMPUTE_FACTOR = 10
"""How many times longer than the others an agent may take to compute."""

CEILING_S = 60.0

DIAL_S = 1.0
"""How long an agent waits for its streams to open before it reports those that did not."""


class Timeouts:
    def __init__(self, timing: Timing, round_trip_s: float, f: int, plugins_s: float = 0.0) -> None:
        self.hop_s = timing.deadline_s
        """`Δ`, which the recovery policy adapts."""
        self.ceiling_s = CEILING_S
        """How long past the deadlines a round may last while its computing time is unknown."""
        self._hops = timing.hops
        self._round_trip_s = round_trip_s
        self._f = f
        self._plugins_s = plugins_s
        self._longest: list[float] = []
        """A heap of the `f+1` longest computing times in the current wait."""
        self._usual_s = 0.0

    @property
    def deadlines_s(self) -> float:
        """The time for a round's messages."""
        return (self._hops + 1) * self.hop_s + self._round_trip_s

    @property
    def report_s(self) -> float:
        """How long an honest agent may take over a round."""
        computing_s = self._usual_s
        if len(self._longest) > self._f:
            computing_s = max(computing_s, self._longest[0])
        return self.deadlines_s + MARGIN_S + self._plugins_s + COMPUTE_FACTOR * computing_s

    def round_deadline(self, released_at: float, reports: int) -> float:
        unknown_s = 0.0 if reports > self._f else max(0.0, self.ceiling_s - MARGIN_S)
        return released_at + self.report_s + unknown_s

    def begin_wait(self) -> None:
        if len(self._longest) > self._f:
            self._usual_s = self._longest[0]
        self._longest = []

    def note_computing(self, seconds: float) -> None:
        """From one report in the current wait."""
        if seconds > 0:
            keep = heapq.heappushpop if len(self._longest) > self._f else heapq.heappush
            keep(self._longest, seconds)

    def note_round(self, computing_s: Iterable[float]) -> None:
        """From all reports of a pipelined round, which nobody waited for one by one."""
        self._usual_s = heapq.nlargest(self._f + 1, computing_s)[-1]
