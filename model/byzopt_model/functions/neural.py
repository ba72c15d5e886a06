"""A user's PyTorch module as a model. Its trainable parameters, end to end, are the coordinates.

It computes in float64 if it can. In float32, honest agents on different CPUs would differ in the
seventh digit, and a decoder could not tell that from a lie.
"""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch

from byzopt_model.functions.model_base import MODELS, Model, Predicting, Slopes
from byzopt_model.plugins.guard import START_FACTOR, Guard, PluginError
from byzopt_model.vectors import Matrix, Vector

T = TypeVar("T")

_ROWS_AT_ONCE = 1024
"""More would only cost memory."""


class Module(Predicting):
    def __init__(self, model: Model, folder: Path = Path()) -> None:
        assert model.neural
        self._neural, self._outputs = model.neural, model.outputs
        plugin = model.neural.plugin.under(folder)
        found = MODELS.find(plugin.kind)
        self._guard = Guard(MODELS.noun, found, plugin.limit_s, plugin.seed)
        self._label = f"{MODELS.noun} {found.__name__}"
        if not issubclass(found, torch.nn.Module):
            raise PluginError(f"{self._label} is no torch.nn.Module")
        self.is_double = True
        """False if the module insists on its own precision."""
        self._call(
            lambda: self._build(found, model.features), limit_s=START_FACTOR * plugin.limit_s
        )
        self._parameters = [each for each in self._module.parameters() if each.requires_grad]
        if not self._parameters:
            raise PluginError(f"{self._label} has no parameter to train")
        kinds = [np.full(each.numel(), float(each.ndim > 1)) for each in self._parameters]
        self.is_weight = np.concatenate(kinds)

    def point(self) -> Vector:
        """Its parameters. At first they are those that the seed gave."""
        return _joined(self._parameters)

    def predict(self, x: Vector, design: Matrix) -> Matrix:
        def work() -> Matrix:
            self._set(x, training=False)
            firsts = range(0, len(design), _ROWS_AT_ONCE)
            with torch.no_grad():
                outputs = [self._forward(design[at : at + _ROWS_AT_ONCE]) for at in firsts]
            return np.asarray(torch.cat(outputs).double().numpy())

        return self._call(work)

    def gradient(self, x: Vector, design: Matrix, slopes: Slopes, draw: tuple[int, int]) -> Vector:
        def work() -> Vector:
            self._set(x, training=True)
            with torch.enable_grad():
                output = self._forward(design)
            pull = torch.tensor(slopes(output.detach().double().numpy()), dtype=output.dtype)
            return _joined(
                torch.autograd.grad(output, self._parameters, pull, materialize_grads=True)
            )

        self._guard.begin(draw[1])
        return self._call(work, draw)

    def buffers(self) -> dict[str, bytes]:
        """What it holds beside its parameters, by name."""
        return {name: _joined([each]).tobytes() for name, each in self._module.named_buffers()}

    def state_dict(self, x: Vector) -> bytes:
        """As `torch.save` writes it, in the module's own precision."""
        self._set(x, training=False)
        state, file = self._module.state_dict(), io.BytesIO()
        for name, dtype in self._dtypes.items():
            state[name] = state[name].to(dtype)
        torch.save(state, file)
        return file.getvalue()

    def load(self, state_dict: bytes) -> Vector:
        """The point that `state_dict` wrote. No pickled code runs."""
        file = io.BytesIO(state_dict)
        self._call(lambda: self._module.load_state_dict(torch.load(file, weights_only=True)))
        return self.point()

    def _build(self, found: Any, features: int) -> None:
        module = self._module = found(features, self._outputs).eval()
        self._dtype, rows = (
            next(module.parameters(), torch.empty(0)).dtype,
            np.ones((2, features + 1)),
        )
        self._forward(rows)  # a lazy module makes its parameters now
        state = module.state_dict().items()
        self._dtypes = {name: each.dtype for name, each in state if torch.is_tensor(each)}
        own, self._dtype = self._dtype, torch.float64
        try:
            module.double()
            self._forward(rows)
        except RuntimeError:
            self._dtype, self.is_double = own, False
            module.to(own)

    def _set(self, x: Vector, training: bool) -> None:
        self._module.train(training)
        pieces = torch.tensor(x).split([each.numel() for each in self._parameters])
        with torch.no_grad():
            for parameter, piece in zip(self._parameters, pieces, strict=True):
                parameter.copy_(piece.view(parameter.shape))

    def _forward(self, design: Matrix) -> Any:
        rows = torch.tensor(design[:, :-1], dtype=self._dtype).reshape(-1, *self._neural.shape)
        output, wanted = self._module(rows), (len(design), self._outputs)
        shape = tuple(output.shape) if torch.is_tensor(output) else None
        if shape != wanted and not (self._outputs == 1 and shape == wanted[:1]):
            found = f"a {type(output).__name__}" if shape is None else f"shape {shape}"
            raise self._guard.wrong(self._module.forward, found, f"shape {wanted}")
        return output.reshape(-1) if self._outputs == 1 else output

    def _call(
        self, work: Callable[[], T], draw: tuple[int, ...] = (), limit_s: float | None = None
    ) -> T:
        """On one thread, since their number changes the rounding, and from a seed of its own."""
        seed = np.random.SeedSequence(self._neural.plugin.seed, spawn_key=draw).generate_state(1)

        def isolated() -> T:
            threads, generator = torch.get_num_threads(), torch.default_generator
            state = generator.get_state()
            torch.set_num_threads(1)
            generator.manual_seed(int(seed[0]))
            try:
                return work()
            finally:
                generator.set_state(state)
                torch.set_num_threads(threads)

        return self._guard.call(isolated, limit_s)


def _joined(tensors: Any) -> Vector:
    return np.asarray(torch.cat([each.detach().reshape(-1).double() for each in tensors]).numpy())
