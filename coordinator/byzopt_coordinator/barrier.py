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
from collections.abc import Iterable

from byzopt_model.bundle import Timing
from byzopt_proto.wire_pb2 import Notice

ALLOWANCE_S = 2.0
ALLOWANCE_FACTOR = 10
"""How many times longer than the others an agent may take to compute."""

CEILING_S = 60.0
"""How long past the deadlines a round may last while nobody reports."""


class Barrier:
    def __init__(self, timing: Timing, round_trip_s: float, f: int) -> None:
        self.deadlines_s = (timing.hops + 1) * timing.deadline_s + round_trip_s
        self._f = f
        self.waiting: set[int] = set()
        self.notices: dict[int, Notice] = {}
        """In the order of their arrival."""
        self.lost: dict[int, str] = {}
        """Why, for each agent that went without being told to. The conductor empties it."""
        self.wanted = "report"
        self._opened, self._limit_s = 0.0, math.inf
        self._computing: list[float] = []
        self._usual_s = self._plugins_s = 0.0

    def allow_for_plugins(self, limits_s: Iterable[float]) -> None:
        """Take the word of `f+1` agents for how long a plugin may compute."""
        claims = heapq.nlargest(self._f + 1, (each for each in limits_s if 0 < each < CEILING_S))
        if len(claims) > self._f:
            self._plugins_s = claims[-1]

    def open(
        self, agents: Iterable[int], now: float, wanted: str = "report", limit_s: float = math.inf
    ) -> None:
        """Wait for a notice from each: for `limit_s`, or else as long as for a round."""
        self.waiting, self.notices = set(agents) - self.lost.keys(), {}
        self.wanted, self._opened, self._limit_s = wanted, now, limit_s
        if self._computing:
            self._usual_s, self._computing = self._computing[0], []

    @property
    def deadline(self) -> float:
        if self._limit_s < math.inf:
            return self._opened + self._limit_s
        quorum = len(self._computing) > self._f
        computing_s = max(self._usual_s, self._computing[0] if quorum else 0.0)
        allowance_s = ALLOWANCE_S + self._plugins_s if self.notices else CEILING_S
        return self._opened + self.deadlines_s + allowance_s + ALLOWANCE_FACTOR * computing_s

    def hear(self, agent: int, notice: Notice) -> None:
        if agent not in self.waiting:
            return
        if notice.WhichOneof("what") != self.wanted:
            self.lose(agent, notice.failure[:500] or "it did not answer as asked")
            return
        self.waiting.remove(agent)
        self.notices[agent] = notice
        if 0 < (compute_s := notice.report.compute_s) < CEILING_S:
            keep = heapq.heappushpop if len(self._computing) > self._f else heapq.heappush
            keep(self._computing, compute_s)

    def lose(self, agent: int, why: str) -> None:
        self.waiting.discard(agent)
        self.lost.setdefault(agent, why)

    def expire(self, now: float) -> None:
        if now >= self.deadline:
            for agent in sorted(self.waiting):
                self.lose(agent, f"no {self.wanted} came within {now - self._opened:.3g} s")
