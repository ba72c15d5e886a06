"""What a fit needs to predict new rows: `predictor.json` in the run's folder."""

from typing import Any

from msgspec import Struct

from byzopt_model.functions.model_base import Model

PREDICTOR, WEIGHTS = "predictor.json", "model.pt"


class Feature(Struct, frozen=True):
    """A column that the model reads."""

    name: str
    levels: list[str] = []
    """Of a text column. The first is the base level, and each other has an indicator."""


class Encoding(Struct, frozen=True, kw_only=True):
    """How the training rows became numbers. New rows are encoded the same way."""

    features: list[Feature]
    target: str
    classes: list[str] = []
    """A classifier's, in sorted order."""
    titles: list[str] = []
    """Of all the table's columns. They place the features in a file without a header."""
    missing: list[str] = []
    reading: dict[str, Any] = {}
    """Those of `separator`, `decimal` and `header` that the scenario gave."""

    @property
    def names(self) -> list[str]:
        """Of the encoded columns."""
        names = []
        for feature in self.features:
            names += [f"{feature.name}={level}" for level in feature.levels[1:]] or [feature.name]
        return names


class Predictor(Struct, frozen=True, kw_only=True):
    encoding: Encoding
    model: Model
    means: list[float]
    spreads: list[float]
    weights: list[float] = []
    """Standardised. A PyTorch model has its own in `model.pt`."""
