"""What each member of a cluster is told. An honest agent's bundle holds only what it may know."""

from typing import Literal

from msgspec import Struct

from byzopt_model.functions.terms import Term
from byzopt_model.links import Link
from byzopt_model.optimum import Optimum, Units
from byzopt_model.plugins.family import Plugin
from byzopt_model.steps import Steps
from byzopt_model.vectors import Matrix, Vector

Route = tuple[int, ...]
AgreementName = Literal["eig", "king"]
DecoderName = Literal["l1", "subset"]
OutageKind = Literal["kill", "pause", "restart", "isolate"]


class Timing(Struct, frozen=True):
    hops: int
    """`H`, the hops of a round."""
    deadline_s: float
    """`Δ`: hop `h` ends `h·Δ` after the release."""
    transit_s: float
    """The most of `Δ` that the network can take."""
    frame_bytes: int
    """The size of the largest legal frame."""


class Coded(Struct, frozen=True, tag=True):
    """What Algorithm 1 needs."""

    assignment: Matrix
    routes: list[Route]
    """Those that this agent is on, in an order that all agents share."""
    exchange_hops: int
    agreement: AgreementName
    decoder: DecoderName
    accelerated: bool
    magnitude: float
    """The size of the terms inside a gradient, where CPUs may round their sum differently."""


class Trimmed(Struct, frozen=True, tag=True):
    """What Algorithm 2 needs."""

    filter: Plugin


class Corruption(Struct, frozen=True):
    """A faulty agent's plugin, and the whole problem, since the adversary knows everything."""

    plugin: Plugin
    from_round: int
    agents: tuple[str, ...]
    edges: list[tuple[int, int]]
    faulty: list[int]
    assignment: Matrix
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
    algorithm: Coded | Trimmed
    senders: list[int]
    links: dict[int, Link]
    """Its outgoing edges, by receiver."""
    timing: Timing
    barrier_s: tuple[float, float]
    """The delay to the coordinator, and from it."""
    corruption: Corruption | None = None
    folder: str = "."
    """Where plugin files with relative paths lie."""


class Outage(Struct, frozen=True):
    """An agent is out from round `first`, and comes back for round `back`, if ever."""

    agent: int
    kind: OutageKind
    first: int
    back: int | None


class Script(Struct, frozen=True):
    """Every fault that the scenario asks for."""

    adversaries: list[int]
    omniscient: list[int]
    outages: list[Outage]
    faulty_from: dict[int, int]
    """The round from which each scripted agent counts against `f`."""


class Goal(Struct, frozen=True):
    """What the monitor measures a run against."""

    terms: list[Term]
    optimum: Optimum
    tolerance: float
    coordinates: list[str]
    units: Units | None
    magnitude: float
    curvature: float
    """The Lipschitz constant `L` of the sum's gradient."""
    bound: float
    """Under `coded`, the share of the gradient by which a decoded one may be off."""


class CoordinatorBundle(Struct, frozen=True, tag=True):
    agents: tuple[str, ...]
    receivers: list[list[int]]
    f: int
    algorithm: Literal["coded", "trimmed"]
    first_round: int
    """0 if the run opens with an exchange of starts, else 1."""
    rounds: int
    stop_early: bool
    steps: Steps
    timing: Timing
    round_trip_s: float
    """To the farthest agent."""
    script: Script
    goal: Goal
    guaranteed: bool
    """Whether the plan promises the algorithm's invariants."""
    unmet: list[str]
    notes: list[str]
    forced: bool
    scenario: str = ""
    """The resolved scenario, as TOML."""
    inputs: dict[str, str] = {}
    """The SHA-256 of each input file, by path."""
    folder: str = "."
