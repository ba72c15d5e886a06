"""A part of a table as an input function: a model's loss on its rows."""

from pathlib import Path

import numpy as np
from msgspec import Struct, structs
from numpy.typing import NDArray

from byzopt_model.functions.base import InputFunction
from byzopt_model.functions.losses import TableLoss
from byzopt_model.functions.model_base import Model, ModelImplementation
from byzopt_model.functions.models import build_model
from byzopt_model.vectors import Matrix, Vector

_BATCHES = 1
"""A spawn key that separates the sampling of batches from other uses of the seed."""


class Part(Struct, frozen=True):
    """What a part's function needs beside its rows."""

    model: Model
    l2: float = 0.0
    """This part's share of the L2 regularisation."""
    number: int = 0
    batch: int | None = None
    seed: int = 0


class Rows(Struct, frozen=True, tag=True):
    part: Part
    design: Matrix
    """Standardised features, then a column of ones."""
    target: Vector
    total: int
    """The number of rows in the entire table, so that the parts sum to its mean loss."""
    weight: float = 1.0
    """How many times each row counts."""
    by_row: Vector | None = None
    """In place of `weight`, for the audit's whole table, whose parts differ in it."""

    @property
    def weights(self) -> Vector | float:
        return self.weight if self.by_row is None else self.by_row

    @property
    def share(self) -> float:
        """A part's share of the objective."""
        return len(self.target) * self.weight / self.total


def weighted(by_row: Matrix, weights: Vector | float) -> Matrix:
    """Each row of the array times its weight."""
    if isinstance(weights, float) and weights == 1:
        return by_row
    return np.asarray((by_row.T * weights).T)


class RowsLoss(InputFunction):
    def __init__(
        self,
        rows: Rows,
        folder: Path = Path(),
        model: ModelImplementation | None = None,
        loss: TableLoss | None = None,
    ) -> None:
        self._rows = rows
        # Simulated agents, faulty ones too, share these arrays.
        rows.design.flags.writeable = rows.target.flags.writeable = False
        self.model = model or build_model(rows.part.model, folder)
        self.loss = loss or rows.part.model.make_loss(folder)
        self.ridge = rows.part.l2 * self.model.is_weight

    def value(self, x: Vector) -> float:
        rows = self._rows
        losses = self.loss.value(self.model.predict(x, rows.design), rows.target)
        return float((losses * rows.weights).sum() / rows.total + (self.ridge * x * x).sum() / 2)

    def gradient(self, x: Vector) -> Vector:
        return self._gradient(0, x, slice(None))

    def gradient_in(self, round: int, x: Vector) -> Vector:
        part = self._rows.part
        count = len(self._rows.target)
        if part.batch is None or part.batch >= count:
            return self._gradient(round, x, slice(None))
        return self._gradient(round, x, batch_of(part.seed, part.number, round, count, part.batch))

    def flipped(self) -> "RowsLoss":
        target = self.loss.reversed(self._rows.target, self._rows.part.model.outputs)
        return RowsLoss(
            structs.replace(self._rows, target=target), model=self.model, loss=self.loss
        )

    def _gradient(self, round: int, x: Vector, chosen: slice | NDArray[np.int64]) -> Vector:
        """The gradient on the chosen rows, scaled to estimate that of the entire part."""
        rows = self._rows
        design = rows.design[chosen]
        target = rows.target[chosen]
        draw = (rows.part.number, round)

        def slopes(predicted: Matrix) -> Matrix:
            return weighted(self.loss.gradient(predicted, target), rows.weights)

        summed = self.model.gradient(x, design, slopes, draw)
        return summed / (rows.total * len(target) / len(rows.target)) + self.ridge * x


def batch_of(seed: int, part: int, round: int, count: int, size: int) -> NDArray[np.int64]:
    """`size` distinct rows out of `count`, by Floyd's method.

    It draws raw bits, because numpy may change its samplers, and holders may run other versions.
    """
    sequence = np.random.SeedSequence(seed, spawn_key=(_BATCHES, part, round))
    chosen: set[int] = set()
    for last, bits in enumerate(np.random.PCG64(sequence).random_raw(size).tolist(), count - size):
        row = bits % (last + 1)
        chosen.add(last if row in chosen else row)
    return np.array(sorted(chosen))
