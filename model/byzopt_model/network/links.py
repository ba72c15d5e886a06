"""The emulated network: when a frame that is sent now arrives. Every runtime uses this model."""

import math
import random
from functools import lru_cache

from msgspec import Struct

RETRANSMISSION_FLOOR_S = 0.2
"""A lost frame is retransmitted after this long plus a round trip, as in Linux's TCP."""

NOTICEABLE_S = 0.05
"""An agent counts as slow only if it keeps others waiting for longer than this."""

_NEGLIGIBLE = 1e-9
"""A streak of losses less likely than this is truncated, so that a deadline can cover all."""


class Link(Struct, frozen=True):
    delay_s: float = 0.0
    jitter_s: float = 0.0
    loss: float = 0.0
    byte_s: float = 0.0
    """The time that each byte occupies the link."""
    cuts: tuple[tuple[int, int], ...] = ()
    """The first and the last round of each span in which the link carries nothing."""
    late: tuple[tuple[int, int, int], ...] = ()
    """The first and the last round, and the first hop, of each span in which frames are late."""

    @property
    def max_losses(self) -> int:
        return math.ceil(math.log(_NEGLIGIBLE, self.loss)) if self.loss else 0

    def transit_s(self, losses: int, jitter: float) -> float:
        retransmission_s = RETRANSMISSION_FLOOR_S + 2 * self.delay_s
        return self.delay_s + jitter * self.jitter_s + losses * retransmission_s

    def slowest_s(self, size: int) -> float:
        return size * self.byte_s + self.transit_s(self.max_losses, jitter=1.0)


_IDEAL = Link()


class EmulatedLink:
    """A link in use. Frames queue for its bandwidth, and none overtakes another."""

    __slots__ = ("_free_at", "_ideal", "_last_arrival", "_link", "_seed_key")

    def __init__(self, link: Link, seed: int, sender: int, receiver: int) -> None:
        self._link = link
        self._seed_key = (seed, sender, receiver)
        self._ideal = link == _IDEAL
        self._free_at = self._last_arrival = -math.inf

    def arrival(
        self, now: float, size: int, round: int, hop: int, late_s: float = 0.0
    ) -> float | None:
        """When the frame arrives, or None if the link is cut. A late one takes `late_s` longer."""
        if not self._ideal:
            link = self._link
            if link.cuts and any(first <= round <= last for first, last in link.cuts):
                return None
            now = max(now, self._free_at) + size * link.byte_s
            self._free_at = now
            varies = link.jitter_s or link.loss
            now += _random_transit_s(link, self._seed_key, round, hop) if varies else link.delay_s
            if link.late and any(
                first <= round <= last and hop >= first_hop for first, last, first_hop in link.late
            ):
                now += late_s
        if now > self._last_arrival:
            self._last_arrival = now
        return self._last_arrival


@lru_cache(maxsize=2**15)  # seeding is slow, and all trials of a search draw the same
def _random_transit_s(link: Link, seed_key: tuple[int, ...], round: int, hop: int) -> float:
    draw = random.Random(repr((*seed_key, round, hop))).random
    jitter = draw()
    losses = 0
    while losses < link.max_losses and draw() < link.loss:
        losses += 1
    return link.transit_s(losses, jitter)
