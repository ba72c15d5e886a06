"""The keys of `[network]`."""

from typing import Annotated, Literal

from pydantic import Field

from byzopt_planner.scenario.base import Keys, ReadingKeys
from byzopt_planner.scenario.values import AnyCase, Column, Name

Milliseconds = Annotated[float, Field(ge=0, le=1e9)]
Chance = Annotated[float, Field(ge=0, le=0.9)]
Bandwidth = Annotated[float, Field(ge=1e-6)]


class LinkTable(Keys):
    """One directed edge that differs from the rest."""

    sender: Name = Field(alias="from")
    """The edge's sender."""
    receiver: Name = Field(alias="to")
    """The edge's receiver."""
    delay_ms: Milliseconds | None = None
    """As in `[network]`."""
    jitter_ms: Milliseconds | None = None
    """As in `[network]`."""
    loss: Chance | None = None
    """As in `[network]`."""
    bandwidth_mbps: Bandwidth | None = None
    """As in `[network]`."""


class LatencyKeys(ReadingKeys):
    """How to read a file of latencies."""

    latency_unit: Annotated[Literal["s", "ms", "us", "ns"] | None, AnyCase] = None
    """With `latency`: the unit of its values. By default the one that it states, or else ms."""
    latency_column: Column | None = None
    """With a list of pairs in `latency`: the column of values, by title or number from 1."""


class NetworkTable(LatencyKeys):
    """The emulated network."""

    delay_ms: Milliseconds = 0.0
    """One way, on every edge."""
    jitter_ms: Milliseconds = 0.0
    """Each frame takes between nothing and this much longer, uniformly."""
    loss: Chance = 0.0
    """The chance that a frame must be sent again, after 200 ms and a round trip."""
    bandwidth_mbps: Bandwidth | None = None
    """Of each edge. By default unlimited."""
    barrier_delay_ms: Milliseconds | None = None
    """One way, to the coordinator. By default as an edge."""
    deadline_ms: float | None = Field(default=None, ge=1e-6, le=1e12)
    """`Δ`, the time allowed for a hop. By default generous, and derived from the links."""
    patience_s: float = Field(default=120.0, gt=0, le=1e9)
    """With `recover`: how long a run waits without progress before it fails."""
    latency: str | None = None
    """A file of measured round trips, in place of `delay_ms`. An edge takes half."""
    places: dict[str, Name] = {}
    """With `latency`: the place of each agent, and of the `coordinator`."""
    link: list[LinkTable] = []
    """Edges that differ."""
