"""How long the coordinator waits.

Guarantee: no Byzantine agent can make an honest one time out, and no wait is unbounded.

A Byzantine agent can keep an honest one waiting for `H·Δ`, and no longer. A report times out after
`(H+1)·Δ`, the round trip, and a margin for computing. That margin follows the `f+1`-th longest of
the agents' latest computing times. Of `2f+1` or more, that one has an honest time on either side,
so `f` agents can neither inflate nor shrink it, whenever they report. Until `2f+1` have reported,
the round may be one that takes longer than all before, and a ceiling applies. Where agents run a
user's plugin, it also outlasts the plugin's own timeout, whose error names the culprit.
"""

import heapq
import math
from collections.abc import Mapping, Sequence

from byzopt_formats.runs.checkpoint import SavedPolicy
from byzopt_model.bundle import Timing
from byzopt_proto.wire_pb2 import Report

CALM_ROUNDS = 16
"""After this many commits in a row, `Δ` halves, so that a slow agent cannot keep it high."""

MARGIN_S = 2.0
COMPUTE_FACTOR = 10
"""How many times longer than the others an agent may take to compute."""

CEILING_S = 60.0

DIAL_S = 1.0
"""How long an agent waits for its streams to open before it reports those that did not."""


class Timeouts:
    """`Δ` is the planned one, except for a while after retries."""

    resolution_s = math.inf
    """A driver that polls must do so this often, if not more often anyway."""

    def __init__(
        self,
        timing: Timing,
        round_trip_s: float,
        f: int,
        plugins_s: float = 0.0,
        patience_s: float = math.inf,
    ) -> None:
        self.hop_s = timing.deadline_s
        """`Δ`."""
        self.ceiling_s = min(CEILING_S, patience_s)
        """How long past the deadlines a round may last while its computing time is unknown."""
        self._planned_hop_s = timing.deadline_s
        self._longest_hop_s = patience_s / 4 / max(1, timing.hops)
        """At which a round's deadlines take a quarter of the overall timeout."""
        self._commits_in_a_row = 0
        self._hops = timing.hops
        self._work_s = timing.work_s
        self._round_trip_s = round_trip_s
        self._planned_compute_s = timing.compute_s
        self._f = f
        self._plugins_s = plugins_s
        self._computing_s: dict[int, float] = {}
        """Each agent's own word on its latest round."""
        self._typical_s: float | None = None
        """Cached, since a driver asks for the deadline far more often than a report arrives."""

    @property
    def deadlines_s(self) -> float:
        """The time for a round's messages, and for the computing that the scenario emulates."""
        hops_s = (self._hops + 1) * (self.hop_s + self._work_s)
        return hops_s + self._round_trip_s + self._planned_compute_s

    @property
    def report_s(self) -> float:
        """How long an honest agent may take over a round."""
        margin_s = COMPUTE_FACTOR * self.computing_s
        if len(self._computing_s) <= 2 * self._f:
            margin_s = min(margin_s, self.ceiling_s)
        return self.deadlines_s + MARGIN_S + self._plugins_s + margin_s

    @property
    def computing_s(self) -> float:
        """The `f+1`-th longest time. Until `2f+1` are known it is the longest, and may be a lie."""
        if self._typical_s is None:
            longest = heapq.nlargest(self._f + 1, self._computing_s.values()) or [0.0]
            self._typical_s = longest[-1] if len(self._computing_s) > 2 * self._f else longest[0]
        return self._typical_s

    def round_timeout_s(self, took_s: Sequence[float]) -> float:
        """From the release, given how long the reports have taken that are in."""
        unknown_s = 0.0 if len(took_s) > 2 * self._f else max(0.0, self.ceiling_s - MARGIN_S)
        return self.report_s + unknown_s

    def save(self) -> SavedPolicy:
        return SavedPolicy(self.hop_s, self._commits_in_a_row)

    def restore(self, saved: SavedPolicy) -> None:
        self.hop_s = max(self.hop_s, saved.hop_s)
        self._commits_in_a_row = saved.commits_in_a_row

    def committed(self, reports: Mapping[int, Report]) -> None:
        self._commits_in_a_row += 1
        if self._commits_in_a_row % CALM_ROUNDS == 0:
            self.hop_s = max(self._planned_hop_s, self.hop_s / 2)

    def retrying(self, reports: Mapping[int, Report]) -> None:
        """After an attempt with these reports."""
        self._commits_in_a_row = 0
        if sum(report.waited_out for report in reports.values()) > self._f:
            self.double()

    def double(self) -> None:
        self.hop_s = max(self.hop_s, min(2 * self.hop_s, self._longest_hop_s))

    def note_computing(self, agent: int, seconds: float, whole_round: bool) -> None:
        """A catch-up does only part of a round's work, so it can only raise an agent's time."""
        earlier = self._computing_s.get(agent)
        if seconds != earlier and (whole_round or earlier is None or seconds > earlier):
            self._computing_s[agent] = seconds
            self._typical_s = None
