"""Locates liars by search: the `n − f` agents whose vectors leave the least residual.

Some `n − f` agents are honest and leave only rounding, so the best subset leaves no more than that.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from byzopt_model.linear import least_squares
from byzopt_model.vectors import Matrix, from_bytes, to_bytes


class SubsetLocator:
    def __init__(self, assignment: Matrix, f: int) -> None:
        self._n = assignment.shape[1]
        self._subsets, self._residuals = _tabulate(to_bytes(assignment), self._n, f)

    def __call__(self, received: Matrix, erased: Sequence[int]) -> tuple[int, ...]:
        misfits = np.where(np.isin(self._subsets, erased).any(axis=1), np.inf, 0.0)
        for coordinate in received.T:
            residuals = (self._residuals * coordinate[self._subsets][:, None, :]).sum(axis=2)
            misfits = np.maximum(misfits, np.abs(residuals).max(axis=1))
        return tuple(np.delete(np.arange(self._n), self._subsets[misfits.argmin()]).tolist())


@lru_cache(maxsize=2)  # simulated agents share one table
def _tabulate(assignment: bytes, n: int, f: int) -> tuple[np.ndarray, Matrix]:
    subsets = np.array(list(combinations(range(n), n - f)))
    columns = from_bytes(assignment).reshape(-1, n).T
    return subsets, least_squares(columns[subsets].transpose(0, 2, 1)).residual
