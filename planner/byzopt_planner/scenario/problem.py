"""The keys of `[problem]`."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from byzopt_model.functions.losses import LOSSES
from byzopt_planner.scenario.base import PluginTable, ReadingKeys
from byzopt_planner.scenario.keys import PART
from byzopt_planner.scenario.values import (
    AnyCase,
    Choice,
    Column,
    Kind,
    Mark,
    OneOrMore,
    Point,
    choice_of,
    choice_with,
    name_or_class,
)


def _bound(value: Any) -> Any:
    numbers = value if isinstance(value, list) else [value]
    if not numbers or not all(
        type(each) in (int, float) and (abs(each) < 1e75 or abs(each) == float("inf"))
        for each in numbers
    ):
        raise ValueError("Give a number or a list of numbers, below 1e75; inf means unbounded")
    return value


def _test(value: object) -> object:
    if not (isinstance(value, str) or (isinstance(value, float) and 0 < value < 1)):
        raise ValueError("Give a fraction of the rows between 0 and 1, or a file")
    return value


_MODEL = choice_with(name_or_class, "Add kind, to name the module that these arguments are for")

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
    """The training data: a table file. For federated learning, put `{part}` in the name: each part,
    numbered from 0, then has a private file."""
    target: Column | None = None
    """The column to predict: a name, or a number from 1. By default the last."""
    features: Annotated[list[Column] | None, OneOrMore] = None
    """The feature columns to predict from. By default all others."""
    drop: Annotated[list[Column], OneOrMore] = []
    """Columns to exclude from the features."""
    missing: Annotated[list[Mark], OneOrMore] = []
    """Markers of a missing value, in addition to the usual ones."""
    standardise: bool = True
    """Whether each feature is scaled to mean 0 and standard deviation 1. With `false`, inputs reach
    the model unchanged, as an embedding needs."""
    loss: Annotated[Choice, choice_of(LOSSES)] = "squared"
    """The loss function of one row: `squared` (half the squared error), `huber`, `logistic`,
    `softmax`, `poisson`, or [your own](fitting.md#your-own-loss). A table with `kind` gives it
    parameters."""
    delta: float = Field(default=1.0, gt=0)
    """Where the Huber loss turns linear, in the target's units."""
    l2: float = Field(default=0.0, ge=0)
    """L2 regularisation (ridge, weight decay): adds `l2/2` times the sum of the squared
    standardised weights, excluding the intercept."""
    l1: float = Field(default=0.0, ge=0)
    """L1 regularisation (lasso): adds `l1` times the sum of the absolute standardised weights,
    excluding the intercept."""
    lower: Bound | None = None
    """The lower bound of a box constraint: a number or a vector, in the units of `start`. The
    intercept is never bounded."""
    upper: Bound | None = None
    """The upper bound, given like `lower`."""
    test: Annotated[float | str, PlainValidator(_test)] | None = None
    """The held-out test set, which is scored: a seeded random fraction of the rows, or a file."""
    score_every: int | None = Field(default=None, ge=1, le=10**9)
    """The rounds between scores on the test set (the evaluation interval). The last round is always
    scored. By default each of the first 64 is, and then 32 in each doubling."""
    model: Annotated[Choice, _MODEL] | None = None
    """A PyTorch model, as `"net.py:Net"`: a `torch.nn.Module`, built as `Net(features, outputs)`.
    In a table with `kind`, the other keys are further arguments. By default the model is linear."""
    classes: Annotated[list[Mark], OneOrMore] = []
    """Private tables: the class labels of a classifier."""
    batch: int | None = Field(default=None, ge=1)
    """The mini-batch size for SGD: how many rows of each part a round uses. By default all."""
    split: Annotated[Split, AnyCase] = "rows"
    """How the rows are partitioned. `rows` is consecutive, and `shuffled` is IID. `dirichlet`,
    `sorted` (by target) and `column` give non-IID parts."""
    alpha: float = Field(default=0.5, gt=0)
    """Dirichlet split: the concentration. The smaller it is, the fewer classes each part has."""
    by: Column | None = None
    """Column split: each distinct value of this column becomes a part."""
    parts: int | None = Field(default=None, ge=1)
    """`k`, the number of parts (data shards). By default `n // (2f+1)`; `n` under `robust` and your
    own algorithm."""

    @property
    def is_private(self) -> bool:
        return PART in (self.data or "")
