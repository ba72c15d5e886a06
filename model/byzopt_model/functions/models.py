"""The linear models, and the choice between them and a user's PyTorch module."""

from pathlib import Path

import numpy as np

from byzopt_model import portable
from byzopt_model.functions.model_base import Model, ModelImplementation, Slopes
from byzopt_model.vectors import Matrix, Vector


class Linear(ModelImplementation):
    def __init__(self, model: Model) -> None:
        self._outputs = model.outputs
        self.is_weight = np.tile(np.append(np.ones(model.features), 0.0), model.outputs)

    def predict(self, x: Vector, design: Matrix) -> Matrix:
        weights = x if self._outputs == 1 else x.reshape(self._outputs, -1).T
        return design @ weights

    def gradient(self, x: Vector, design: Matrix, slopes: Slopes, draw: tuple[int, int]) -> Vector:
        return (slopes(self.predict(x, design)).T @ design).ravel()


class PortableLinear(Linear):
    """A linear model whose results are bit-identical on every CPU."""

    def predict(self, x: Vector, design: Matrix) -> Matrix:
        columns = [portable.row_products(design, each) for each in x.reshape(self._outputs, -1)]
        return columns[0] if self._outputs == 1 else np.column_stack(columns)

    def gradient(self, x: Vector, design: Matrix, slopes: Slopes, draw: tuple[int, int]) -> Vector:
        columns = slopes(self.predict(x, design)).reshape(len(design), -1).T
        return np.concatenate([portable.weighted_rows(each, design) for each in columns])


def build_model(model: Model, folder: Path = Path()) -> ModelImplementation:
    if model.neural:
        from byzopt_model.functions.neural import Module  # torch takes seconds to import

        module = Module(model, folder)
        module.verify()
        module.hides_inputs = model.neural.private
        return module
    return PortableLinear(model) if model.same_bits else Linear(model)
