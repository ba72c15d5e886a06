"""The class that every aggregator derives from."""

from byzopt_model.vectors import Matrix, Vector


class Aggregator:
    """Combines all agents' vectors under `robust`. The constructor takes the other keys.

    Every agent runs it on the same input and must get the same bits. So it keeps no state
    between calls, and draws only from the global generators, which are seeded identically.
    """

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        """An estimate of the mean of the honest vectors.

        `vectors` has a finite row for each vector received, in agent order, after the
        preaggregators in `before`. Up to `f` rows are Byzantine. `previous` is the last
        aggregate, initially 0.
        """
        raise NotImplementedError("define aggregate(self, vectors, f, previous)")
