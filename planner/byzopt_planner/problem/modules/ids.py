"""Checks of a module that reads its inputs as ids: they must arrive unchanged, and in range."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from byzopt_model.errors import ScenarioError, listed
from byzopt_model.functions.neural import Module, flatten
from byzopt_model.functions.predictor import Encoding, Predictor, Units
from byzopt_model.plugins.guard import PluginError
from byzopt_model.vectors import Matrix
from byzopt_planner.problem.modules.trial import (
    PLACE,
    UNSTANDARDISED,
    Fault,
    Trial,
    cause_of,
    standardised_columns,
)

_CASTS = {"long", "int", "short", "char", "byte", "to", "type", "type_as", "tensor", "as_tensor"}

_EXAMINED_ROWS = 256
"""A column is taken to hold whole numbers if this many rows do."""


class _Casts(torch.overrides.TorchFunctionMode):  # type: ignore[misc]
    """Records the floats that are cast to integers, unless they depend on a trained parameter."""

    def __init__(self) -> None:
        super().__init__()
        self.values: list[bytes] = []

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        result = func(*args, **kwargs or {})
        source = args[0] if args else None
        if getattr(func, "__name__", "") in _CASTS and _is_cast(source, result):
            self.values.append(flatten([source]).tobytes())
        return result


def _is_cast(source: Any, result: Any) -> bool:
    if not (torch.is_tensor(source) and torch.is_tensor(result)) or source.requires_grad:
        return False
    is_integer = not (result.is_floating_point() or result.is_complex())
    return bool(source.is_floating_point() and is_integer and result.dtype != torch.bool)


def check_ids(trial: Trial, encoding: Encoding, units: Units) -> Iterator[Fault | str]:
    label = trial.module.label
    standardised = standardised_columns(units)
    whole = np.ones_like(standardised)
    if trial.design is not None:
        original = trial.design[:_EXAMINED_ROWS, :-1] * units.spreads + units.means
        whole &= np.isclose(original, original.round(), rtol=1e-12, atol=1e-9).all(axis=0)
    cause = f"{label} reads its inputs as integers, but they are standardised"
    if _reads_as_ids(trial, standardised & whole):
        yield Fault(cause, UNSTANDARDISED)
    elif _reads_as_ids(trial, standardised):  # perhaps on purpose, to bin them
        yield f"{cause}: if it expects the table's own values, set problem.standardise = false"
    plain = {feature.name for feature in encoding.features if not feature.levels}
    if _reads_as_ids(trial, np.array([name not in plain for name in encoding.names])):
        categorical = listed(repr(each.name) for each in encoding.features if each.levels)
        yield (
            f"{label} reads its inputs as integers, but a categorical column ({categorical}) "
            "reaches it as indicators of 0 or 1: for an embedding, number the levels in the table"
        )
    if trial.design is not None and _reads_as_ids(trial, ~standardised):
        _check_range(trial.module, trial.design, PLACE)


def _reads_as_ids(trial: Trial, columns: NDArray[np.bool_]) -> bool:
    """Whether anything that the module casts to integers depends on these columns."""
    if not columns.any() or trial.module.takes_integers:
        return bool(columns.any())
    shifted = trial.rows + np.append(columns, False)
    records = []
    for rows in (trial.rows, shifted):
        casts = _Casts()
        with suppress(PluginError):  # a cast precedes the failure that it causes
            trial.scratch.watch(trial.start, rows, casts)
        records.append(casts.values)
    return any(first != second for first, second in zip(*records, strict=False))


def check_test_ids(predictor: Predictor, design: Matrix) -> None:
    """A score that fails is only left empty, so an unknown id among the test rows is found now."""
    if any(predictor.means) and all(spread != 1 for spread in predictor.spreads):
        return
    _check_range(Module(predictor.model), design, "problem.test")


def _check_range(module: Module, design: Matrix, place: str) -> None:
    try:
        module.predict(module.point(), design)
    except PluginError as error:
        remedy = "Check the rows: ids are whole numbers from 0, and the model needs room for all."
        raise ScenarioError(cause_of(error), remedy, place) from error
