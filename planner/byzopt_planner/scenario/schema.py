"""The scenario as a whole, with its small tables. The larger tables have modules of their own."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PrivateAttr, ValidationError

from byzopt_algorithms import ALGORITHMS
from byzopt_model.errors import ScenarioError
from byzopt_model.plugins.guard import ARITHMETIC_LIMIT_S
from byzopt_planner.scenario import keys as dotted
from byzopt_planner.scenario.base import Keys, PluginTable, ReadingKeys
from byzopt_planner.scenario.graph import GraphTable
from byzopt_planner.scenario.network import NetworkTable
from byzopt_planner.scenario.problem import ProblemTable, StepTable
from byzopt_planner.scenario.validation_errors import refusal
from byzopt_planner.scenario.values import (
    AnyCase,
    Kind,
    Name,
    OneOrMore,
    Start,
    Switch,
    one_of,
    plain,
)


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


class Scenario(Keys):
    """What to solve, on which network, and who misbehaves. It takes the keys of a scenario file.

    A graph may be a networkx graph, a vector or matrix a numpy array, and a plugin's `kind` a
    class.
    """

    algorithm: Annotated[str, AnyCase, one_of(ALGORITHMS)] = "coded"
    """`coded`, `quorum`, `trimmed` or `robust`. [Which to pick](../README.md#which-algorithm)."""
    f: int = Field(default=1, ge=0, le=10**6)
    """How many faulty agents to tolerate."""
    rounds: int = Field(default=200, ge=1, le=10**9)
    """How many rounds to run."""
    stop_early: bool = False
    """Ends the run once it is solved."""
    tolerance: float = Field(default=1e-6, ge=0)
    """Solved means this close to the optimum and to each other, in every coordinate. Without an
    audit it bounds the gradient. None applies by default under `robust`, with `batch` or `model`,
    or under `trimmed` without an audit."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """All randomness derives from it."""
    start: Start = 0.0
    """A number, a vector, or a table of either by agent. Agents not listed start at 0."""
    dimension: int | None = Field(default=None, ge=1)
    """The coordinates of `x`. Needed only where no vector gives it away."""
    agreement: Annotated[Literal["auto", "eig", "king"], AnyCase] = "auto"
    """Coded and robust: the agreement protocol."""
    digests: Switch = "auto"
    """Whether echoes and reports name vectors by their digests. `auto`: from 10,000 coordinates."""
    decoder: Annotated[Literal["auto", "l1", "subset"], AnyCase] = "auto"
    """Coded: how liars are located."""
    audit: Switch = "auto"
    """Whether to find the true optimum first. `auto` does, unless none can be certified."""
    recover: Switch = "auto"
    """Whether agents catch up and rounds are repeated. See [recovery](recovery.md) for `auto`."""
    blind: bool = False
    """The coordinator is not told who lies."""
    lead: int = Field(default=4, ge=0, le=64)
    """Quorum: how many rounds agents may run ahead of the barrier."""
    plugin_limit_s: float = Field(default=ARITHMETIC_LIMIT_S, gt=0, le=10**6)
    """For each call of a user's function, filter or aggregator. To start, any plugin has ten
    times this."""
    graph: GraphTable
    problem: ProblemTable
    assignment: AssignmentTable = Field(default_factory=AssignmentTable)
    step: StepTable = Field(default_factory=StepTable)
    filter: FilterTable = Field(default_factory=FilterTable)
    aggregator: AggregatorTable = Field(default_factory=AggregatorTable)
    adversary: list[AdversaryTable] = Field(default_factory=list)
    fault: list[FaultTable] = Field(default_factory=list)
    network: NetworkTable = Field(default_factory=NetworkTable)

    _file: Path | None = PrivateAttr(None)
    _folder: Path | None = PrivateAttr(None)

    def __init__(self, /, **keys: Any) -> None:
        keys = plain(keys)
        if isinstance(keys.get("assignment"), list):
            keys["assignment"] = {"matrix": keys["assignment"]}
        try:
            super().__init__(**dotted.anchored(keys, Path()))
        except ValidationError as error:
            raise refusal(error, Scenario) from None


def file_of(scenario: Scenario) -> Path | None:
    return scenario._file


def folder_of(scenario: Scenario) -> Path:
    """That of its file, wherever the working directory has gone since. Else that directory."""
    return scenario._folder or Path()


def keys_of(scenario: Scenario) -> dict[str, Any]:
    """The keys that were given, with absolute paths."""
    return dict(plain(scenario))


def from_keys(
    keys: dict[str, Any],
    file: Path | None,
    changes: Mapping[str, Any] | None = None,
    folder: Path | None = None,
) -> Scenario:
    """The scenario that `file` holds as `keys`, with `changes` made by dotted path."""
    try:
        folder = folder or (file and file.parent.absolute())
        keys = dotted.anchored(plain(keys), folder or Path())
        for path, value in (changes or {}).items():
            dotted.assign(keys, path, None if value is None else plain(value, path))
        # A path that was typed as a change may well be meant from here.
        scenario = Scenario(**dotted.anchored(keys, folder or Path(), Path()))
    except ScenarioError as error:
        raise ScenarioError(error.cause, error.remedy, error.place, error.file or file) from None
    scenario._file, scenario._folder = file, folder
    return scenario


def changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    return from_keys(keys_of(scenario), scenario._file, changes, scenario._folder)


def with_keys(scenario: Scenario, keys: dict[str, Any]) -> Scenario:
    """Other keys, from the same file."""
    return from_keys(keys, scenario._file, folder=scenario._folder)
