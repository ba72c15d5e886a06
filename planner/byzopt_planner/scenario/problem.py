"""The keys of `[problem]`."""

from collections.abc import Mapping, Sequence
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


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e75


def _categorical(value: Any) -> Any:
    if not isinstance(value, dict):
        columns = value if isinstance(value, list) else [value]
        if not all(type(column) in (str, int) for column in columns):
            raise ValueError('Give columns, as in ["ward"], or their levels: { sex = ["F", "M"] }')
        return columns
    for column, levels in value.items():
        if not isinstance(levels, list) or not all(
            isinstance(each, bool) or _is_number(each) or (isinstance(each, str) and each.strip())
            for each in levels
        ):
            raise ValueError(f"Give {column!r} a list of levels, each text or a number")
        if len({*levels}) < len(levels) or len({*map(str, levels)}) < len(levels):
            raise ValueError(f"List each level of {column!r} once")
    return value


def _scaling(value: Any) -> Any:
    if isinstance(value, bool):
        return value
    if not isinstance(value, dict):
        raise ValueError("Give true, false, or means and spreads, as in { age = [55, 12] }")
    for column, pair in value.items():
        is_pair = isinstance(pair, list) and len(pair) == 2 and all(map(_is_number, pair))
        if not is_pair or not (pair[1] == 0 or pair[1] > 1e-75):
            raise ValueError(f"Give {column!r} a mean and a positive spread, as in [55, 12]")
    return value


def _weighting(value: Any) -> Any:
    if isinstance(value, str) and (word := value.strip().lower()) in ("rows", "equal"):
        return word
    if not (isinstance(value, list) and value and all(_is_number(x) and x > 1e-75 for x in value)):
        raise ValueError('Give "rows", "equal", or a positive number for each part')
    return value


_MODEL = choice_with(name_or_class, "Add kind, to name the module that these arguments are for")

Bound = Annotated[Point, PlainValidator(_bound)]
Categorical = list[str | int] | dict[str, list[str | float]]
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
    categorical: Annotated[Categorical, PlainValidator(_categorical)] | None = None
    """Columns whose cells are levels, even if they look like numbers: `["ward"]`. Private tables
    need each column's levels too, of which the first is the base: `{ sex = ["F", "M"] }`."""
    standardise: Annotated[bool | dict[str, list[float]], PlainValidator(_scaling)] | None = None
    """Whether each feature is scaled to mean 0 and standard deviation 1. With `false`, inputs reach
    the model unchanged, as an embedding needs. `{ age = [55, 12] }` gives a mean and a spread, and
    leaves other features unchanged. By default `true`; for private tables, `false`."""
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
    weighting: Annotated[str | list[float], PlainValidator(_weighting)] | None = None
    """How much each part counts: in proportion to its `"rows"`, `"equal"`, or a number for each. By
    default `"rows"`; for private tables, `"equal"`."""

    @property
    def levels(self) -> Mapping[Any, Sequence[str | float]]:
        """Each `categorical` column, with its levels if they are listed."""
        given = self.categorical or []
        return given if isinstance(given, dict) else dict.fromkeys(given, ())

    @property
    def is_private(self) -> bool:
        return PART in (self.data or "")
