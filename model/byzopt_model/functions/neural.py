"""A user's PyTorch module as a model. Its trainable parameters, flattened, are the coordinates.

It computes in float64 if it can. In float32, honest agents on different CPUs would differ in the
seventh digit, and a decoder could not distinguish that from a Byzantine value.
"""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from copy import deepcopy
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from msgspec import structs

from byzopt_model.functions.model_base import MODELS, Model, ModelImplementation, Slopes
from byzopt_model.functions.neural_layers import (
    SingularVectors,
    as_ids,
    guard_embeddings,
    spectral_norms,
)
from byzopt_model.plugins.guard import START_FACTOR, Guard, PluginError
from byzopt_model.vectors import Matrix, Vector

T = TypeVar("T")

_CHUNK_ROWS = 1024
"""Rows per forward pass when predicting. More would only cost memory."""

_CHECKSUM_TOLERANCE = 1e-3
"""Relative to a tensor's norm. Other CPUs round even seeded random numbers differently."""

_WANTS_INTEGERS = re.compile(r"\b(long|int|integer|indices)\b|LongTensor", re.IGNORECASE)


class OutputError(PluginError):
    """The module returned the wrong type or shape."""


def find_module(kind: str) -> Any:
    """A module's class or factory. Whatever its file draws on import is the same everywhere."""
    with _isolated(seed=0):
        return MODELS.find(kind)


