"""The class that every aggregator derives from."""

from byzopt_model.vectors import Matrix, Vector


class Aggregator:
    """Makes one vector of all agents' under `robust`. The constructor takes the other keys.

    Every agent runs it on the same input and must get the same bits. So it keeps nothing from
    one call to the next, and draws only from the global generators, which are seeded alike.
    """

    def aggregate(self, vectors: Matrix, f: int, previous: Vector) -> Vector:
        """What stands for the mean of the honest vectors.

        `vectors` has a finite row for each agent that was heard, in agent order, after the steps
        of `before`. Up to `f` of them are lies. `previous` is the last aggregate, at first 0.
        """
        raise NotImplementedError("define aggregate(self, vectors, f, previous)")
