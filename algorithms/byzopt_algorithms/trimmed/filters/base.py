"""The class that every filter derives from."""

from byzopt_model.vectors import Matrix, Vector


class Filter:
    """Replaces the trimmed mean of Algorithm 2. The constructor takes the scenario's other keys.

    A filter keeps no state between rounds: a checkpoint holds only the estimate.
    """

    def combine(self, own: Vector, received: Matrix, f: int) -> Vector:
        """The point to step from.

        `received` has a row for each in-neighbour, in agent order. Missing and non-finite values
        are already replaced by `own`.
        """
        raise NotImplementedError("define combine(self, own, received, f)")
