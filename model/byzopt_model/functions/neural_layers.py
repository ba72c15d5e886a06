"""PyTorch's layers that need help: embeddings want integers, and spectral norms keep state."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import nn
from torch.nn.utils import parametrizations, parametrize
from torch.nn.utils.spectral_norm import SpectralNorm

from byzopt_model.plugins.guard import PluginError


class IdError(PluginError):
    """An input is no valid id. The message leaves the value out, since a table may be private."""

    def __init__(self, message: str, value: float) -> None:
        super().__init__(message)
        self.value = value


def as_ids(values: Any, receiver: str) -> Any:
    ids = values.long()
    if (fractional := values[ids != values]).numel():
        message = f"{receiver} needs whole numbers, and was given another"
        raise IdError(message, fractional[0].item())
    return ids


def guard_embeddings(module: Any, label: str) -> None:
    """Lets each embedding take its ids as floats, and name itself if one is out of range."""
    for name, layer in module.named_modules():
        # A subclass with its own forward, as for positions, may take anything.
        if type(layer).forward in (nn.Embedding.forward, nn.EmbeddingBag.forward):
            receiver = f"the embedding {name!r} of {label}" if name else label
            layer.register_forward_pre_hook(partial(_checked_ids, receiver))


def _checked_ids(receiver: str, layer: Any, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    if not arguments or arguments[0].is_nested:
        return arguments
    ids = as_ids(arguments[0], receiver) if arguments[0].is_floating_point() else arguments[0]
    count = len(layer.weight)
    if (outside := ids[(ids < 0) | (ids >= count)]).numel():
        message = f"{receiver} has the ids 0 to {count - 1}, and was given one out of that range"
        raise IdError(message, outside[0].item())
    return ids, *arguments[1:]


class SingularVectors(NamedTuple):
    """A spectral norm's buffers, in which PyTorch carries a power iteration from step to step.

    Agents take different numbers of steps, so the buffers are set to that iteration's limit.
    They then depend on the weights alone.
    """

    weight: Any
    dim: int
    left: Any
    right: Any

    def update(self) -> None:
        matrix = self.weight.detach().movedim(self.dim, 0).flatten(1)
        if matrix.isfinite().all():
            left, _, right = torch.linalg.svd(matrix, full_matrices=False)
            self.left.copy_(left[:, 0])
            self.right.copy_(right[0])


def spectral_norms(module: Any) -> Iterator[SingularVectors]:
    """Those of the layers that are now in training mode, from either of PyTorch's interfaces."""
    for layer in module.modules():
        if not layer.training:
            continue
        if isinstance(layer, parametrize.ParametrizationList):
            first: Any = layer[0]
            if isinstance(first, parametrizations._SpectralNorm) and hasattr(first, "_u"):
                yield SingularVectors(layer.original, first.dim, first._u, first._v)
        for hook in layer._forward_pre_hooks.values():
            if isinstance(hook, SpectralNorm):
                weight, u, v = (getattr(layer, f"{hook.name}_{end}") for end in ("orig", "u", "v"))
                yield SingularVectors(weight, hook.dim, u, v)
