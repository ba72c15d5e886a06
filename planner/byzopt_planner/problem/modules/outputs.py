"""Notes on a module that trains, but whose outputs are not what its loss or its user expects."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from byzopt_model.functions.losses import TableLoss
from byzopt_model.plugins.guard import PluginError
from byzopt_model.vectors import Vector
from byzopt_planner.problem.modules.trial import Trial

_FAR = 30.0
"""A target is on another scale than the initial outputs if the two differ by this factor."""

_POINTS = 16
"""The number of random points at which the range of the outputs is measured."""


def check_outputs(trial: Trial, loss: TableLoss, target: Vector | None) -> Iterator[str]:
    label = trial.module.label
    # A user's loss may expect any range.
    reached = np.empty(0) if loss.opaque else _reached(trial)
    if reached.size and loss.has_link and reached.min() >= 0:
        link = {"softmax": "softmax", "logistic": "a sigmoid", "poisson": "exp"}[loss.name]
        if reached.max() <= 1:
            yield (
                f"{label} returns probabilities, but the {loss.name} loss applies {link} itself, "
                "so it is applied twice: remove the last softmax or sigmoid, and return raw scores"
            )
        elif not loss.multiclass:
            yield (
                f"the output of {label} is never negative, but the {loss.name} loss applies "
                f"{link} to it: remove the last activation, and return raw scores"
            )
    if target is None or not loss.in_target_units:
        return
    if reached.size and np.abs(reached).max() <= 1 < np.abs(target).max():
        yield (
            f"the output of {label} stays between -1 and 1, but the target does not: remove the "
            "last activation, or scale the target"
        )
    elif _is_on_another_scale(target, trial.module.predict(trial.start, trial.rows)):
        yield (
            f"the target has mean {target.mean():.3g} and standard deviation {target.std():.3g}, "
            f"far from the scale of the initial outputs of {label}, so training may stall or "
            "diverge: standardise the target, which byzopt does not do"
        )


def _reached(trial: Trial) -> Vector:
    """Outputs at weights that are large enough to show the range of the last layer."""
    rng = np.random.default_rng(0)
    outputs = []
    for _ in range(_POINTS // 2):
        weights = 3 * rng.standard_normal(trial.start.size)
        for x in (weights, -weights):
            with suppress(PluginError):  # a module may reject such weights
                outputs.append(trial.module.predict(x, trial.rows[:: len(trial.rows) // 2]))
    finite = [each.ravel() for each in outputs if np.isfinite(each).all()]
    return np.concatenate(finite) if len(finite) >= _POINTS // 2 else np.empty(0)


def _is_on_another_scale(target: Vector, initial: Vector) -> bool:
    """Default initial weights suit outputs near 1, unless the module scales them itself."""
    distance = np.hypot(target.std(), target.mean() - initial.mean())
    is_large = distance > _FAR * max(1.0, initial.std())
    is_tiny = 0 < _FAR * target.std() < min(1.0, 3 * max(distance, initial.std()))
    return bool(is_large or is_tiny)
