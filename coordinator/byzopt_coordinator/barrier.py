"""The barrier: whom the coordinator still waits for, and when it gives up on them.

Guarantee: no liar can get an honest agent given up, and no wait is endless.

A liar can keep an honest agent waiting for `H·Δ`, and no longer. The barrier waits for `(H+1)·Δ`,
the round trip, and an allowance for computing. That allowance follows the `f+1`-th longest time
reported, which `f` liars can neither inflate nor shrink below an honest one. It does not know who
is scripted. Where agents run a user's function or filter, it also outwaits their guard, which can
name the culprit.
"""

import heapq
import math
from collections.abc import Callable, Iterable

from byzopt_model.bundle import Timing
from byzopt_proto.wire_pb2 import Report

ALLOWANCE_S = 2.0
ALLOWANCE_FACTOR = 10
"""How many times longer than the others an agent may take to compute."""

CEILING_S = 60.0
"""How long past the deadlines a round may last while at most `f` agents have reported."""


class Barrier:
    def __init__(self, timing: Timing, round_trip_s: float, f: int, plugins_s: float = 0.0) -> None:
        self._hops, self._round_trip_s, self._f = timing.hops, round_trip_s, f
        self.deadline_s = timing.deadline_s
        """`Δ`, which recovery adapts."""
        self.waiting: set[int] = set()
        self.reports: dict[int, Report] = {}
        """In the order of their arrival."""
        self.took_s: list[float] = []
        """How long each of them took."""
        self.lost: dict[int, str] = {}
        """Why, for each agent that went without being told to. The membership empties it."""
        self.opened, self.plugins_s = 0.0, plugins_s
        self.latest = math.inf
        """No round is waited for beyond this moment."""
        self._limit_s = math.inf
        self._until: Callable[[], bool] | None = None
        self._computing: list[float] = []
        self._usual_s = 0.0

    @property
    def deadlines_s(self) -> float:
        return (self._hops + 1) * self.deadline_s + self._round_trip_s

    @property
    def allowed_s(self) -> float:
        """How long an honest agent may take over a round."""
        quorum = len(self._computing) > self._f
        computing_s = max(self._usual_s, self._computing[0] if quorum else 0.0)
        return self.deadlines_s + ALLOWANCE_S + self.plugins_s + ALLOWANCE_FACTOR * computing_s

    @property
    def deadline(self) -> float:
        if self._limit_s < math.inf:
            return self.opened + self._limit_s
        unknown_s = 0.0 if len(self.reports) > self._f else CEILING_S - ALLOWANCE_S
        return min(self.latest, self.opened + self.allowed_s + unknown_s)

    @property
    def settled(self) -> bool:
        return self._until() if self._until else not self.waiting

    def open(self, agents: Iterable[int], now: float, limit_s: float = math.inf) -> None:
        """Wait for a report from each: for `limit_s`, or else as long as for a round."""
        self.waiting, self.reports, self.took_s = set(agents) - self.lost.keys(), {}, []
        self.opened, self._limit_s, self._until = now, limit_s, None
        if len(self._computing) > self._f:
            self._usual_s = self._computing[0]
        self._computing = []

    def wait(self, until: Callable[[], bool], now: float, limit_s: float) -> None:
        """Wait for something other than reports."""
        self.open((), now, limit_s)
        self._until = until

    def hear(self, agent: int, report: Report, now: float) -> None:
        if agent in self.waiting:
            self.waiting.remove(agent)
            self.reports[agent] = report
            self.took_s.append(now - self.opened)
            if report.compute_s > 0:
                keep = heapq.heappushpop if len(self._computing) > self._f else heapq.heappush
                keep(self._computing, report.compute_s)

    def note_computing(self, reports: Iterable[Report]) -> None:
        """For rounds whose reports do not come through `hear`."""
        longest = heapq.nlargest(self._f + 1, (report.compute_s for report in reports))
        self._usual_s = longest[-1]

    def lose(self, agent: int, why: str) -> None:
        self.waiting.discard(agent)
        self.lost.setdefault(agent, why)

    def expire(self, now: float) -> None:
        if now >= self.deadline:
            for agent in sorted(self.waiting):
                self.lose(agent, f"no report came within {now - self.opened:.3g} s")
            self._until = None

    def abandon(self) -> None:
        self.waiting.clear()
        self._until = None
