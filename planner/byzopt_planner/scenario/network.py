"""The keys of `[network]`."""

from typing import Annotated, Literal, cast

from pydantic import Field, PlainValidator

from byzopt_planner.scenario.base import Keys, ReadingKeys
from byzopt_planner.scenario.values import AnyCase, Column, Name

Milliseconds = Annotated[float, Field(ge=0, le=1e9)]
Probability = Annotated[float, Field(ge=0, le=0.9)]
Bandwidth = Annotated[float, Field(ge=1e-6)]
SharedBandwidth = Annotated[float, Field(ge=1e-6, le=1e9)]
Burst = Annotated[float, Field(ge=1, le=1000)]

ADAPTIVE = "adaptive"
MAX_DEADLINE_MS = 10**12


def _deadline(value: object) -> float | str:
    if isinstance(value, str) and value.lower() == ADAPTIVE:
        return ADAPTIVE
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not (is_number and 1e-6 <= cast(float, value) <= MAX_DEADLINE_MS):
        raise ValueError(f'Give "{ADAPTIVE}", or a number from 1e-06 to {MAX_DEADLINE_MS:g}')
    return float(cast(float, value))


class JitterTable(Keys):
    """A random delay, drawn for each frame and added to `delay_ms`."""

    kind: Annotated[Literal["lognormal", "exponential", "pareto", "samples"], AnyCase]
    """The distribution."""
    median_ms: Milliseconds | None = None
    """Lognormal: the median."""
    sigma: float | None = Field(default=None, ge=0, le=10)
    """Lognormal: the standard deviation of its natural logarithm."""
    mean_ms: Milliseconds | None = None
    """Exponential: the mean."""
    scale_ms: Milliseconds | None = None
    """Pareto: the least value."""
    shape: float | None = Field(default=None, ge=0.1)
    """Pareto: a value exceeds `x` with probability `(scale_ms / x)^shape`."""
    file: str | None = None
    """Samples: a file of [measured delays](files.md#delay-samples), all equally likely."""


class LinkTable(Keys):
    """Links that differ from the rest, always or for a while. Later tables take precedence."""

    sender: Name = Field(alias="from")
    """An agent, `"*"` for every agent, or `"coordinator"`."""
    receiver: Name = Field(alias="to")
    """Likewise."""
    delay_ms: Milliseconds | None = None
    """As in `[network]`."""
    jitter_ms: Milliseconds | None = None
    """As in `[network]`."""
    jitter: JitterTable | None = None
    loss: Probability | None = None
    """As in `[network]`."""
    packet_loss: Probability | None = None
    """As in `[network]`."""
    loss_burst: Burst | None = None
    """As in `[network]`."""
    bandwidth_mbps: Bandwidth | None = None
    """As in `[network]`."""
    at_s: float | None = Field(default=None, ge=0, le=1e9)
    """When the change begins, in seconds from the start of the first round. By default at once."""
    for_s: float | None = Field(default=None, gt=0, le=1e9)
    """How long it lasts. By default to the end."""


class HostKeys(Keys):
    """What all streams of one member share."""

    uplink_mbps: SharedBandwidth | None = None
    """A member's bandwidth for all that it sends, in Mbit/s. By default unlimited."""
    downlink_mbps: SharedBandwidth | None = None
    """Likewise for all that it receives."""
    uplink_trace: str | None = None
    """A [bandwidth trace](files.md#bandwidth-traces), instead of `uplink_mbps`."""
    downlink_trace: str | None = None
    """Likewise, instead of `downlink_mbps`."""
    compute_ms: Milliseconds | None = None
    """An agent's simulated time for a round's arithmetic. A real one waits out what is left."""


class HostTable(HostKeys):
    """One member that differs from the rest. Later tables take precedence."""

    agent: Name
    """An agent, `"*"` for every agent, or `"coordinator"`."""


class LatencyKeys(ReadingKeys):
    """How to read a file of latencies."""

    latency_unit: Annotated[Literal["s", "ms", "us", "ns"] | None, AnyCase] = None
    """With `latency` or `topology`: the unit of its values. By default the file's own, or ms."""
    latency_column: Column | None = None
    """With a list of pairs in `latency`: the column of values, by name or number from 1."""


class NetworkTable(HostKeys, LatencyKeys):
    """[Network emulation](network.md) (latency, jitter, loss and bandwidth), and timeouts."""

    seed: int | None = Field(default=None, ge=0, lt=2**63)
    """The seed of the network's randomness alone. By default the scenario's."""
    delay_ms: Milliseconds = 0.0
    """The one-way latency of every edge."""
    jitter_ms: Milliseconds = 0.0
    """Each frame gets an extra delay, drawn uniformly between 0 and this."""
    jitter: JitterTable | None = None
    loss: Probability = 0.0
    """The probability that a frame of any size is retransmitted, after 200 ms and a round trip."""
    packet_loss: Probability = 0.0
    """The probability that a segment of 1,448 bytes is lost. A long frame is slowed as TCP is."""
    loss_burst: Burst | None = None
    """With `packet_loss`: the mean length of a run of lost segments. By default independent."""
    bandwidth_mbps: Bandwidth | None = None
    """The bandwidth of each edge, in Mbit/s. By default unlimited."""
    barrier_delay_ms: Milliseconds | None = None
    """The one-way latency to the coordinator. By default that of an edge."""
    deadline_ms: Annotated[float | str, PlainValidator(_deadline)] | None = None
    """`Δ`, the timeout for one hop. By default generous, and derived from the links.
    [`"adaptive"`](speed.md#adaptive-deadlines) follows measured times, and leaves recovery on."""
    patience_s: float = Field(default=120.0, gt=0, le=1e9)
    """With `recover`: the progress timeout. A run fails after this long without progress."""
    latency: str | None = None
    """A file of measured round-trip times, instead of `delay_ms`. An edge takes half."""
    topology: str | None = None
    """An [underlay](files.md#underlays), instead of `latency`. An edge takes the shortest path."""
    places: dict[str, Name] = {}
    """With `latency` or `topology`: the place of each agent, and of the `coordinator`."""
    coordinates: dict[str, Annotated[list[float], Field(min_length=2, max_length=2)]] = {}
    """With `topology`: the latitude and longitude of nodes, where the file lacks them."""
    link: list[LinkTable] = []
    host: list[HostTable] = []

    @property
    def fixed_deadline_ms(self) -> float | None:
        return None if isinstance(self.deadline_ms, str) else self.deadline_ms
