"""The scenario as a whole, with its small tables. The larger tables have modules of their own."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PrivateAttr, ValidationError

from byzopt_algorithms import ALGORITHMS
from byzopt_algorithms.broadcast import AGREEMENTS
from byzopt_algorithms.custom import CUSTOM_ALGORITHMS
from byzopt_model.errors import ScenarioError
from byzopt_model.plugins.guard import PLUGIN_TIMEOUT_S
from byzopt_planner.scenario import keys as dotted
from byzopt_planner.scenario.base import Keys, PluginTable, ReadingKeys
from byzopt_planner.scenario.faults import AdversaryTable, FaultTable, NemesisTable
from byzopt_planner.scenario.graph import GraphTable
from byzopt_planner.scenario.network import NetworkTable
from byzopt_planner.scenario.problem import ProblemTable
from byzopt_planner.scenario.step import StepTable
from byzopt_planner.scenario.validation_errors import to_scenario_error
from byzopt_planner.scenario.values import (
    AnyCase,
    AsTable,
    Choice,
    Kind,
    OneOrMore,
    Start,
    Switch,
    choice_of,
    to_plain,
)


class AssignmentTable(ReadingKeys):
    """The `k × n` matrix `A` that assigns functions to agents. Give `kind`, `matrix` or `file`."""

    kind: Annotated[Literal["auto", "repetition", "banded", "sparse", "identity"], AnyCase] = "auto"
    """`auto` suits the algorithm: see Assignments, above."""
    sparsity: int | None = Field(default=None, ge=1)
    """Sparse: `sp(A)`. By default `f + 1`, which needs no extra connectivity."""
    matrix: list[list[Annotated[float, Field(ge=0)]]] | None = Field(default=None, min_length=1)
    """A row for each function and a column for each agent. Each column sums to 1."""
    file: str | None = None
    """The same matrix in a file."""


class FilterTable(PluginTable):
    """How an agent combines received values under `trimmed`. All other keys are parameters."""

    kind: Kind = "trim"
    """A built-in filter, an entry point, `"module:Class"` or `"file.py:Class"`."""


class BeforeTable(PluginTable):
    """A preaggregator, such as gradient clipping: a name, or a table with its parameters."""

    kind: Kind
    """A built-in preaggregator, an entry point, `"module:Class"` or `"file.py:Class"`."""


class AggregatorTable(PluginTable):
    """The robust aggregation rule for gradients, under `robust`. All other keys are parameters."""

    kind: Kind = "trimmed_mean"
    """A built-in aggregator, an entry point, `"module:Class"` or `"file.py:Class"`."""
    before: Annotated[list[Annotated[BeforeTable, AsTable]], OneOrMore] = []


class Scenario(Keys):
    """What to solve, on which network, and with which faults. It takes a scenario file's keys.

    A graph may be a networkx graph, a vector or matrix a numpy array, and a plugin's `kind` a
    class.
    """

    algorithm: Annotated[Choice, choice_of(CUSTOM_ALGORITHMS, ALGORITHMS)] = "coded"
    """`coded`, `quorum`, `trimmed` or `robust` ([which to pick](../README.md#which-algorithm)), or
    [your own](protocols.md): an entry point, `"file.py:Class"`, or a table with that as `kind`."""
    f: int = Field(default=1, ge=0, le=10**6)
    """How many faulty (Byzantine or crashed) agents to tolerate."""
    rounds: int = Field(default=200, ge=1, le=10**9)
    """How many rounds (iterations) to run."""
    stop_early: bool = False
    """Early stopping: ends the run once it is solved."""
    tolerance: float = Field(default=1e-6, ge=0)
    """The convergence tolerance. A run is solved once the estimates are this close to the optimum
    and to each other, in every coordinate. Without an audit it bounds the gradient. By default
    there is none under `robust`, with `batch` or `model`, or under `trimmed` without an audit."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """The random seed, from which all randomness derives."""
    start: Start = 0.0
    """The initial point: a number, a vector, or a table of either by agent. Others start at 0."""
    dimension: int | None = Field(default=None, ge=1)
    """The number of coordinates of `x`. Needed only if no vector in the scenario implies it."""
    agreement: Annotated[Choice, choice_of(AGREEMENTS, ["auto"])] = "auto"
    """The Byzantine agreement (consensus) protocol of a broadcast: `eig`, `king`, or
    [your own](protocols.md#an-agreement-protocol). In the simulator, `ideal` assumes a
    [trusted broadcast](speed.md#the-ideal-broadcast) instead."""
    optimistic: bool = False
    """Coded and robust: a [fast path](speed.md#optimistic-agreement) that commits a round after one
    exchange, and runs full agreement only when agents differ."""
    digests: Switch = "auto"
    """Whether echoes and reports send hashes of vectors. `auto` does from 10,000 coordinates."""
    decoder: Annotated[Literal["auto", "l1", "subset"], AnyCase] = "auto"
    """Coded: how the decoder locates Byzantine agents."""
    audit: Switch = "auto"
    """Whether to compute the true optimum first, as a reference. `auto` does, unless none can be
    certified."""
    recover: Switch = "auto"
    """Fault recovery: whether to retry rounds that do not commit, and let agents catch up. See
    [recovery](recovery.md) for `auto`."""
    blind: bool = False
    """Hides from the coordinator which agents are Byzantine."""
    lead: int = Field(default=4, ge=0, le=64)
    """Quorum: the pipeline depth, or how many rounds agents may run ahead of the barrier."""
    combiners: bool = False
    """Quorum: `2f+1` [combiners](speed.md#combiners) add up the gradients for everyone, so that
    traffic is linear in the agents. A round then takes two delays."""
    plugin_limit_s: float = Field(default=PLUGIN_TIMEOUT_S, gt=0, le=10**6)
    """The timeout for each call of a user's code, other than an adversary. Any plugin has ten
    times this to start up."""
    rules: int = Field(default=2, ge=1, le=2)
    """The revision of the protocols' rules. 1 has known weaknesses, and exists only so that
    [earlier folders](folders.md#folders-of-earlier-releases) replay and resume."""
    graph: GraphTable
    problem: ProblemTable
    assignment: AssignmentTable = Field(default_factory=AssignmentTable)
    step: StepTable = Field(default_factory=StepTable)
    filter: FilterTable = Field(default_factory=FilterTable)
    aggregator: AggregatorTable = Field(default_factory=AggregatorTable)
    adversary: list[AdversaryTable] = Field(default_factory=list)
    fault: list[FaultTable] = Field(default_factory=list)
    nemesis: NemesisTable | None = None
    network: NetworkTable = Field(default_factory=NetworkTable)

    _file: Path | None = PrivateAttr(None)
    _folder: Path | None = PrivateAttr(None)

    def __init__(self, /, **keys: Any) -> None:
        keys = to_plain(keys)
        if isinstance(keys.get("assignment"), list):
            keys["assignment"] = {"matrix": keys["assignment"]}
        try:
            super().__init__(**dotted.anchored(keys, Path()))
        except ValidationError as error:
            raise to_scenario_error(error, Scenario) from None


def file_of(scenario: Scenario) -> Path | None:
    return scenario._file


def folder_of(scenario: Scenario) -> Path:
    """The absolute folder of the scenario's file, or the working directory if it has no file."""
    return scenario._folder or Path()


def keys_of(scenario: Scenario) -> dict[str, Any]:
    """The keys that were given, with absolute paths."""
    return dict(to_plain(scenario))


def from_keys(
    keys: dict[str, Any],
    file: Path | None,
    changes: Mapping[str, Any] | None = None,
    folder: Path | None = None,
) -> Scenario:
    """The scenario that `file` holds as `keys`, with `changes` made by dotted path."""
    try:
        if folder is None and file is not None:
            folder = file.parent.absolute()
        keys = dotted.anchored(to_plain(keys), folder or Path())
        for path, value in (changes or {}).items():
            dotted.assign(keys, path, None if value is None else to_plain(value, path))
        # A path in `changes` may also be relative to the working directory.
        scenario = Scenario(**dotted.anchored(keys, folder or Path(), Path()))
    except ScenarioError as error:
        raise ScenarioError(error.cause, error.remedy, error.place, error.file or file) from None
    scenario._file = file
    scenario._folder = folder
    return scenario


def changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    return from_keys(keys_of(scenario), scenario._file, changes, scenario._folder)


def with_keys(scenario: Scenario, keys: dict[str, Any]) -> Scenario:
    """A scenario with these keys, attributed to the same file."""
    return from_keys(keys, scenario._file, folder=scenario._folder)
