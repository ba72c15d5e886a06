"""The keys of `[problem]` and `[step]`."""

from collections import ChainMap
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from byzopt_algorithms.steps import STEP_RULES
from byzopt_model.functions.losses import LossName
from byzopt_planner.scenario.base import Keys, PluginTable, ReadingKeys
from byzopt_planner.scenario.keys import PART
from byzopt_planner.scenario.values import AnyCase, Column, Kind, Mark, OneOrMore, Point, one_of


def _bound(value: Any) -> Any:
    numbers = value if isinstance(value, list) else [value]
    if not numbers or not all(
        type(each) in (int, float) and (abs(each) < 1e75 or abs(each) == float("inf"))
        for each in numbers
    ):
        raise ValueError("Give a number or a list of numbers, below 1e75; inf is no bound")
    return value


def _test(value: object) -> object:
    if not (isinstance(value, str) or (isinstance(value, float) and 0 < value < 1)):
        raise ValueError("Give a share of the rows between 0 and 1, or a file")
    return value


Bound = Annotated[Point, PlainValidator(_bound)]
Split = Literal["rows", "shuffled", "dirichlet", "sorted", "column"]


class FunctionTable(PluginTable):
    """One input function. All other keys are its parameters."""

    kind: Kind
    """A built-in function, an entry point, `"module:Class"` or `"file.py:Class"`."""
    weight: float = Field(default=1.0, gt=0)
    """The function is multiplied by this."""


class ProblemTable(ReadingKeys):
    """What to minimise: the sum of `functions`, or the mean loss of a model on `data`."""

    functions: list[FunctionTable] | None = Field(default=None, min_length=1)
    """The input functions."""
    data: str | None = None
    """A table file. With `{part}` in it, a private file for each part, numbered from 0."""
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
    l1: float = Field(default=0.0, ge=0)
    """Adds `l1` times the absolute standardised weights, without the intercept."""
    lower: Bound | None = None
    """A number or a vector, in the units of `start`. A table's intercept takes no bound."""
    upper: Bound | None = None
    """The same, from above."""
    test: Annotated[float | str, PlainValidator(_test)] | None = None
    """A seeded share of the rows, or a file. These rows are held out, and scored."""
    model: Kind | None = None
    """`"net.py:Net"`: a `torch.nn.Module`, built as `Net(features, outputs)`. By default linear."""
    classes: Annotated[list[Mark], OneOrMore] = []
    """Private tables: the values of a classifier's target."""
    batch: int | None = Field(default=None, ge=1)
    """The rows of each part that a round uses. By default all."""
    split: Annotated[Split, AnyCase] = "rows"
    """How rows go to parts. `rows` is consecutive, and `sorted` is by target."""
    alpha: float = Field(default=0.5, gt=0)
    """Dirichlet split: the smaller it is, the fewer classes each part has."""
    by: Column | None = None
    """Column split: the column with a part for each level."""
    parts: int | None = Field(default=None, ge=1)
    """`k`, the parts that the rows are cut into. By default `n // (2f+1)`; `n` under `robust`."""

    @property
    def is_private(self) -> bool:
        return PART in (self.data or "")


class StepTable(Keys):
    """Round `t` takes the step `size / t^decay`."""

    size: float | None = Field(default=None, gt=0)
    """By default `1/L`, for the curvature `L` of the sum; under `trimmed`, the steepest agent's."""
    decay: float | None = Field(default=None, ge=0, le=100)
    """By default 0; but 0.6 under `trimmed`, and under `quorum` with kinks."""
    method: Annotated[str, AnyCase, one_of(ChainMap[str, Any](STEP_RULES, {"auto": None}))] = "auto"
    """`gradient`, `accelerated` or `lbfgs`. See [fitting](fitting.md) for what `auto` chooses."""
    momentum: float | None = Field(default=None, ge=0, lt=1)
    """Gradient: it steps along `v ← momentum·v + gradient`. Robust: each agent's own average."""
    memory: int | None = Field(default=None, ge=1, le=1000)
    """L-BFGS: the pairs of vectors that it keeps. By default 30, and fewer for long vectors."""
