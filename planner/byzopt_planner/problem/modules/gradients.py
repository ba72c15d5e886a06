"""Checks that training can move a module's parameters, as it would in plain PyTorch."""

from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np
import torch

from byzopt_model.errors import ScenarioError, listed
from byzopt_planner.problem.modules.trial import PLACE, Fault, Trial


def check_gradients(trial: Trial, is_penalised: bool) -> Iterator[str]:
    module = trial.module
    label = module.label
    output = module.watch(trial.point, trial.rows, nullcontext())
    if not (module.is_double and output.dtype == torch.float64):
        yield "the model cannot compute in float64, so agents on different CPUs may disagree"
    if not np.array_equal(module.point(), trial.point, equal_nan=True):
        yield (
            f"{label} changes its own parameters in forward, as max_norm does: the change applies "
            "to each pass, but training continues from the unchanged ones"
        )
    parameters = list(module.trained.values())
    gradients = torch.autograd.grad(output.sum(), parameters, allow_unused=True)
    unused = [
        name
        for (name, parameter), gradient in zip(module.trained.items(), gradients, strict=True)
        if gradient is None and parameter.ndim > 1
    ]
    if unused:
        effect = "only shrink under the penalty" if is_penalised else "be sent but never trained"
        yield (
            f"no gradient reaches {listed(map(repr, unused), most=3)} of {label} on the rows "
            f"tried, so they may {effect}: to freeze them, call requires_grad_(False)"
        )


def check_trainable(trial: Trial) -> Iterator[Fault]:
    module = trial.module
    if complex_names := [name for name, each in module.trained.items() if each.is_complex()]:
        cause = f"the parameter {complex_names[0]!r} of {module.label} is complex"
        yield Fault(cause, "Store its two parts as real numbers, and use torch.view_as_complex.")
    if not trial.scratch.watch(trial.start, trial.rows, nullcontext()).requires_grad:
        cause = f"the output of {module.label} has no gradient"
        remedy = "Return raw scores, without argmax, a comparison, detach, no_grad or numpy."
        raise ScenarioError(cause, remedy, PLACE)
