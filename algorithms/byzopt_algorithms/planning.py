"""The interface between the launcher and an algorithm's `plan.py`.

plan(task: Task) -> Design
obstacle(graph: Graph, f: int, sparsity: int, seconds: float) -> Obstacle | None
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from byzopt_algorithms.assignments import RequestedAssignment
from byzopt_model.assignment import Assignment
from byzopt_model.bundle import Traits
from byzopt_model.errors import ScenarioError
from byzopt_model.functions.base import InputFunction
from byzopt_model.network.graph import Graph
from byzopt_model.plugins.family import Plugin
from byzopt_model.steps import Steps
from byzopt_model.vectors import COORDINATE, Vector


class DryRun(NamedTuple):
    """What it takes to try out a user's algorithm on this problem."""

    rounds: int
    seed: int
    starts: Sequence[Vector]
    functions: Callable[[], Sequence[InputFunction]]
    """Builds the input functions, with a stub for each that the launcher must not evaluate."""
    shares: Sequence[float]
    """Each function's share of the data."""
    curvatures: Sequence[float]
    """Each function's smoothness constant, or 0 if it has none that is known."""
    has_batches: bool
    steps: Callable[[Assignment, float], Steps]
    """The step sizes, given the assignment and the decay."""


@dataclass(frozen=True, eq=False)
class Task:
    """What an algorithm is asked to do, in plain values."""

    algorithm: Traits
    graph: Graph
    f: int
    k: int
    dimension: int
    digests: bool
    """Whether vectors are long enough to be referred to by their digests."""
    starts_differ: bool
    non_smooth: Sequence[int]
    """The functions that are not differentiable."""
    lipschitz: bool
    separable: bool
    case: int | None
    """The paper's case number: 3 if the functions share no optimum."""
    magnitude: float
    """The size of the terms inside a gradient, where CPUs may round their sum differently."""
    portable: bool
    """Whether the functions and the step rule are built in, and so round alike on every CPU."""
    assignment: RequestedAssignment
    decay: float | None
    scheduled: bool
    """Whether a schedule multiplies the step size."""
    keys: Mapping[str, Any]
    """The values of the algorithm's own scenario keys. One that names a plugin is a `Plugin`."""
    limit_s: float
    """The timeout for deciding a condition on the graph."""
    dry_run: DryRun
    rules: int
    """The revision of the rules. It is 1 for a folder of an earlier release, which must keep its
    bits and must not be refused."""


class Traffic(NamedTuple):
    """Upper bounds on a round's network load, from which the deadline is derived."""

    hops: int
    frame_bytes: int
    entries: int
    """Values handled by all agents together in the busiest exchange."""
    frames: int = 0
    """Frames per edge, if that differs from the number of hops."""
    backlog: int = 0
    """Frames that nobody waited for, and that may still occupy a link as the next round begins."""
    work_s: float = 0.0
    """How long a user's code took between two hops in the dry run, at all agents together."""
    first_bytes: int = 0
    """The largest frame of the first hop, if a later one may be larger."""


class Refutation(NamedTuple):
    """Proof that an algorithm fails on a graph."""

    witness: dict[str, Any]
    """The agents involved, by name."""
    why: str
    scenario: Callable[[], dict[str, Any]]
    """Builds the keys of a scenario that demonstrates the failure."""


@dataclass(frozen=True, eq=False)
class Design:
    """How an algorithm will do a task, and which conditions of its guarantee fail."""

    assignment: Assignment
    traffic: Traffic
    settings: Sequence[object] = ()
    """By agent: plain data for its protocol, which finds it packed in `bundle.settings`."""
    used: Graph | None = None
    """The subgraph whose edges agents open, if that is not the whole graph."""
    plugins: Mapping[str, Plugin] = field(default_factory=dict)
    """The plugins that every agent loads, by scenario key."""
    choices: Mapping[str, str] = field(default_factory=dict)
    """What `auto` resolved to, by scenario key."""
    decay: float = 0.0
    """The exponent with which the step size decays."""
    window: int = 0
    """Without deadlines: for how many rounds agents keep frames for a straggler."""
    optimistic_hops: int = 0
    """The hops of a round that ends after its first exchange, or 0 if none can."""
    first_round: int = 1
    """0 if the run opens with an exchange of starting points."""
    bound: float = 0.0
    """Upper bound on the relative error of the gradient that agents recover."""
    failed_conditions: Sequence[ScenarioError] = ()
    """Failed conditions. With any, a run is refused unless it is forced."""
    unmet: Sequence[str] = ()
    """Unmet assumptions, which are reported but do not prevent a run."""
    advice: Sequence[str] = ()
    """Options that would make the run faster. Only `check` shows them."""
    proven: bool = True
    """Whether the invariants are guaranteed when no condition fails."""
    decided: bool = True
    """False if deciding a condition timed out. The first of `unmet` then says so."""
    refutation: Refutation | None = None
    value_bytes: int = 0
    """The size of what an agent sends first, where that is not one vector for each function."""
    state_bytes: int = 0
    """The most that the state of a user's algorithm may take."""


class Obstacle(NamedTuple):
    """Why a graph does not tolerate `f` faults, or is not known to."""

    reason: str
    decided: bool = True
    refutation: Refutation | None = None


def frame_bytes(messages: int, width: int, dimension: int) -> int:
    """The largest legal frame, in which every entry is distinct. Five bytes hold any varint."""
    return 32 + messages * (5 + width * (11 + COORDINATE.itemsize * dimension))
