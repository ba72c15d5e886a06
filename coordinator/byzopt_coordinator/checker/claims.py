"""What can be believed of agents' claims, if some may be false. A NaN counts as the largest."""

from typing import NamedTuple

import numpy as np

from byzopt_model.vectors import Matrix, Vector


class Claims(NamedTuple):
    false: int
    """How many of them may be false."""

    def witnessed(self, figures: Vector) -> float:
        """The largest figure that an honest agent is sure to have reached."""
        return float(np.sort(figures)[-1 - self._spare(len(figures))])

    def clipped(self, points: Matrix) -> Matrix:
        """Each coordinate is moved into a range that honest agents are sure to span."""
        if not (spare := self._spare(len(points))):
            return points
        ordered = np.sort(points, axis=0)
        return np.asarray(np.maximum(np.fmin(points, ordered[-1 - spare]), ordered[spare]))

    def median(self, points: Matrix) -> Vector:
        if len(points) == 1:
            return np.asarray(points[0])
        return np.asarray(np.median(self.clipped(points), axis=0))

    def _spare(self, claims: int) -> int:
        return min(self.false, (claims - 1) // 2)
