"""Checks that a module is a function of its weights, its rows and the seed, at every agent."""

from collections.abc import Iterator
from hashlib import blake2b
from numbers import Number

import numpy as np
import torch
from torch.nn.modules.batchnorm import _NormBase

from byzopt_model.errors import ScenarioError, listed
from byzopt_model.functions.neural import Module, checksum, flatten
from byzopt_model.plugins.guard import PluginError
from byzopt_model.vectors import Matrix
from byzopt_planner.problem.modules.trial import PLACE, Fault, Trial, differ

_SEEDED = "Draw with torch's global generator, as torch.randn does, which byzopt seeds."


def shared_checksums(trial: Trial) -> dict[str, tuple[float, float]]:
    """Those of the fixed tensors, for each agent to compare with its own."""
    twin = trial.twin.fixed()
    checksums = {name: checksum(each) for name, each in trial.module.fixed().items()}
    # One that differs even here is refused if it matters, and may be uninitialised if not.
    return {
        name: each
        for name, each in checksums.items()
        if name in twin and each == checksum(twin[name])
    }


def draws_in_training(trial: Trial) -> bool:
    first, second = (trial.gradient(trial.module, round) for round in (1, 2))
    return differ(first, second, tolerance=0.0)


def check_batch_sizes(trial: Trial) -> None:
    example = trial.scratch.example
    try:
        trial.scratch.predict(trial.start, example.repeat(4, axis=0))
    except PluginError as error:
        cause = f"{error}, once it was given 8 rows after 2"
        remedy = (
            "Accept any number of rows, and keep no state between calls, not even a hidden one."
        )
        raise ScenarioError(cause, remedy, PLACE) from error


def check_state(trial: Trial, has_copies: bool) -> Iterator[Fault | str]:
    """`has_copies` is whether several agents compute each gradient, and are compared."""
    module = trial.module
    label = module.label
    unequal = _changed(_state(module), _state(trial.twin))
    if not np.array_equal(trial.start, trial.twin.point(), equal_nan=True):
        yield (
            f"{label} draws its initial weights from a random generator without a seed, so the "
            "run cannot be replayed: draw them with torch"
        )
    predicted = _predictions(trial)
    before = _state(module)
    gradient = trial.gradient(module)
    changed = _changed(before, _state(module))
    if buffers := [name for name, _ in module.layers.named_buffers() if name in changed]:
        yield _buffer_fault(module, buffers[0])
        return
    varies = differ(gradient, trial.gradient(module))
    later = _predictions(trial)
    if changed and differ(predicted, later):
        yield _attribute_fault(label, changed)
    elif varies:
        fault = Fault(
            f"{label} gives two gradients for the same rows and seed: it draws from a random "
            "generator of its own, or keeps state between calls",
            f"{_SEEDED} Keep no state.",
        )
        fault = _attribute_fault(label, changed) if changed else fault
        yield fault if has_copies else f"the run cannot be replayed: {fault}"
    elif differ(gradient, trial.gradient(trial.twin)):
        where = f", in {listed(map(repr, unequal), most=3)}" if unequal else ""
        cause = f"each instance of {label} has other random values{where}, so agents would differ"
        yield Fault(f"{cause}: its generator has no seed, or is shared between instances", _SEEDED)


def _predictions(trial: Trial) -> Matrix:
    return trial.module.predict(trial.point, trial.rows)


def _buffer_fault(module: Module, name: str) -> Fault:
    owner = module.layers.get_submodule(name.rpartition(".")[0])
    if isinstance(owner, _NormBase):
        return Fault(
            f"the model keeps running statistics ({name}), which agents would not share",
            "Use GroupNorm or LayerNorm. To keep the statistics as they are, as in a frozen "
            "backbone, call .eval() on that layer in the constructor.",
        )
    return Fault(
        f"{module.label} changes its buffer {name!r} ({type(owner).__name__}) as it trains, "
        "and agents would not share that",
        "Make it a parameter, or leave it unchanged in forward.",
    )


def _attribute_fault(label: str, names: list[str]) -> Fault:
    return Fault(
        f"{label} keeps state between calls, in {listed(map(repr, names), most=3)}, "
        "and agents would not share that",
        "Make forward depend on its input and the parameters alone.",
    )


def _state(module: Module) -> dict[str, bytes]:
    """A digest of each fixed tensor and numeric attribute, by name."""
    values = module.fixed()
    for prefix, layer in module.layers.named_modules():
        for name, value in vars(layer).items():
            if name not in ("training", "_flat_weights"):
                values[f"{prefix}.{name}".lstrip(".")] = value
    contents = {name: _content(value) for name, value in values.items()}
    return {name: blake2b(each).digest() for name, each in contents.items() if each}


def _content(value: object) -> bytes:
    if torch.is_tensor(value):
        return flatten([value]).tobytes()
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, list | tuple):
        return b"".join(map(_content, value))
    return repr(value).encode() if isinstance(value, Number) else b""


def _changed(before: dict[str, bytes], after: dict[str, bytes]) -> list[str]:
    return [name for name, digest in after.items() if digest != before.get(name)]
