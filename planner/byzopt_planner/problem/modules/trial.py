"""What the checks of a module share: rows and weights to try it on, and the wording of failures."""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt_model.errors import ScenarioError
from byzopt_model.functions.model_base import Model
from byzopt_model.functions.neural import Module, OutputError
from byzopt_model.functions.neural_layers import IdError
from byzopt_model.functions.predictor import Units
from byzopt_model.plugins.guard import PluginError
from byzopt_model.vectors import Matrix, Vector

PLACE = "problem.model"

UNSTANDARDISED = "Set problem.standardise = false, so that ids reach it unchanged."

_ROWS = 8


class Fault(NamedTuple):
    """A reason to refuse a module."""

    cause: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy.removesuffix('.')}"


class Trial:
    def __init__(self, model: Model, module: Module, design: Matrix | None) -> None:
        self.model = model
        self.module = module
        self.design = design
        """The real rows, if the launcher has any."""
        self.start = module.point()

    @cached_property
    def twin(self) -> Module:
        """A second instance, as another agent would build it."""
        return Module(self.model)

    @cached_property
    def scratch(self) -> Module:
        """An instance for passes that must not disturb the state of the other two."""
        return Module(self.model)

    @cached_property
    def rows(self) -> Matrix:
        """A few real rows, or else the most varied ones that the module accepts."""
        if self.design is not None:
            return sample_of(self.design)
        rng = np.random.default_rng(0)
        shape = (_ROWS, self.model.features + 1)
        for invented in (rng.normal(size=shape), rng.integers(0, 2, shape).astype(float)):
            if self._accepts(self.start, invented):
                return invented
        return self.module.example

    @cached_property
    def point(self) -> Vector:
        """The start without its zeros, since a layer that starts at 0 hides all before it."""
        noise = np.random.default_rng(0).uniform(-0.2, 0.2, self.start.size)
        filled = np.where(self.start == 0, noise, self.start)
        return filled if self._accepts(filled, self.rows) else self.start

    def gradient(self, module: Module, round: int = 1) -> Vector:
        return module.gradient(self.point, self.rows, _uneven, (0, round))

    def _accepts(self, x: Vector, rows: Matrix) -> bool:
        with suppress(PluginError):
            return bool(np.isfinite(self.scratch.predict(x, rows)).all())
        return False


def sample_of(design: Matrix) -> Matrix:
    """Rows from all over a table, which may be sorted."""
    return np.asarray(design[np.linspace(0, len(design) - 1, _ROWS).astype(int)])


def differ(first: Matrix, second: Matrix, tolerance: float = 1e-6) -> bool:
    """`tolerance` is relative to the largest entry."""
    size = np.abs(first[np.isfinite(first)]).max(initial=0.0)
    return not np.allclose(first, second, rtol=0, atol=tolerance * size, equal_nan=True)


def _uneven(predicted: Matrix) -> Matrix:
    """Slopes that do not cancel behind a softmax, as equal ones would."""
    return np.asarray(np.cos(np.arange(predicted.size))).reshape(predicted.shape)


def standardised_columns(units: Units) -> NDArray[np.bool_]:
    return np.asarray((units.means != 0) | (units.spreads != 1))


def cause_of(error: PluginError) -> str:
    """For the user's own terminal, where an invalid id may be shown."""
    return f"{error}: {error.value:.12g}" if isinstance(error, IdError) else str(error)


def refusal(error: PluginError, model: Model, units: Units) -> ScenarioError:
    """A module's failure, with what it was given."""
    neural = model.neural
    assert neural
    positional, named = neural.size_arguments(model.features, model.outputs)
    keywords = [f"{name}={value!r}" for name, value in (named | neural.plugin.parameters).items()]
    call = f"{neural.plugin.name}({', '.join([*map(str, positional), *keywords]):.200})"
    given = f"It is built as {call}, and given shape (rows, {', '.join(map(str, neural.shape))})."
    if isinstance(error, IdError):
        remedy = f"Number the ids from 0, and give the embedding room for the largest. {given}"
        if standardised_columns(units).any():
            remedy = f"Its inputs are standardised. {UNSTANDARDISED}"
        return ScenarioError(cause_of(error), remedy, PLACE)
    remedy = "Fix this error in the model's code."
    if isinstance(error, OutputError):
        remedy = f"Return one tensor, with a raw score for each of the {model.outputs} classes."
        if model.outputs == 1:
            remedy = "Return one tensor, with one number for each row."
        if model.loss == "logistic":
            remedy += ' For a score for each class, set loss = "softmax".'
    return ScenarioError(str(error), f"{remedy} {given}", PLACE)
