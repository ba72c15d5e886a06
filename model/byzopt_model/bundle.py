"""Each member's configuration. An honest agent's bundle holds only what it may know."""

from collections.abc import Iterable
from typing import Literal

from msgspec import Struct

from byzopt_model.assignment import Assignment
from byzopt_model.decided import Decided
from byzopt_model.faults import UnannouncedFault
from byzopt_model.functions.optimum import Optimum
from byzopt_model.functions.predictor import Predictor, Units
from byzopt_model.functions.terms import Term
from byzopt_model.network.host import Host
from byzopt_model.network.links import Link
from byzopt_model.plugins.family import Plugin
from byzopt_model.steps import Steps
from byzopt_model.vectors import Matrix, Vector


class PrivateParts(Struct, frozen=True):
    files: list[str]
    """Each part's file name."""
    held: list[list[int]]
    """The parts that each agent holds."""
    could_pool: bool
    """Whether they have equal weights only by default, and others would give the pooled fit."""


class Goal(Struct, frozen=True, kw_only=True):
    """What the checker measures a run against. Without an audit: no functions or training rows."""

    terms: list[Term]
    optimum: Optimum | None
    dimension: int
    coordinates: list[str] | None
    """Their names in a table; empty for a PyTorch model. None if they are only numbered, since such
    names take eight times the memory of a vector."""
    units: Units | None
    magnitude: float
    curvature: float
    """The Lipschitz constant `L` of the sum's gradient; 0 if it is unknown."""
    decided: Decided
    has_minimum: bool | None
    """None for a loss that may lack one, if no audit has decided."""
    fastest: str | None
    """The step rule that usually needs the fewest rounds, where the scenario has a choice."""
    predictor: Predictor | None
    """The predictor of a table problem, without its weights."""
    test: tuple[Matrix, Vector] | None
    """The design and the target of the test rows. A class that training never saw is NaN."""
    score_every: int | None = None
    """The rounds between scores on them. By default scores thin out as the run goes on."""
    private: PrivateParts | None = None

    @property
    def tolerance(self) -> float | None:
        return self.decided.tolerance

    @property
    def has_names(self) -> bool:
        return self.coordinates != []

    def names(self, most: int | None = None) -> list[str]:
        """Of the first coordinates."""
        if self.coordinates is None:
            return numbered_coordinates(min(self.dimension, most or self.dimension))
        return self.coordinates[:most]


def numbered_coordinates(dimension: int) -> list[str]:
    return ["x"] if dimension == 1 else [f"x{c}" for c in range(1, dimension + 1)]


OutageKind = Literal["kill", "pause", "restart", "isolate"]


class Timing(Struct, frozen=True):
    """The hops of a round, and how long and how large each may be."""

    hops: int
    """`H`, the number of hops in a round."""
    deadline_s: float
    """`Δ`: hop `h` ends `h·Δ` after the release."""
    transit_s: float
    """The largest part of `Δ` that network transit can take."""
    frame_bytes: int
    """The size of the largest legal frame."""
    frames: int = 0
    """The maximum number of frames on one edge in a round, where that is not one per hop."""
    transmit_s: float = 0.0
    """How long the largest frame takes to pass the slowest link, and any shared ones."""
    work_s: float = 0.0
    """Added to `Δ` for a user's code between hops. It takes no time in the simulator."""
    compute_s: float = 0.0
    """The longest computing time that the scenario gives an agent."""
    has_outliers: bool = False
    """Whether a delay has no upper bound, so that a frame may take longer than `transit_s`."""
    growth: float = 1.0
    """How many times as much there is to handle in the largest hop as in the first."""

    @property
    def max_frames(self) -> int:
        return max(self.hops, self.frames)


class Traits(Struct, frozen=True):
    """All that code outside an algorithm's folder may know about it."""

    name: str
    package: str
    """The import path of the algorithm's package."""
    lockstep: bool
    """Whether honest agents hold the same bits after every round."""
    accuses: bool = False
    """Whether honest agents identify the Byzantine agents."""
    exact: bool = True
    """False if each agent has a part of its own, so that no optimum is promised."""
    same_bits: bool = False
    """Whether the holders of a function must compute the same bits, on any CPU."""
    synchronous: bool = True
    """False if it has no deadlines: its agents are driven by arrivals, and may run ahead."""
    mixes: bool = True
    """False if each function's gradient is sent separately. Then only `A`'s nonzeros matter."""
    from_paper: bool = False
    """If so, a scenario that studies deadlines or outages runs without recovery by default."""
    keys: tuple[str, ...] = ()
    """The scenario keys that it reads, and that not every algorithm does."""
    custom: bool = False
    """Whether it is a user's class, which takes its own steps, and has a state of its own."""
    has_invariant: bool = False
    """Whether that class defines one."""

    @property
    def has_step_rule(self) -> bool:
        """Whether its agents recover a total gradient, and hand that to a step rule."""
        return self.lockstep and not self.custom


