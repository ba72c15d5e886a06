"""A model's serialisable description, and the base class of its implementations."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path

from msgspec import Struct, structs

from byzopt_model.functions.losses import TableLoss
from byzopt_model.functions.losses.built_in import BUILT_IN
from byzopt_model.functions.losses.guarded import GuardedLoss
from byzopt_model.plugins.family import Family, Plugin
from byzopt_model.vectors import Matrix, Vector

MODELS: Family[object] = Family("model", "models", object, {}, has_factories=True)

Slopes = Callable[[Matrix], Matrix]
"""Maps predictions to the loss's derivatives with respect to them."""

SizeNames = tuple[str, str]
"""The constructor's parameters for the numbers of features and outputs; empty if it has none."""


class Neural(Struct, frozen=True):
    """A user's `torch.nn.Module`."""

    plugin: Plugin
    shape: tuple[int, ...]
    """The shape of one input row."""
    rules: int = 1
    """The scenario's. Under 1, training ignores a constructor's `eval()`."""
    size_names: SizeNames | None = None
    """None if the sizes are the first two arguments."""
    example: list[float] = []
    """An input that the module accepts, if it rejects a row of ones."""
    checksums: dict[str, tuple[float, float]] = {}
    """Those of the launcher's buffers and frozen parameters, by name."""
    private: bool = False
    """Whether it is trained on private tables."""

    def size_arguments(self, features: int, outputs: int) -> tuple[list[int], dict[str, int]]:
        """The sizes as the constructor takes them: by position, and by name."""
        if self.size_names is None:
            return [features, outputs], {}
        named = zip(self.size_names, (features, outputs), strict=True)
        return [], {name: size for name, size in named if name}


class Model(Struct, frozen=True):
    """A model and its loss, as data."""

    loss: str | Plugin
    """The name of a built-in loss, or a user's."""
    delta: float
    features: int
    outputs: int
    same_bits: bool = False
    """Whether gradients must be bit-identical on every CPU, which is slower."""
    neural: Neural | None = None

    def __post_init__(self) -> None:
        if isinstance(self.loss, str) and self.loss not in BUILT_IN:
            raise ValueError(f"unknown loss {self.loss!r}")

    @property
    def loss_name(self) -> str:
        return self.loss.name if isinstance(self.loss, Plugin) else self.loss

    def make_loss(self, folder: Path = Path()) -> TableLoss:
        if isinstance(self.loss, Plugin):
            return GuardedLoss(self.loss.under(folder))
        built_in = BUILT_IN[self.loss]
        loss = built_in(**({"delta": self.delta} if built_in.delta else {}))
        loss.same_bits = self.same_bits
        return loss

    def with_module(self, plugin: Plugin) -> "Model":
        neural = structs.replace(self.neural, plugin=plugin) if self.neural else None
        return structs.replace(self, neural=neural)


class ModelImplementation(ABC):
    """A model's implementation. A `design` holds standardised features, then a column of ones."""

    is_weight: Vector
    """1 for each coordinate that penalties and bounds apply to, and 0 for each intercept."""

    @abstractmethod
    def predict(self, x: Vector, design: Matrix) -> Matrix:
        """A number for each row; or, with several outputs, a row of them."""

    @abstractmethod
    def gradient(self, x: Vector, design: Matrix, slopes: Slopes, draw: tuple[int, int]) -> Vector:
        """The gradient of the summed loss. `draw`, the part and the round, seeds any randomness."""