class Module(ModelImplementation):
    def __init__(self, model: Model, folder: Path = Path()) -> None:
        assert model.neural
        self._neural = model.neural
        self._outputs = model.outputs
        plugin = model.neural.plugin.under(folder)
        constructor = find_module(plugin.kind)
        self._guard = Guard(MODELS.noun, constructor, plugin.limit_s, plugin.seed)
        self.label = f"{MODELS.noun} {constructor.__name__}"
        if isinstance(constructor, type) and not issubclass(constructor, torch.nn.Module):
            raise PluginError(f"{self.label} is not a torch.nn.Module")
        self.is_double = True
        """False if the module fails in float64, and so runs in its own precision."""
        self.takes_integers = False
        """True if the module fails on floats, and so is given int64."""
        self.hides_inputs = False
        """Whether errors must quote no input."""
        self.example = np.tile([*(model.neural.example or [1.0] * model.features), 1.0], (2, 1))
        """A design that the module accepts."""
        self._evaluating: list[Any] = []
        self._spectral_norms: list[SingularVectors] = []
        self._call(
            lambda: self._build(constructor, model.features), limit_s=START_FACTOR * plugin.limit_s
        )
        self.trained = {
            name: each for name, each in self.layers.named_parameters() if each.requires_grad
        }
        self._parameters = list(self.trained.values())
        if not self._parameters:
            raise PluginError(f"{self.label} has no parameter to train")
        masks = [np.full(each.numel(), float(each.ndim > 1)) for each in self._parameters]
        self.is_weight = np.concatenate(masks)

    def point(self) -> Vector:
        """The current parameters as a vector. Initially they are determined by the seed."""
        return flatten(self._parameters)

    def predict(self, x: Vector, design: Matrix, draw: tuple[int, ...] = ()) -> Matrix:
        def work() -> Matrix:
            self._set(x, training=False)
            starts = range(0, len(design), _CHUNK_ROWS)
            with torch.no_grad():
                outputs = [self._forward(design[at : at + _CHUNK_ROWS]) for at in starts]
            return np.asarray(torch.cat(outputs).detach().double().numpy())

        return self._call(work, draw)

    def gradient(self, x: Vector, design: Matrix, slopes: Slopes, draw: tuple[int, int]) -> Vector:
        def work() -> Vector:
            self._set(x, training=True)
            with torch.enable_grad():
                output = self._forward(design)
            derivatives = slopes(output.detach().double().numpy())
            upstream = torch.tensor(derivatives, dtype=output.dtype)
            return flatten(
                torch.autograd.grad(output, self._parameters, upstream, materialize_grads=True)
            )

        self._guard.begin(draw[1])
        return self._call(work, draw)

    def watch(self, x: Vector, design: Matrix, watcher: AbstractContextManager[Any]) -> Any:
        """The output of a training pass, with its graph. The pass runs within `watcher`."""

        def work() -> Any:
            self._set(x, training=True)
            with torch.enable_grad(), watcher:
                return self._forward(design)

        return self._call(work)

    def fixed(self) -> dict[str, Any]:
        """The buffers and frozen parameters, which training must leave alone, by name."""
        derived = {id(each) for norm in self._spectral_norms for each in (norm.left, norm.right)}
        tensors = [*self.layers.named_buffers(), *self.layers.named_parameters()]
        return {
            name: each
            for name, each in tensors
            if name not in self.trained and id(each) not in derived
        }

    def verify(self) -> None:
        """Raises unless the fixed tensors are those that the launcher had."""
        fixed = self.fixed()
        for name, (expected, norm) in self._neural.checksums.items():
            found = checksum(fixed[name])[0] if name in fixed else np.inf
            if abs(found - expected) > _CHECKSUM_TOLERANCE * norm:
                raise PluginError(
                    f"{self.label} has other values in {name!r} here than in the launcher: they "
                    "are random without a seed, or come from a file that differs; draw them with "
                    "torch in the constructor, or give every host the same file"
                )

    def state_dict(self, x: Vector) -> bytes:
        """The state dict at `x`, as `torch.save` writes it, in the module's own precision."""
        self._set(x, training=False)
        state = self.layers.state_dict()
        file = io.BytesIO()
        for name, dtype in self._dtypes.items():
            state[name] = state[name].to(dtype)
        torch.save(state, file)
        return file.getvalue()

    def load(self, state_dict: bytes) -> Vector:
        """Load what `state_dict` wrote, and return its point. No pickled code runs."""
        file = io.BytesIO(state_dict)
        self._call(lambda: self.layers.load_state_dict(torch.load(file, weights_only=True)))
        return self.point()

    def _build(self, constructor: Any, features: int) -> None:
        self.layers = self._construct(constructor, features)
        is_current = self._neural.rules >= 2
        if is_current:
            self._evaluating = [each for each in self.layers.modules() if not each.training]
        guard_embeddings(self.layers, self.label)
        self.layers.eval()
        floats = (each.dtype for each in self.layers.parameters() if each.is_floating_point())
        self._dtype = next(floats, torch.get_default_dtype())
        self._choose_input()  # a lazy module makes its parameters now
        state = self.layers.state_dict().items()
        self._dtypes = {name: each.dtype for name, each in state if torch.is_tensor(each)}
        self._choose_precision(is_current)
        if is_current:
            self._set_mode(training=True)  # its own train() may freeze parameters
            self._spectral_norms = list(spectral_norms(self.layers))

    def _construct(self, constructor: Any, features: int) -> Any:
        # Simulated agents share the parameters, and a constructor may change a list.
        plugin = deepcopy(self._neural.plugin)
        positional, named = self._neural.size_arguments(features, self._outputs)
        plugin = structs.replace(plugin, parameters=named | plugin.parameters)
        layers = MODELS.make(plugin, constructor, *positional)
        if not isinstance(layers, torch.nn.Module):
            raise self._guard.wrong(constructor, f"a {type(layers).__name__}", "a torch.nn.Module")
        return layers

    def _choose_input(self) -> None:
        try:
            self._forward(self.example)
        except PluginError:
            raise
        except Exception as on_floats:
            self.takes_integers = True
            try:
                self._forward(self.example)
            except Exception:
                if _WANTS_INTEGERS.search(str(on_floats)):
                    raise
                raise on_floats from None

    def _choose_precision(self, is_current: bool) -> None:
        native = self._dtype
        restore = _snapshot(self.layers)
        self._dtype = torch.float64
        try:
            self.layers.double()
            self._forward(self.example)
            if is_current:
                self._try_training()
        except Exception:  # a recurrent layer raises ValueError, and a user's check anything
            self._dtype = native
            self.is_double = False
            restore()
            if not is_current:
                self.layers.to(native)

    def _try_training(self) -> None:
        """A training pass that leaves the buffers as they were."""
        restore = _snapshot(self.layers)
        try:
            for layer in self.layers.modules():
                for name, buffer in layer.named_buffers(recurse=False):
                    layer._buffers[name] = buffer.clone()
            self._set_mode(training=True)
            self._forward(self.example)
        finally:
            restore()

    def _set_mode(self, training: bool) -> None:
        self.layers.train(training)
        for layer in self._evaluating:
            layer.training = False

    def _set(self, x: Vector, training: bool) -> None:
        self._set_mode(training)
        pieces = torch.tensor(x).split([each.numel() for each in self._parameters])
        with torch.no_grad():
            for parameter, piece in zip(self._parameters, pieces, strict=True):
                parameter.copy_(piece.view(parameter.shape))
            for norm in self._spectral_norms:
                norm.update()

    def _forward(self, design: Matrix) -> Any:
        if len(design) > 1:
            return self._outputs_of(design)
        with suppress(Exception):
            return self._outputs_of(design)
        # squeeze() drops the axis of a single row, wherever it stands in the module.
        return self._outputs_of(design.repeat(2, axis=0))[:1]

    def _outputs_of(self, design: Matrix) -> Any:
        if self.takes_integers:
            rows = as_ids(torch.tensor(design[:, :-1]), self.label)
        else:
            rows = torch.tensor(design[:, :-1], dtype=self._dtype)
        output = self.layers(rows.reshape(-1, *self._neural.shape))
        expected = (len(design), self._outputs)
        shape = tuple(output.shape) if torch.is_tensor(output) else None
        if shape != expected and not (self._outputs == 1 and shape == expected[:1]):
            actual = f"a {type(output).__name__}" if shape is None else f"shape {shape}"
            raise OutputError(self._guard.wrong(self.layers.forward, actual, f"shape {expected}"))
        return output.reshape(-1) if self._outputs == 1 else output

    def _call(
        self, work: Callable[[], T], draw: tuple[int, ...] = (), limit_s: float | None = None
    ) -> T:
        seed = np.random.SeedSequence(self._neural.plugin.seed, spawn_key=draw).generate_state(1)

        def isolated() -> T:
            with _isolated(int(seed[0])):
                return work()

        try:
            return self._guard.call(isolated, limit_s)
        except PluginError as error:
            if self.hides_inputs and error.__cause__:
                raise _without_numbers(error) from None
            raise


