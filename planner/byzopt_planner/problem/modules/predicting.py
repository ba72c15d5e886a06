"""A module's predictions, and whether each of them depends on its own row alone."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn
from torch.nn.modules.batchnorm import _BatchNorm

from byzopt_model.errors import ScenarioError
from byzopt_model.functions.model_base import Model
from byzopt_model.functions.neural import Module
from byzopt_model.plugins.guard import PluginError
from byzopt_model.vectors import Matrix, Vector
from byzopt_planner.problem.modules.trial import cause_of, differ, sample_of

_ROUNDING = 1e-4
"""Kernels round a row differently in another batch, and a module may do so in float32."""


def predict_rows(
    model: Model, state_dict: bytes, design: Matrix, missing: NDArray[np.bool_]
) -> tuple[Matrix, list[str]]:
    """A stored module's outputs, and notes. It never sees a row with a `missing` value."""
    module = Module(model)
    x = module.load(state_dict)
    predicted = np.zeros((len(design), model.outputs) if model.outputs > 1 else len(design))
    complete = design[~missing]
    if not len(complete):
        return predicted, []
    try:
        predicted[~missing] = module.predict(x, complete)
    except PluginError as error:
        module.predict(x, module.example)  # if this fails too, the rows are not to blame
        remedy = "Correct the new rows: the model does not accept their values."
        raise ScenarioError(cause_of(error), remedy) from error
    return predicted, prediction_notes(module, x, complete)


def prediction_notes(module: Module, x: Vector, design: Matrix) -> list[str]:
    """Says so if a row's prediction depends on anything but the row."""
    rows = np.vstack([sample_of(design)[1::2], module.example[:1]])
    coarsest = max(torch.finfo(each.dtype).eps for each in module.trained.values())
    tolerance = max(_ROUNDING, 8 * coarsest)
    together = module.predict(x, rows)
    if differ(together, module.predict(x, rows, draw=(1,)), tolerance):
        return [
            f"{module.label} draws random numbers in evaluation mode too, so its predictions are "
            "random: give F.dropout training=self.training, and add noise only if self.training"
        ]
    for copies in (2, 1):
        alone = np.array([module.predict(x, np.tile(row, (copies, 1)))[0] for row in rows])
        if differ(together, alone, tolerance):
            return [
                f"the prediction of {module.label} for a row depends on the other rows in its "
                f"batch, so scores do not hold for a row alone: {_mixing_cause(module)}"
            ]
    return []


def _mixing_cause(module: Module) -> str:
    layers = {f"{name!r} ({type(e).__name__})": e for name, e in module.layers.named_modules()}
    for name, layer in layers.items():
        if isinstance(layer, _BatchNorm) and not layer.track_running_stats:
            return f"{name} normalises by the batch's statistics; use LayerNorm or GroupNorm"
    for name, layer in layers.items():
        if isinstance(layer, nn.RNNBase | nn.MultiheadAttention):
            return (
                f"{name} probably takes the rows for one sequence; give it batch_first=True, "
                "and an input of shape (rows, steps, features)"
            )
    return "look for a mean, a softmax or a reshape across dimension 0"
