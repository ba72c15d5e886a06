"""What a fitted model needs to predict new rows: the table's own units, and `predictor.json`."""

from typing import Any

import numpy as np
from msgspec import Struct

from byzopt_model.functions.model_base import Model
from byzopt_model.vectors import Matrix, Vector


class Units(Struct, frozen=True):
    """A point holds, for each of the model's `outputs`, the weights and then the intercept."""

    means: Vector
    spreads: Vector
    outputs: int = 1
    bounds: tuple[Matrix, Matrix] | None = None
    """The lower and upper bounds of the weights, in the table's units."""
    penalised: bool = False
    """Whether `l1` or bounds distinguish weights that differ by a shift common to all classes."""

    def to_table_units(self, standard: Vector) -> Vector:
        """From standardised coordinates to the table's units."""
        rows = self.centred(standard).reshape(self.outputs, -1)
        weights = rows[:, :-1] / self.spreads
        # Division need not undo multiplication exactly, and a weight on its bound must equal it.
        for bound in self.bounds or ():
            weights = np.where(rows[:, :-1] == bound * self.spreads, bound, weights)
        intercepts = rows[:, -1] - (weights * self.means).sum(axis=1)
        if self.outputs > 1:
            intercepts -= intercepts.mean()
        return np.column_stack([weights, intercepts]).ravel()

    def to_standardised(self, own: Vector) -> Vector:
        """From the table's units to standardised coordinates."""
        rows = own.reshape(self.outputs, -1)
        intercepts = rows[:, -1] + (rows[:, :-1] * self.means).sum(axis=1)
        return np.column_stack([rows[:, :-1] * self.spreads, intercepts]).ravel()

    def centred(self, points: Matrix) -> Matrix:
        """Each point without the shift, common to all classes, that the objective ignores."""
        if self.outputs == 1:
            return points
        rows = points.reshape(-1, self.outputs, self.means.size + 1)
        shifts = rows.mean(axis=1, keepdims=True)
        if self.penalised:
            shifts[..., :-1] = 0
        return np.asarray(rows - shifts).reshape(points.shape)


def design_of(features: Matrix, means: Vector, spreads: Vector) -> Matrix:
    """Standardised features, then a column of ones."""
    design = np.ones((len(features), means.size + 1))
    np.subtract(features, means, out=design[:, :-1])
    design[:, :-1] /= spreads
    return design


PREDICTOR = "predictor.json"
WEIGHTS = "model.pt"


class Feature(Struct, frozen=True):
    """A column that the model reads."""

    name: str
    levels: list[str] = []
    """A text column's levels. The first is the base level, and each other has an indicator."""


class Encoding(Struct, frozen=True, kw_only=True):
    """How the training rows became numbers. New rows are encoded the same way."""

    features: list[Feature]
    target: str
    classes: list[str] = []
    """A classifier's classes, in sorted order."""
    titles: list[str] = []
    """The names of all the table's columns. They locate the features in a file without a header."""
    missing: list[str] = []
    reading: dict[str, Any] = {}
    """Those of `separator`, `decimal` and `header` that the scenario gave."""

    @property
    def names(self) -> list[str]:
        """The names of the encoded columns."""
        names = []
        for feature in self.features:
            indicators = [f"{feature.name}={level}" for level in feature.levels[1:]]
            names += indicators if indicators else [feature.name]
        return names


class Predictor(Struct, frozen=True, kw_only=True):
    encoding: Encoding
    model: Model
    means: list[float]
    spreads: list[float]
    weights: list[float] = []
    """Standardised. A PyTorch model has its own in `model.pt`."""
