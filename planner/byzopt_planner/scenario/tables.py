"""The keys of `[assignment]`, `[filter]`, `[aggregator]`, `[[adversary]]` and `[[fault]]`."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from byzopt_planner.scenario.base import Keys, PluginTable
from byzopt_planner.scenario.reading import ReadingKeys
from byzopt_planner.scenario.values import AnyCase, Kind, Name, OneOrMore


class AssignmentTable(ReadingKeys):
    """The `k × n` matrix `A` that shares the functions out. Give `kind`, `matrix` or `file`."""

    kind: Annotated[Literal["auto", "repetition", "banded", "sparse", "identity"], AnyCase] = "auto"
    """`auto` suits the algorithm: see Assignments, above."""
    sparsity: int | None = Field(default=None, ge=1)
    """Sparse: `sp(A)`. By default `f + 1`, which asks nothing more of the graph."""
    matrix: list[list[Annotated[float, Field(ge=0)]]] | None = Field(default=None, min_length=1)
    """A row for each function and a column for each agent. Each column sums to 1."""
    file: str | None = None
    """The same matrix in a file."""


class FilterTable(PluginTable):
    """How an agent combines what it hears under `trimmed`. All other keys are parameters."""

    kind: Kind = "trim"
    """A built-in filter, an entry point, `"module:Class"` or `"file.py:Class"`."""


class BeforeTable(PluginTable):
    """A step before the aggregator. A bare name will do. All other keys are parameters."""

    kind: Kind
    """A built-in preaggregator."""


def _as_tables(steps: list[object]) -> list[object]:
    return [step if isinstance(step, dict) else {"kind": step} for step in steps]


class AggregatorTable(PluginTable):
    """How agents combine all gradients under `robust`. All other keys are parameters."""

    kind: Kind = "trimmed_mean"
    """A built-in aggregator, an entry point, `"module:Class"` or `"file.py:Class"`."""
    before: Annotated[list[BeforeTable], BeforeValidator(_as_tables), OneOrMore] = []


class AdversaryTable(PluginTable):
    """A lying agent. All other keys are the plugin's parameters."""

    agent: Name
    """Who lies."""
    kind: Kind
    """A built-in adversary, an entry point, `"module:Class"` or `"file.py:Class"`."""
    from_round: int = Field(default=0, ge=0)
    """The agent behaves until this round. It counts against `f` from the start."""


class FaultTable(Keys):
    """A crash or an outage, which begins just before `round`."""

    kind: Annotated[Literal["kill", "pause", "restart", "isolate", "cut", "late"], AnyCase]
    """What happens. `late` makes frames miss their deadline in the first attempt at a round."""
    round: int = Field(ge=1)
    """The first round that is hit."""
    rounds: int | None = Field(default=None, ge=1)
    """How long it lasts. By default to the end, but one round for `restart`. Not for `kill`."""
    agent: Name | None = None
    """Who is hit, except by `cut` and `late`."""
    sender: Name | None = Field(default=None, alias="from")
    """Cut: the edge's sender, against whom it counts."""
    receiver: Name | None = Field(default=None, alias="to")
    """Cut: the edge's receiver."""
    among: list[Name] | None = None
    """Late: the agents whose frames to each other are late. By default all."""
    hop: int | None = Field(default=None, ge=1)
    """Late: the first hop of each round that is hit. By default 1."""
