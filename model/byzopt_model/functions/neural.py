"""A user's PyTorch module as a model. Its trainable parameters, flattened, are the coordinates.

It computes in float64 if it can. In float32, honest agents on different CPUs would differ in the
seventh digit, and a decoder could not distinguish that from a Byzantine value.
"""

import io
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch

from byzopt_model.functions.model_base import MODELS, Model, ModelImplementation, Slopes
from byzopt_model.plugins.guard import START_FACTOR, Guard, PluginError
from byzopt_model.vectors import Matrix, Vector

T = TypeVar("T")

_CHUNK_ROWS = 1024
"""Rows per forward pass when predicting. More would only cost memory."""


class Module(ModelImplementation):
    def __init__(self, model: Model, folder: Path = Path()) -> None:
        assert model.neural
        self._neural = model.neural
        self._outputs = model.outputs
        plugin = model.neural.plugin.under(folder)
        module_class = MODELS.find(plugin.kind)
        self._guard = Guard(MODELS.noun, module_class, plugin.limit_s, plugin.seed)
        self._label = f"{MODELS.noun} {module_class.__name__}"
        if not issubclass(module_class, torch.nn.Module):
            raise PluginError(f"{self._label} is not a torch.nn.Module")
        self.is_double = True
        """False if the module fails in float64, and so runs in its own precision."""
        self._call(
            lambda: self._build(module_class, model.features), limit_s=START_FACTOR * plugin.limit_s
        )
        self._parameters = [each for each in self._module.parameters() if each.requires_grad]
        if not self._parameters:
            raise PluginError(f"{self._label} has no parameter to train")
        masks = [np.full(each.numel(), float(each.ndim > 1)) for each in self._parameters]
        self.is_weight = np.concatenate(masks)

    def point(self) -> Vector:
        """The current parameters as a vector. Initially they are determined by the seed."""
        return _flatten(self._parameters)

    def predict(self, x: Vector, design: Matrix) -> Matrix:
        def work() -> Matrix:
            self._set(x, training=False)
            starts = range(0, len(design), _CHUNK_ROWS)
            with torch.no_grad():
                outputs = [self._forward(design[at : at + _CHUNK_ROWS]) for at in starts]
            return np.asarray(torch.cat(outputs).double().numpy())

        return self._call(work)

    def gradient(self, x: Vector, design: Matrix, slopes: Slopes, draw: tuple[int, int]) -> Vector:
        def work() -> Vector:
            self._set(x, training=True)
            with torch.enable_grad():
                output = self._forward(design)
            derivatives = slopes(output.detach().double().numpy())
            upstream = torch.tensor(derivatives, dtype=output.dtype)
            return _flatten(
                torch.autograd.grad(output, self._parameters, upstream, materialize_grads=True)
            )

        self._guard.begin(draw[1])
        return self._call(work, draw)

    def buffers(self) -> dict[str, bytes]:
        """The module's buffers, by name."""
        return {name: _flatten([each]).tobytes() for name, each in self._module.named_buffers()}

    def state_dict(self, x: Vector) -> bytes:
        """The state dict at `x`, as `torch.save` writes it, in the module's own precision."""
        self._set(x, training=False)
        state = self._module.state_dict()
        file = io.BytesIO()
        for name, dtype in self._dtypes.items():
            state[name] = state[name].to(dtype)
        torch.save(state, file)
        return file.getvalue()

    def load(self, state_dict: bytes) -> Vector:
        """Load what `state_dict` wrote, and return its point. No pickled code runs."""
        file = io.BytesIO(state_dict)
        self._call(lambda: self._module.load_state_dict(torch.load(file, weights_only=True)))
        return self.point()

    def _build(self, module_class: Any, features: int) -> None:
        constructor: Any = partial(module_class, features, self._outputs)
        # Simulated agents share the parameters, and a constructor may change a list.
        module: Any = MODELS.make(deepcopy(self._neural.plugin), constructor)
        module = module.eval()
        self._module = module
        self._dtype = next(module.parameters(), torch.empty(0)).dtype
        rows = np.ones((2, features + 1))
        self._forward(rows)  # a lazy module makes its parameters now
        state = module.state_dict().items()
        self._dtypes = {name: each.dtype for name, each in state if torch.is_tensor(each)}
        native_dtype = self._dtype
        self._dtype = torch.float64
        try:
            module.double()
            self._forward(rows)
        except RuntimeError:
            self._dtype = native_dtype
            self.is_double = False
            module.to(native_dtype)

    def _set(self, x: Vector, training: bool) -> None:
        self._module.train(training)
        pieces = torch.tensor(x).split([each.numel() for each in self._parameters])
        with torch.no_grad():
            for parameter, piece in zip(self._parameters, pieces, strict=True):
                parameter.copy_(piece.view(parameter.shape))

    def _forward(self, design: Matrix) -> Any:
        rows = torch.tensor(design[:, :-1], dtype=self._dtype).reshape(-1, *self._neural.shape)
        output = self._module(rows)
        expected = (len(design), self._outputs)
        shape = tuple(output.shape) if torch.is_tensor(output) else None
        if shape != expected and not (self._outputs == 1 and shape == expected[:1]):
            actual = f"a {type(output).__name__}" if shape is None else f"shape {shape}"
            raise self._guard.wrong(self._module.forward, actual, f"shape {expected}")
        return output.reshape(-1) if self._outputs == 1 else output

    def _call(
        self, work: Callable[[], T], draw: tuple[int, ...] = (), limit_s: float | None = None
    ) -> T:
        """Runs `work` with its own seed, on one thread, since the thread count affects rounding."""
        seed = np.random.SeedSequence(self._neural.plugin.seed, spawn_key=draw).generate_state(1)

        def isolated() -> T:
            threads = torch.get_num_threads()
            generator = torch.default_generator
            state = generator.get_state()
            if threads > 1:  # setting it also clears caches
                torch.set_num_threads(1)
            generator.manual_seed(int(seed[0]))
            try:
                return work()
            finally:
                generator.set_state(state)
                if threads > 1:
                    torch.set_num_threads(threads)

        return self._guard.call(isolated, limit_s)


def _flatten(tensors: Any) -> Vector:
    return np.asarray(torch.cat([each.detach().reshape(-1).double() for each in tensors]).numpy())