class Recovery(Struct, frozen=True):
    """Settings of a run with recovery, which reconnects, lets agents catch up, and retries."""

    patience_s: float
    lead: int = 0
    """Without deadlines: how many rounds are released beyond the next one to commit."""
    window: int = 0
    """Without deadlines: how many rounds an agent may fall behind before it must catch up."""
    repeats: bool = True
    """Whether rounds are retried. Without deadlines, `recover = false` turns off only this."""
    optimistic: bool = False
    """Whether a round may commit after the first exchange of its broadcast."""
    adaptive: bool = False
    """Whether `Δ` and the barrier's timeout follow the times that agents report."""

    @property
    def span(self) -> int:
        """The maximum distance in rounds between an in-sync agent's frame and another's round."""
        return self.window + self.lead + 1


class Corruption(Struct, frozen=True):
    """An agent's adversary, and the entire problem, which the threat model lets it know."""

    plugin: Plugin
    from_round: int
    agents: tuple[str, ...]
    edges: list[tuple[int, int]]
    faulty: list[int]
    assignment: Assignment
    terms: list[Term]


class AgentBundle(Struct, frozen=True, tag=True):
    index: int
    name: str
    f: int
    seed: int
    start: Vector
    steps: Steps
    shares: list[tuple[float, Term]]
    """Its own function `g_i`."""
    algorithm: Traits
    settings: bytes
    """This agent's settings from the algorithm's plan, packed."""
    plugins: dict[str, Plugin]
    """The plugins that the algorithm loads, by scenario key."""
    senders: list[int]
    links: dict[int, Link]
    """Its outgoing edges, by receiver."""
    timing: Timing
    host: Host
    to_coordinator: Link
    plugin_limit_s: float = 0.0
    """The timeout of one call to a user's function, filter or model; 0 if there is none."""
    recovery: Recovery | None = None
    digests: bool = False
    """Whether vectors are replaced by their digests wherever possible."""
    corruption: Corruption | None = None
    agents: tuple[str, ...] = ()
    """Everyone's name."""
    folder: str = "."
    """The folder against which relative plugin paths are resolved."""


class Outage(Struct, frozen=True):
    """An agent is down from round `first`, and returns for round `back`, if ever."""

    agent: int
    kind: OutageKind
    first: int
    back: int | None

    def covers(self, round: int) -> bool:
        return self.first <= round and (self.back is None or round < self.back)


class LinkFault(Struct, frozen=True):
    """From round `first` to `last`, the links drop the frames of an `edge`, or delay frames."""

    kind: Literal["cut", "late"]
    first: int
    last: int
    edge: tuple[int, int] | None = None


class Script(Struct, frozen=True):
    """Every fault that the scenario injects."""

    adversaries: list[int]
    omniscient: list[int]
    outages: list[Outage]
    faulty_from: dict[int, int]
    """The round from which each scripted agent counts against `f`."""
    link_faults: list[LinkFault] = []
    watched: list[int] = []
    """The adversaries that get a note in the result if they change nothing."""
    unannounced: list[UnannouncedFault] = []
    """For the injector alone. The run loop must detect these as it would real ones."""


class CoordinatorBundle(Struct, frozen=True, tag=True):
    agents: tuple[str, ...]
    receivers: list[list[int]]
    f: int
    algorithm: Traits
    bound: float
    """The bound on the relative error of the gradient that agents recover."""
    first_round: int
    """0 if the run opens with an exchange of starting points, else 1."""
    rounds: int
    stop_early: bool
    steps: Steps
    timing: Timing
    host: Host
    links: list[Link]
    """To each agent."""
    round_trip_s: float
    """How long an order to the farthest agent and its answer may take."""
    counts_bytes: bool
    """Whether the size of an order or a report can change a time in the emulated network."""
    script: Script
    goal: Goal
    guaranteed: bool
    """Whether the plan expects the algorithm's invariants to hold, so that a breach is a bug."""
    unmet: list[str]
    notes: list[str]
    forced: bool
    blind: bool = False
    """Whether the script omits which agents are Byzantine."""
    could_adapt: bool = False
    """Whether adaptive deadlines are off, and could be turned on."""
    undefended: bool = False
    """Whether agents take the plain mean of what they receive."""
    vouched: bool = True
    """False if those invariants rest on a user's protocol. They are then checked, not promised."""
    value_bytes: int = 0
    """The size of what an agent sends first, where that is not one vector for each function."""
    state_bytes: int = 0
    """The most that the state of a user's algorithm may take."""
    held: list[list[int]] = []
    """The functions that each agent holds, where agents do not mix their functions."""
    plugin_limit_s: float = 0.0
    """The timeout of one call to a user's function, filter or model; 0 if there is none."""
    recovery: Recovery | None = None
    digests: bool = False
    """Whether vectors are replaced by their digests wherever possible."""
    rules: int = 1
    """The scenario's key. A bundle that lacks it was prepared by an earlier release."""
    scenario: str = ""
    """The resolved scenario, as TOML."""
    inputs: dict[str, str] = {}
    """The SHA-256 of each input file, by path."""
    folder: str = "."

    @property
    def adaptive(self) -> bool:
        return self.recovery is not None and self.recovery.adaptive

    def names_of(self, agents: Iterable[int]) -> list[str]:
        """In agent order."""
        return [self.agents[agent] for agent in sorted(agents)]
