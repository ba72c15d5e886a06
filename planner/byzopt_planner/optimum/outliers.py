"""A table's features in a form that survives outliers.

One huge value sets its column's mean and standard deviation. Once standardised, the other rows
differ only in their last digits, so the column seems to single out one row, and two such columns
seem collinear. Centring on the median keeps those digits, and changes only the intercept.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from byzopt_model.functions.predictor import Units, design_of
from byzopt_model.vectors import Matrix, Vector

_FAR = 1e3
"""A value this many typical deviations from its column's median is an outlier."""

_EPSILON = np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Outliers:
    design: Matrix
    """As the standardised design, but centred on the medians."""
    typical: Vector
    """Each column's typical deviation if outliers dominate it, and otherwise 1."""
    offsets: Vector
    """Each column's median, in the units of `design`."""
    shifts: Vector
    """What each weight adds to the intercept of the standardised design."""

    def to_standardised(self, points: Matrix) -> Matrix:
        """From weights for `design` to standardised ones with the same predictions."""
        rows = points.reshape(-1, self.shifts.size).copy()
        rows[:, -1] += rows @ self.shifts
        return rows.reshape(points.shape)

    def dominated(self, features: Matrix, units: Units) -> NDArray[np.bool_]:
        """The columns whose standard deviation outliers dominate."""
        typical = self.typical[:-1]
        return np.asarray((typical < 1) & (_FAR * typical * units.spreads < features.std(axis=0)))

    def balanced(self) -> Matrix:
        """The design with no large cell. It has the same rank, and separates the same rows."""
        return shrink_rows(self.design / self.typical)

    def noise(self) -> Vector:
        """The rounding error of each column of `balanced`."""
        return _EPSILON * (1 + np.abs(self.offsets) / self.typical)


def find_outliers(features: Matrix, units: Units, constant: NDArray[np.bool_]) -> Outliers | None:
    """None unless outliers dominate some column's standard deviation."""
    medians = np.median(features, axis=0)
    typical = np.ones(len(medians) + 1)
    for j in np.flatnonzero(~constant):
        deviations = np.abs(features[:, j] - medians[j])
        # Most of a sparse column equals its median, which says nothing about its scale.
        deviations = deviations[deviations > 4 * _EPSILON * abs(medians[j])]
        if deviations.size:
            middle = (deviations.size - 1) // 2
            typical[j] = np.partition(deviations, middle)[middle] / units.spreads[j]
    dominated = typical < 1 / _FAR
    if not dominated.any():
        return None
    design = design_of(features, medians, units.spreads)
    design[:, :-1] *= ~constant
    offsets = np.append(~constant * medians / units.spreads, 0.0)
    shifts = np.append(~constant * (units.means - medians) / units.spreads, 0.0)
    return Outliers(design, np.where(dominated, typical, 1.0), offsets, shifts)


def shrink_rows(design: Matrix) -> Matrix:
    """Each row with a large cell, divided by a positive number."""
    return np.asarray(design / np.abs(design).max(axis=1, keepdims=True, initial=1.0))


class Elimination:
    """Gaussian elimination on the columns, with the outliers as pivots.

    A row with several outliers is left with one, so that scaling the coordinates is enough to
    condition Newton's method. The remaining columns have no outlier, and hold any collinearity.
    """

    def __init__(self, outliers: Outliers) -> None:
        self.design = design = outliers.design / outliers.typical
        self.transform = np.diag(1 / outliers.typical)
        """From weights for this design to weights for that of `outliers`."""
        self.remaining = remaining = np.ones(design.shape[1], dtype=bool)
        """The columns without a pivot."""
        errors = _EPSILON * np.abs(design + outliers.offsets / outliers.typical)
        while True:
            row, column = divmod(int((np.abs(design) * remaining).argmax()), design.shape[1])
            if not (remaining[column] and abs(design[row, column]) > _FAR):
                break
            remaining[column] = False
            ratios = design[:, column] / design[row, column]
            multipliers = remaining * design[row] / design[row, column]
            removed = np.outer(design[:, column], multipliers)
            design -= removed
            design[np.abs(design) < 4 * _EPSILON * np.abs(removed)] = 0
            errors += np.outer(np.abs(ratios), remaining * errors[row])
            errors += np.outer(errors[:, column], np.abs(multipliers))
            design[row, remaining] = 0
            errors[row, remaining] = 0
            self.transform -= np.outer(self.transform[:, column], multipliers)
        self.noise: Vector = np.sqrt((errors**2).mean(axis=0))
        """Each column's rounding error."""
