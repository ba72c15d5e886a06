"""Adaptive deadlines: `Δ` and the barrier's timeout follow the network that agents measure.

Guarantee: no Byzantine agent can raise `Δ` above what an honest agent's report calls for, or lower
it below the slowest planned link; and after finitely many retries it is long enough again. With
recovery, safety does not depend on `Δ`. But an honest straggler may be left out of a round.

Each agent reports when its first hop awaited only `f` senders, which Byzantine senders cannot
delay. Of `2f+1` or more such reports, the `f+1`-th largest has an honest one on either side. `Δ` is
a multiple of the largest of those in recent rounds, scaled up to the round's largest hop.

Every retry doubles `Δ`, even if no `f+1` agents timed out: one honest agent behind a slow link
stops a round when the Byzantine ones refuse to attest it. That value stays as a floor, which decays
slowly, so that a network that needs it causes a retry only once in hundreds of rounds.

The first `n − f` reports are awaited as generously as ever, since no round commits without them.
The others time out after `(H+1)·Δ`, the round trip and an allowance for computing, which outlasts
any delay that a Byzantine agent can cause an honest one, and never within `Δ` of those `n − f`.
"""

import heapq
from collections import deque
from collections.abc import Mapping, Sequence

from byzopt_coordinator.timeouts import CALM_ROUNDS, Timeouts
from byzopt_formats.runs.checkpoint import SavedPolicy
from byzopt_model.bundle import CoordinatorBundle, Timing
from byzopt_proto.wire_pb2 import Report

MULTIPLE = 2.5
RECENT_ROUNDS = 32

SLACK_S = 0.05
"""Beyond the slowest planned link, for a process that waits for a core."""

HALF_LIFE_ROUNDS = 256
"""Of the floor. Above the planned `Δ`, it falls as fast as a fixed deadline does."""

_STRAGGLER_FACTOR = 3
"""How many times longer than the others the last `f` agents may take to compute."""


def deadline_for_s(timing: Timing, heard_s: float) -> float:
    """The `Δ` that a first hop of that duration calls for."""
    return max(timing.transit_s + SLACK_S, MULTIPLE * timing.growth * heard_s)


class AdaptiveTimeouts(Timeouts):
    resolution_s = SLACK_S / 5

    def __init__(self, bundle: CoordinatorBundle, patience_s: float) -> None:
        super().__init__(
            bundle.timing, bundle.round_trip_s, bundle.f, bundle.plugin_limit_s, patience_s
        )
        self._timing = bundle.timing
        self._needed = len(bundle.agents) - bundle.f
        self._heard_s = deque[float](maxlen=RECENT_ROUNDS)
        self._floor_s = 0.0
        self._longest_hop_s = max(self._longest_hop_s, self._planned_hop_s)

    def round_timeout_s(self, took_s: Sequence[float]) -> float:
        if len(took_s) < self._needed:
            return super().round_timeout_s(took_s)
        allowance_s = _STRAGGLER_FACTOR * self.computing_s
        return max(self.deadlines_s, took_s[self._needed - 1] + self.hop_s) + allowance_s

    def save(self) -> SavedPolicy:
        return SavedPolicy(self.hop_s, heard_s=list(self._heard_s), floor_s=self._floor_s)

    def restore(self, saved: SavedPolicy) -> None:
        self.hop_s = saved.hop_s or self.hop_s
        self._heard_s.extend(saved.heard_s)
        self._floor_s = saved.floor_s

    def committed(self, reports: Mapping[int, Report]) -> None:
        half_life = CALM_ROUNDS if self._floor_s > self._planned_hop_s else HALF_LIFE_ROUNDS
        self._floor_s *= 0.5 ** (1 / half_life)
        if len(reports) <= 2 * self._f:
            return
        heard_s = heapq.nlargest(self._f + 1, (each.heard_s for each in reports.values()))
        self._heard_s.append(heard_s[-1])
        measured_s = deadline_for_s(self._timing, max(self._heard_s))
        self.hop_s = max(self._floor_s, min(measured_s, self._longest_hop_s))

    def retrying(self, reports: Mapping[int, Report]) -> None:
        if not reports:  # too few agents were there, which no deadline would change
            return
        self.double()
        if self._heard_s:  # otherwise it was the planned deadline that doubled
            self._floor_s = self.hop_s