@contextmanager
def _isolated(seed: int) -> Iterator[None]:
    """A block with its own seed, on one thread, since the thread count affects rounding."""
    threads = torch.get_num_threads()
    generator = torch.default_generator
    state = generator.get_state()
    if threads > 1:  # setting it also clears caches
        torch.set_num_threads(1)
    generator.manual_seed(seed)
    try:
        yield
    finally:
        generator.set_state(state)
        if threads > 1:
            torch.set_num_threads(threads)


def _snapshot(layers: Any) -> Callable[[], None]:
    """A function that undoes any conversion or replacement of the parameters and buffers."""
    parameters = [(each, each.data) for each in layers.parameters()]
    buffers = [(each, dict(each._buffers.items())) for each in layers.modules()]

    def restore() -> None:
        for parameter, data in parameters:
            parameter.data = data
        for layer, named in buffers:
            for name, buffer in named.items():
                layer._buffers[name] = buffer

    return restore


def _without_numbers(error: PluginError) -> PluginError:
    """An exception's text may quote an input, and the coordinator must not see a private one."""
    head, _, rest = str(error).partition("(")
    text, _, place = rest.rpartition(")")
    return PluginError(f"{head}({re.sub(r'[0-9]+', '#', text)}){place}")


def checksum(tensor: Any) -> tuple[float, float]:
    """A projection that rounding hardly changes, and the norm to judge a change by."""
    values = np.nan_to_num(flatten([tensor]), posinf=0, neginf=0).clip(-1e100, 1e100)
    return float(values @ np.cos(np.arange(values.size))), float(np.linalg.norm(values))


def flatten(tensors: Any) -> Vector:
    dense = (each.detach().to_dense() for each in tensors)
    return np.asarray(torch.cat([each.real.reshape(-1).double() for each in dense]).numpy())
