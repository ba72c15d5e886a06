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
    is_text: bool = False
    """Whether the levels are text even where they look like numbers, so that 2.10 is not 2.1."""


class Source(Struct, frozen=True):
    """How the training table was written. The defaults stand for unknown."""

    titled: bool | None = None
    separator: str = ""
    decimals: dict[str, str] = {}
    """The decimal mark of each column that showed one."""
    shape: tuple[int, ...] = ()
    """That of one row's features, if they are multidimensional."""
    reordered: bool = False
    """Whether the scenario lists the features in another order than the table."""


class Encoding(Struct, frozen=True, kw_only=True):
    """How the training rows became numbers. New rows are encoded the same way."""

    features: list[Feature]
    target: str
    classes: list[str] = []
    """A classifier's classes: in sorted order, unless `categorical` lists them."""
    text_classes: bool = False
    """As `Feature.is_text`."""
    titles: list[str] = []
    """The names of all the table's columns. They locate the features in a file without a header."""
    missing: list[str] = []
    reading: dict[str, Any] = {}
    """Those of `separator`, `decimal` and `header` that the scenario gave."""
    source: Source = Source()

    @property
    def names(self) -> list[str]:
        """The names of the encoded columns."""
        names = []
        for feature in self.features:
            indicators = [f"{feature.name}={level}" for level in feature.levels[1:]]
            names += indicators if feature.levels else [feature.name]
        return names

    @property
    def columns(self) -> list[Feature]:
        """The features, and then the target."""
        return [*self.features, Feature(self.target, self.classes, self.text_classes)]

    @property
    def is_titled(self) -> bool:
        """Whether the names are titles. Otherwise they are positions."""
        if self.source.titled is not None:
            return self.source.titled
        if self.titles:
            return any(title != str(at) for at, title in enumerate(self.titles[:-1], 1))
        return not all(each.name.isdecimal() for each in self.columns)

    def decimal_marks(self) -> dict[str, str]:
        """Each column's mark, or else the one that all the others have; empty if it is unknown."""
        decimals = self.source.decimals
        marks = set(decimals.values())
        usual = self.reading.get("decimal") or (marks.pop() if len(marks) == 1 else "")
        return {each.name: decimals.get(each.name, usual) for each in self.columns}


class Predictor(Struct, frozen=True, kw_only=True):
    encoding: Encoding
    model: Model
    means: list[float]
    spreads: list[float]
    weights: list[float] = []
    """Standardised. A PyTorch model has its own in `model.pt`."""

    @property
    def positive_class(self) -> str | None:
        """The class that a binary classifier's one output is for."""
        classes = self.encoding.classes
        return classes[-1] if classes and self.model.outputs == 1 else None
