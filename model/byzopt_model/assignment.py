"""Who holds which function."""

from collections import Counter

import numpy as np
from msgspec import Struct

from byzopt_model.vectors import Matrix


class Assignment(Struct, frozen=True):
    """The `k × n` matrix `A`, by its nonzeros: with many agents, each holds few functions."""

    k: int
    shares: list[dict[int, float]]
    """Each agent's column, in the order of the functions."""

    @classmethod
    def of(cls, matrix: Matrix) -> "Assignment":
        columns = (enumerate(column.tolist()) for column in matrix.T)
        return cls(len(matrix), [{j: share for j, share in column if share} for column in columns])

    @property
    def sparsity(self) -> int:
        """`sp(A)`: any set of this many agents holds every function."""
        holders = Counter(function for column in self.shares for function in column)
        return 1 + len(self.shares) - min(holders[function] for function in range(self.k))

    def column(self, agent: int) -> list[float]:
        return [self.shares[agent].get(function, 0.0) for function in range(self.k)]

    def matrix(self) -> Matrix:
        matrix = np.zeros((self.k, len(self.shares)))
        for agent, column in enumerate(self.shares):
            matrix[list(column), agent] = list(column.values())
        return matrix
