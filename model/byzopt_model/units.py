"""Between a table's own units, and the standardised ones that agents work in."""

import numpy as np
from msgspec import Struct

from byzopt_model.vectors import Matrix, Vector


class Units(Struct, frozen=True):
    """A point holds, for each of the model's `outputs`, the weights and then the intercept."""

    means: Vector
    spreads: Vector
    outputs: int = 1
    bounds: tuple[Matrix, Matrix] | None = None
    """Of the weights, in the table's units."""
    penalised: bool = False
    """Whether `l1` or bounds tell weights apart that differ by a shift common to all classes."""

    def outward(self, standard: Vector) -> Vector:
        rows = self.centred(standard).reshape(self.outputs, -1)
        weights = rows[:, :-1] / self.spreads
        # Dividing need not undo multiplying, and a weight on its bound should show as the bound.
        for bound in self.bounds or ():
            weights = np.where(rows[:, :-1] == bound * self.spreads, bound, weights)
        intercepts = rows[:, -1] - (weights * self.means).sum(axis=1)
        if self.outputs > 1:
            intercepts -= intercepts.mean()
        return np.column_stack([weights, intercepts]).ravel()

    def inward(self, own: Vector) -> Vector:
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
    design[:, :-1] = (features - means) / spreads
    return design
