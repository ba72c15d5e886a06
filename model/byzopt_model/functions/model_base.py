"""A model as data, and the class that every model derives from."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from msgspec import Struct, structs

from byzopt_model.functions.losses import LOSSES, Loss, LossName
from byzopt_model.plugins.family import Family, Plugin
from byzopt_model.vectors import Matrix, Vector

MODELS: Family[object] = Family("model", "models", object, {})

Slopes = Callable[[Matrix], Matrix]
"""From what was predicted to the loss's derivative by it."""


class Neural(Struct, frozen=True):
    """A user's `torch.nn.Module`."""

    plugin: Plugin
    shape: tuple[int, ...]
    """Of the row that it takes."""


class Model(Struct, frozen=True):
    """A model and its loss, as data."""

    loss: LossName
    delta: float
    features: int
    outputs: int
    same_bits: bool = False
    """Whether gradients must round alike on every CPU, which is slower."""
    neural: Neural | None = None

    def make_loss(self) -> Loss:
        return LOSSES[self.loss](self.delta, self.same_bits)

    def with_plugin(self, plugin: Plugin) -> "Model":
        return structs.replace(
            self, neural=self.neural and structs.replace(self.neural, plugin=plugin)
        )


class Predicting(ABC):
    """A model at work. A `design` holds standardised features, then a column of ones."""

    is_weight: Vector
    """1 for each coordinate that penalties and bounds apply to, and 0 for each intercept."""

    @abstractmethod
    def predict(self, x: Vector, design: Matrix) -> Matrix:
        """A number for each row; or, with several outputs, a row of them."""

    @abstractmethod
    def gradient(self, x: Vector, design: Matrix, slopes: Slopes, draw: tuple[int, int]) -> Vector:
        """Of the rows' summed loss. Any randomness derives from `draw`: the part and the round."""
