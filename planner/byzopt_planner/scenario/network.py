"""The keys of `[network]`."""

from typing import Annotated, Literal

from pydantic import Field

from byzopt_planner.scenario.base import Keys, ReadingKeys
from byzopt_planner.scenario.values import AnyCase, Column, Name

Milliseconds = Annotated[float, Field(ge=0, le=1e9)]
Probability = Annotated[float, Field(ge=0, le=0.9)]
Bandwidth = Annotated[float, Field(ge=1e-6)]


class LinkTable(Keys):
    """One directed edge with its own latency, jitter, loss or bandwidth."""

    sender: Name = Field(alias="from")
    """The edge's sender."""
    receiver: Name = Field(alias="to")
    """The edge's receiver."""
    delay_ms: Milliseconds | None = None
    """As in `[network]`."""
    jitter_ms: Milliseconds | None = None
    """As in `[network]`."""
    loss: Probability | None = None
    """As in `[network]`."""
    bandwidth_mbps: Bandwidth | None = None
    """As in `[network]`."""


class LatencyKeys(ReadingKeys):
    """How to read a file of latencies."""

    latency_unit: Annotated[Literal["s", "ms", "us", "ns"] | None, AnyCase] = None
    """With `latency`: the unit of its values. By default the file's own, or else ms."""
    latency_column: Column | None = None
    """With a list of pairs in `latency`: the column of values, by name or number from 1."""


class NetworkTable(LatencyKeys):
    """Network emulation (latency, jitter, packet loss and bandwidth), and timeouts."""

    delay_ms: Milliseconds = 0.0
    """The one-way latency of every edge."""
    jitter_ms: Milliseconds = 0.0
    """Each frame gets an extra delay, drawn uniformly between 0 and this."""
    loss: Probability = 0.0
    """Packet loss: the probability that a frame is retransmitted, after 200 ms and a round trip."""
    bandwidth_mbps: Bandwidth | None = None
    """The bandwidth of each edge, in Mbit/s. By default unlimited."""
    barrier_delay_ms: Milliseconds | None = None
    """The one-way latency to the coordinator. By default that of an edge."""
    deadline_ms: float | None = Field(default=None, ge=1e-6, le=1e12)
    """`Δ`, the timeout for one hop. By default generous, and derived from the links."""
    patience_s: float = Field(default=120.0, gt=0, le=1e9)
    """With `recover`: the progress timeout. A run fails after this long without progress."""
    latency: str | None = None
    """A file of measured round-trip times, instead of `delay_ms`. An edge takes half."""
    places: dict[str, Name] = {}
    """With `latency`: the place (region or site) of each agent, and of the `coordinator`."""
    link: list[LinkTable] = []
    """Overrides for individual edges."""
