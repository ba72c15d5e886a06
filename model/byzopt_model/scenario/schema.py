"""The scenario as a whole."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PrivateAttr, ValidationError

from byzopt_model.errors import ScenarioError
from byzopt_model.scenario import keys as dotted
from byzopt_model.scenario import tables
from byzopt_model.scenario.mistakes import refusal
from byzopt_model.scenario.values import AnyCase, Start, plain


class Scenario(tables.Table):
    """What to solve, on which network, and who misbehaves. It takes the keys of a scenario file.

    A graph may be a networkx graph, a vector or matrix a numpy array, and a plugin's `kind` a
    class.
    """

    algorithm: Annotated[Literal["coded", "trimmed"], AnyCase] = "coded"
    """`coded` is the paper's Algorithm 1, and `trimmed` its Algorithm 2."""
    f: int = Field(default=1, ge=0, le=10**6)
    """How many faulty agents to tolerate."""
    rounds: int = Field(default=200, ge=1, le=10**9)
    """How many rounds to run."""
    stop_early: bool = False
    """Ends the run once it is solved."""
    tolerance: float = Field(default=1e-6, ge=0)
    """Solved means this close to the optimum and to each other, in every coordinate."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """All randomness derives from it."""
    start: Start = 0.0
    """A number, a vector, or a table of either by agent. Agents not listed start at 0."""
    dimension: int | None = Field(default=None, ge=1)
    """The coordinates of `x`. Needed only where no vector gives it away."""
    agreement: Annotated[Literal["auto", "eig", "king"], AnyCase] = "auto"
    """Coded: the agreement protocol."""
    decoder: Annotated[Literal["auto", "l1", "subset"], AnyCase] = "auto"
    """Coded: how liars are located."""
    graph: tables.GraphTable
    problem: tables.ProblemTable
    assignment: tables.AssignmentTable = Field(default_factory=tables.AssignmentTable)
    step: tables.StepTable = Field(default_factory=tables.StepTable)
    filter: tables.FilterTable = Field(default_factory=tables.FilterTable)
    adversary: list[tables.AdversaryTable] = Field(default_factory=list)
    fault: list[tables.FaultTable] = Field(default_factory=list)
    network: tables.NetworkTable = Field(default_factory=tables.NetworkTable)

    _file: Path | None = PrivateAttr(None)

    def __init__(self, /, **keys: Any) -> None:
        keys = plain(keys)
        if isinstance(keys.get("assignment"), list):
            keys["assignment"] = {"matrix": keys["assignment"]}
        try:
            super().__init__(**dotted.anchored(keys, Path.cwd()))
        except ValidationError as error:
            raise refusal(error, Scenario) from None


def file_of(scenario: Scenario) -> Path | None:
    return scenario._file


def keys_of(scenario: Scenario) -> dict[str, Any]:
    """The keys that were given, with absolute paths."""
    return dict(plain(scenario))


def from_keys(
    keys: dict[str, Any], file: Path | None, changes: Mapping[str, Any] | None = None
) -> Scenario:
    """The scenario that `file` holds as `keys`, with `changes` made by dotted path."""
    try:
        folder = file.parent if file else Path()
        keys = dotted.anchored(plain(keys), folder)
        for path, value in (changes or {}).items():
            dotted.assign(keys, path, None if value is None else plain(value, path))
        # A path that was typed as a change may well be meant from here.
        scenario = Scenario(**dotted.anchored(keys, folder, Path()))
    except ScenarioError as error:
        raise ScenarioError(error.cause, error.remedy, error.place, error.file or file) from None
    scenario._file = file
    return scenario


def changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    return from_keys(keys_of(scenario), file_of(scenario), changes)
