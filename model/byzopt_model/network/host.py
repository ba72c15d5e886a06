"""A member's machine in the emulated network: what all its streams share."""

from msgspec import Struct

from byzopt_model.network.capacity import Capacity, Meter, Trace
from byzopt_model.network.clock import RunClock
from byzopt_model.network.downlink import Downlink
from byzopt_model.network.links import EmulatedLink, Link
from byzopt_model.network.pace import Pace
from byzopt_model.network.uplink import Uplink


class Host(Struct, frozen=True):
    seed: int
    """Of the network's randomness."""
    uplink: Capacity | None = None
    downlink: Capacity | None = None
    compute_s: float = 0.0
    """The least time that a round's arithmetic takes."""
    paces: dict[int, Pace] = {}
    """With a downlink: that of each sender."""
    traces: list[Trace] = []
    """Of those senders' uplinks. Many may have the same, and a trace is large."""


class EmulatedHost:
    """A host in use. Its downlink is passive, and the runtime polls it."""

    def __init__(self, host: Host, member: int) -> None:
        self.clock = RunClock()
        self.uplink = Uplink(Meter(host.uplink, self.clock)) if host.uplink else None
        self.downlink = None
        if host.downlink:
            self.downlink = Downlink(Meter(host.downlink, self.clock), self._flowing_s)
        self._host = host
        self._member = member

    def open(self, link: Link, to: int) -> EmulatedLink:
        """For a new stream, which does not wait for the frames of an earlier one."""
        return EmulatedLink(link, (self._host.seed, self._member, to), self.clock, self.uplink)

    def _flowing_s(self, sender: int, size: int, now: float) -> float:
        pace = self._host.paces.get(sender)
        return pace.flowing_s(self.clock.elapsed_s(now), size, self._host.traces) if pace else 0.0
