"""A member's machine in the emulated network: what all its streams share."""

from msgspec import Struct

from byzopt_model.network.capacity import Capacity, Meter
from byzopt_model.network.clock import RunClock
from byzopt_model.network.downlink import Downlink
from byzopt_model.network.links import EmulatedLink, Link
from byzopt_model.network.uplink import Uplink


class Host(Struct, frozen=True):
    seed: int
    """Of the network's randomness."""
    uplink: Capacity | None = None
    downlink: Capacity | None = None
    compute_s: float = 0.0
    """The least time that a round's arithmetic takes."""
    senders_byte_s: dict[int, float] = {}
    """With a downlink: the pace at which each sender's bytes reach it."""


class EmulatedHost:
    """A host in use. Its downlink is passive, and the runtime polls it."""

    def __init__(self, host: Host, member: int) -> None:
        self.clock = RunClock()
        self.uplink = Uplink(Meter(host.uplink, self.clock)) if host.uplink else None
        self.downlink = None
        if host.downlink:
            self.downlink = Downlink(Meter(host.downlink, self.clock), host.senders_byte_s)
        self._seed = host.seed
        self._member = member

    def open(self, link: Link, to: int) -> EmulatedLink:
        """For a new stream, which does not wait for the frames of an earlier one."""
        return EmulatedLink(link, (self._seed, self._member, to), self.clock, self.uplink)
