"""The tables of a scenario. Their docstrings are the scenario reference in the manual."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from byzopt_model.functions.losses import LossName
from byzopt_model.scenario.values import AnyCase, Column, Kind, Mark, Name, OneOrMore

Milliseconds = Annotated[float, Field(ge=0, le=1e9)]
Chance = Annotated[float, Field(ge=0, le=0.9)]
Bandwidth = Annotated[float, Field(ge=1e-6)]


class Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        strict=True,
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )


class PluginTable(Table):
    """A table whose undeclared keys go to a plugin."""

    model_config = ConfigDict(extra="allow")

    @property
    def parameters(self) -> dict[str, Any]:
        return self.model_extra or {}


class GraphTable(Table):
    """Who can send to whom. Give one of `kind`, `edges` and `file`."""

    kind: Annotated[Literal["complete", "circulant", "random"] | None, AnyCase] = None
    """A generated graph, whose agents are `"0"` to `"n−1"`."""
    n: int | None = Field(default=None, ge=1)
    """The number of agents of a generated graph."""
    offsets: Annotated[list[int] | None, OneOrMore] = None
    """Circulant: agent `i` sends to `i + o`, for each offset `o`."""
    p: float | None = Field(default=None, ge=0, le=1)
    """Random: the chance of each edge."""
    seed: int | None = Field(default=None, ge=0)
    """Random: the graph's own seed. By default the scenario's."""
    edges: list[Annotated[list[Name], Field(min_length=2, max_length=2)]] | None = None
    """Pairs of sender and receiver."""
    agents: list[Name] | None = None
    """With `edges`: every agent, in order. By default those that the edges name."""
    file: str | None = None
    """A topology file."""
    undirected: bool = False
    """Makes every edge two-way."""


class FunctionTable(PluginTable):
    """One input function. All other keys are its parameters."""

    kind: Kind
    """A built-in function, an entry point, `"module:Class"` or `"file.py:Class"`."""
    weight: float = Field(default=1.0, gt=0)
    """The function is multiplied by this."""


class ProblemTable(Table):
    """What to minimise: the sum of `functions`, or the mean loss of a linear model on `data`."""

    functions: list[FunctionTable] | None = Field(default=None, min_length=1)
    """The input functions."""
    data: str | None = None
    """A table file."""
    target: Column | None = None
    """The column to predict: a name, or a number from 1. By default the last."""
    features: Annotated[list[Column] | None, OneOrMore] = None
    """The columns to predict from. By default all others."""
    drop: Annotated[list[Column], OneOrMore] = []
    """Columns to leave out."""
    missing: Annotated[list[Mark], OneOrMore] = []
    """Marks of a missing value, beside the usual ones."""
    loss: Annotated[LossName, AnyCase] = "squared"
    """The loss of one row. Squared is half the squared error."""
    delta: float = Field(default=1.0, gt=0)
    """Where the Huber loss turns linear, in the target's units."""
    l2: float = Field(default=0.0, ge=0)
    """Adds `l2/2` times the squared standardised weights, without the intercept."""
    parts: int | None = Field(default=None, ge=1)
    """`k`, the functions that the rows are cut into. By default `n // (2f+1)`."""


class AssignmentTable(Table):
    """The `k × n` matrix `A` that shares the functions out. Give `kind`, `matrix` or `file`."""

    kind: Annotated[Literal["auto", "repetition", "banded", "sparse", "identity"], AnyCase] = "auto"
    """`auto` is a code that decodes under `coded`, and `sparse` under `trimmed`."""
    sparsity: int | None = Field(default=None, ge=1)
    """Sparse: `sp(A)`. By default `f + 1`, which asks nothing more of the graph."""
    matrix: list[list[Annotated[float, Field(ge=0)]]] | None = Field(default=None, min_length=1)
    """A row for each function and a column for each agent. Each column sums to 1."""
    file: str | None = None
    """The same matrix in a file."""


class StepTable(Table):
    """Round `t` takes the step `size / t^decay`."""

    size: float | None = Field(default=None, gt=0)
    """By default `1/L`: of the sum under `coded`, of the steepest agent under `trimmed`."""
    decay: float | None = Field(default=None, ge=0, le=100)
    """By default 0 under `coded`, and 0.6 under `trimmed`."""
    method: Annotated[Literal["gradient", "accelerated"], AnyCase] = "gradient"
    """Coded: `accelerated` is Nesterov's method with restarts."""


class FilterTable(PluginTable):
    """How an agent combines what it hears under `trimmed`. All other keys are parameters."""

    kind: Kind = "trim"
    """A built-in filter, an entry point, `"module:Class"` or `"file.py:Class"`."""


class AdversaryTable(PluginTable):
    """A lying agent. All other keys are the plugin's parameters."""

    agent: Name
    """Who lies."""
    kind: Kind
    """A built-in adversary, an entry point, `"module:Class"` or `"file.py:Class"`."""
    from_round: int = Field(default=0, ge=0)
    """The agent behaves until this round. It counts against `f` from the start."""


class FaultTable(Table):
    """A crash or an outage, which begins just before `round`."""

    kind: Annotated[Literal["kill", "pause", "restart", "isolate", "cut"], AnyCase]
    """What happens."""
    round: int = Field(ge=1)
    """The first round that is hit."""
    rounds: int | None = Field(default=None, ge=1)
    """How long it lasts. By default to the end, but one round for `restart`. Not for `kill`."""
    agent: Name | None = None
    """Who is hit, except by `cut`."""
    sender: Name | None = Field(default=None, alias="from")
    """Cut: the edge's sender, against whom it counts."""
    receiver: Name | None = Field(default=None, alias="to")
    """Cut: the edge's receiver."""


class LinkTable(Table):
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


class NetworkTable(Table):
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
    latency: str | None = None
    """A file of measured round trips in ms, in place of `delay_ms`. An edge takes half."""
    places: dict[str, Name] = {}
    """With `latency`: the place of each agent, and of the `coordinator`."""
    link: list[LinkTable] = []
    """Edges that differ."""
