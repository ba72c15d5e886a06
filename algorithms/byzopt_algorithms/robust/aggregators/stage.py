"""One entry of `aggregator.before`, as an agent runs it and as the planner tries it out."""

import numpy as np

from byzopt_algorithms.robust.aggregators import PREAGGREGATORS
from byzopt_algorithms.robust.aggregators.preaggregators import BuiltIn
from byzopt_model.plugins.family import Plugin
from byzopt_model.plugins.guard import NOT_DETERMINISTIC
from byzopt_model.sharing import shared
from byzopt_model.vectors import Matrix


class Stage:
    def __init__(self, plugin: Plugin, seed: int = 0, position: int = 0) -> None:
        self._guard, self._preaggregator = PREAGGREGATORS.start(plugin)
        self._plugin = plugin
        self._seed = seed
        self._position = position

    def apply(self, round: int, vectors: Matrix, f: int) -> Matrix:
        preaggregator = self._preaggregator
        if isinstance(preaggregator, BuiltIn):
            preaggregator.seed = f"{self._seed} {round} {self._position}"
            inputs = (self._plugin, preaggregator.seed, f, vectors)
            kind = f"preaggregate {self._position}"
            return shared(kind, inputs, lambda: preaggregator.apply(vectors, f))
        vectors = np.require(vectors, requirements="W")  # a user may change them in place
        self._guard.begin(round)
        return self._validated(self._guard.call(lambda: preaggregator.apply(vectors, f)), vectors)

    def output_count(self, count: int, dimension: int, f: int) -> int:
        """How many vectors it returns when given `count`. For a user's, this is a dry run."""
        if isinstance(self._preaggregator, BuiltIn):
            return self._preaggregator.output_count(count, f)
        vectors = np.random.default_rng(0).normal(size=(count, dimension))
        output = self.apply(1, vectors.copy(), f)
        if not np.array_equal(output, self.apply(1, vectors, f)):
            raise self._guard.error(NOT_DETERMINISTIC, self._preaggregator.apply)
        return len(output)

    def _validated(self, returned: object, given: Matrix) -> Matrix:
        hook = self._preaggregator.apply
        count, dimension = given.shape
        vectors = self._guard.numbers(returned, "matrix", hook)
        if vectors.ndim != 2 or vectors.shape[1] != dimension or not 0 < len(vectors) <= count:
            expected = f"from 1 to {count} rows of length {dimension}"
            raise self._guard.wrong(hook, f"shape {vectors.shape}", expected)
        if not np.isfinite(vectors).all():
            raise self._guard.error("returned a number that is not finite", hook)
        return np.asarray(vectors + 0.0, dtype=np.float64)
