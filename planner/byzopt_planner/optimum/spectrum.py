"""Which moves of the weights change a prediction, and which are lost in the columns' rounding.

No matrix here is larger than the one that is analysed, so a wide table has no null-space basis.
"""

import numpy as np

from byzopt_model.functions.optimum import Subspace
from byzopt_model.vectors import Matrix, Vector

_COLLINEAR = 1e-11
"""A direction whose relative singular value is below this changes no prediction."""

NEARLY_COLLINEAR = 1e-4
"""Below this relative singular value, gradient descent needs a hundred million rounds. Above it,
agents do move in that direction, so it counts even if the cause may be rounding."""


class Spectrum:
    def __init__(self, matrix: Matrix, noise: Vector | float, unit: float) -> None:
        """`noise` is each column's rounding error, as a fraction of a column's usual size.

        Singular values are relative to `unit`.
        """
        self._is_wide = len(matrix) < matrix.shape[1]
        # A constant column is left out, so that rounding gives its weight no share of the others.
        self._live = live = matrix.any(axis=0)
        _, singular, found = np.linalg.svd(matrix.compress(live, axis=1), full_matrices=False)
        directions = np.zeros((len(found), live.size))
        directions[:, live] = found
        relative = singular / unit
        # A direction is as uncertain as the columns that it combines, whatever the others are.
        rounding = 4 * np.linalg.norm(directions * noise, axis=1)
        significant = relative > np.clip(rounding, _COLLINEAR, NEARLY_COLLINEAR)
        self._lost = directions[~significant]
        self.directions: Matrix = directions[significant]
        """Orthonormal rows, which span the moves that change a prediction."""
        self.relative: Vector = relative[significant]
        self.basis: Matrix = self.directions.T / singular[significant]
        """The matrix times this has orthonormal columns."""
        self.rank = len(self.directions)

    def flat(self) -> Subspace | None:
        """The moves that change no prediction, if there are any."""
        if self.rank == self._live.size:
            return None
        if self._is_wide:
            return Subspace(self.directions, complement=True)
        constant = np.flatnonzero(~self._live)[:, None] == np.arange(self._live.size)
        return Subspace(np.vstack([self._lost, constant]))


def spectrum_of(design: Matrix, noise: Vector | float) -> Spectrum:
    """Of a design whose cells are about 1 in size."""
    return Spectrum(design, noise, float(np.sqrt(design.size)))
