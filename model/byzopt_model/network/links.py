"""A link from one member to another: when a frame that is sent now reaches the other end."""

import math
import random
from bisect import bisect_right
from functools import lru_cache
from operator import itemgetter

from msgspec import Struct

from byzopt_model.network.clock import RunClock
from byzopt_model.network.jitter import Jitter
from byzopt_model.network.packet_loss import RETRANSMISSION_FLOOR_S, PacketLoss
from byzopt_model.network.uplink import Uplink

NOTICEABLE_S = 0.05
"""An agent counts as slow only if it keeps others waiting for longer than this."""

_NEGLIGIBLE = 1e-9
"""A streak of losses less likely than this is truncated, so that a deadline can cover all."""

_RISK = 1e-5
"""Where a delay has no upper bound, the default deadline covers all but this share of frames."""


class Link(Struct, frozen=True):
    delay_s: float = 0.0
    jitter_s: float = 0.0
    """The width of a uniform jitter."""
    loss: float = 0.0
    """The probability for a whole frame."""
    byte_s: float = 0.0
    """The time that each byte occupies the link."""
    cuts: tuple[tuple[int, int], ...] = ()
    """The first and the last round of each span in which the link carries nothing."""
    late: tuple[tuple[int, int, int], ...] = ()
    """The first and the last round, and the first hop, of each span in which frames are late."""
    jitter: Jitter | None = None
    packet_loss: PacketLoss | None = None
    changes: tuple[tuple[float, "Link"], ...] = ()
    """In order: a time since the first round began, and what the link is from then on."""

    @property
    def states(self) -> list["Link"]:
        return [self, *(link for _, link in self.changes)]

    @property
    def max_losses(self) -> int:
        return math.ceil(math.log(_NEGLIGIBLE, self.loss)) if self.loss else 0

    @property
    def has_outliers(self) -> bool:
        """Whether a frame may take longer than `slowest_s`."""
        return any(state.jitter or state.packet_loss for state in self.states)

    @property
    def depends_on_size(self) -> bool:
        return any(state.byte_s or state.packet_loss for state in self.states)

    @property
    def mean_byte_s(self) -> float:
        """The pace of a long frame, before any change."""
        slowed_s = self.packet_loss.byte_s(2 * self.delay_s) if self.packet_loss else 0.0
        return max(self.byte_s, slowed_s)

    def transit_s(self, losses: int, jitter: float) -> float:
        retransmission_s = RETRANSMISSION_FLOOR_S + 2 * self.delay_s
        return self.delay_s + jitter * self.jitter_s + losses * retransmission_s

    def slowest_s(self, size: int) -> float:
        return max(state._slowest_s(size) for state in self.states)

    def at(self, elapsed_s: float) -> "Link":
        past = bisect_right(self.changes, elapsed_s, key=itemgetter(0))
        return self.changes[past - 1][1] if past else self

    def sending_s(self, elapsed_s: float, size: float) -> float:
        """How long a frame occupies the link from then on, whose bandwidth may change meanwhile."""
        began_s = elapsed_s
        byte_s = self.at(elapsed_s).byte_s
        for change_s, link in self.changes:
            if elapsed_s < change_s < elapsed_s + size * byte_s:
                size -= (change_s - elapsed_s) / byte_s
                elapsed_s = change_s
                byte_s = link.byte_s
        return elapsed_s - began_s + size * byte_s

    def _slowest_s(self, size: int) -> float:
        seconds = size * self.byte_s + self.transit_s(self.max_losses, jitter=1.0)
        if self.jitter:
            seconds += self.jitter.quantile_s(1 - _RISK)
        if self.packet_loss:
            seconds += self.packet_loss.slowest_s(size, 2 * self.delay_s, _RISK)
        return seconds


IDEAL = Link()


class EmulatedLink:
    """A link in use. Frames queue for its bandwidth, and none overtakes another."""

    __slots__ = ("_clock", "_free_at", "_ideal", "_last_arrival", "_link", "_seed_key", "_uplink")

    def __init__(
        self, link: Link, seed_key: tuple[int, int, int], clock: RunClock, uplink: Uplink | None
    ) -> None:
        """The `seed_key` is the network's seed, the sender and the receiver."""
        self._link = link
        self._seed_key = seed_key
        self._clock = clock
        self._uplink = uplink
        self._ideal = link == IDEAL and not uplink
        self._free_at = self._last_arrival = -math.inf

    @property
    def depends_on_size(self) -> bool:
        return bool(self._uplink) or self._link.depends_on_size

    def arrival(
        self, now: float, size: int, round: int, hop: int, attempt: int = 0, late_s: float = 0.0
    ) -> float:
        """Infinite if the link is cut. A frame that a fault makes late takes `late_s` longer."""
        if not self._ideal:
            link = self._link
            if link.cuts and any(first <= round <= last for first, last in link.cuts):
                return math.inf
            now = self._travel(now, size, round, hop, attempt)
            if link.late and any(
                first <= round <= last and hop >= first_hop for first, last, first_hop in link.late
            ):
                now += late_s
        if now > self._last_arrival:
            self._last_arrival = now
        return self._last_arrival

    def instant_arrival(self, now: float) -> float:
        """Of a message that takes no time, but still overtakes nothing."""
        return max(now, self._last_arrival)

    def _travel(self, now: float, size: int, round: int, hop: int, attempt: int) -> float:
        """Cut-through: the uplink, the bandwidth and the congestion window all act at once."""
        link = self._link
        sent = now
        if self._uplink:
            now, sent = self._uplink.send(now, size)
        start = max(now, self._free_at)
        if link.changes:
            elapsed_s = self._clock.elapsed_s(start)
            sent = max(sent, start + link.sending_s(elapsed_s, size))
            link = link.at(elapsed_s)
        else:
            sent = max(sent, start + size * link.byte_s)

        transit_s = link.delay_s
        if link.jitter_s or link.loss:
            transit_s = _bounded_transit_s(link, self._seed_key, round, hop)
        if link.jitter or link.packet_loss:
            # With the attempt, or a retry would meet the same outlier.
            rng = random.Random(repr((*self._seed_key, round, hop, attempt)))
            share = rng.random()
            if link.jitter:
                transit_s += link.jitter.quantile_s(share)
            if link.packet_loss:
                cost = link.packet_loss.draw(size, 2 * link.delay_s, rng)
                sent = max(sent, start + cost.sending_s)
                transit_s += cost.timeouts_s
        self._free_at = sent
        return sent + transit_s


@lru_cache(maxsize=2**15)  # seeding is slow, and all trials of a search draw the same
def _bounded_transit_s(link: Link, seed_key: tuple[int, ...], round: int, hop: int) -> float:
    draw = random.Random(repr((*seed_key, round, hop))).random
    jitter = draw()
    losses = 0
    while losses < link.max_losses and draw() < link.loss:
        losses += 1
    return link.transit_s(losses, jitter)
