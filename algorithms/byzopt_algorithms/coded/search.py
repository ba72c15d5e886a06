"""The exhaustive search for suspects whose fit passes the acceptance test.

Guarantee: if excluding some `f` agents passes the test, the search finds a set that passes.

In general it goes through every set of `f`, of which the plan allows a bounded number. A fit that
fails names a coordinate, and all sets are tested on that coordinate at once. A set is dropped only
when it has failed the test itself. The best of the rest is fitted next, so a few fits suffice.

A repetition code may have far more sets, and is searched group by group. The agents that pass are
within the tolerance of their group's mean. They are a majority, so the group's median is too.

- First the `f` agents farthest from their medians are excluded. With at most `f` faults, no other
  is farther from its median than honest holders are from each other. So this passes if those agree
  to half the tolerance, as they do when they compute the same bits.
- Otherwise, no set passes that keeps an agent more than twice the tolerance from its median. Among
  the others, each group tries every set, smallest first, until there are too many to try in time.
  Groups of up to 16 never have too many. Here a residual that equals the tolerance up to rounding
  may count as failing.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from byzopt_algorithms.coded.codes import RESIDUAL_TOLERANCE, is_repetition, is_searchable
from byzopt_algorithms.coded.fits import BLOCK, Fit, Vectors, fit_without, tabulate
from byzopt_model.portable import product
from byzopt_model.vectors import Matrix, Vector, to_bytes

Search = Callable[[Vectors, Sequence[int], float], Fit | None]
"""From the vectors, the erased agents and the test's floor, to a fit that passes."""

_BATCH = 2**16
"""Entries of operators that are applied at once."""

_GROUP_ENTRIES = 4_000_000
"""The largest table of operators that a group builds within a round."""

_OUTLIER = 3 * RESIDUAL_TOLERANCE
"""Twice the tolerance, and room for rounding."""


def make_search(assignment: Matrix, f: int) -> Search | None:
    """None for a code that the plan refuses as too large to search."""
    if is_repetition(assignment):
        return GroupSearch(assignment, f)
    return SubsetSearch(assignment, f) if is_searchable(assignment.shape[1], f) else None


class SubsetSearch:
    """Tries every set of `f` suspects."""

    def __init__(self, assignment: Matrix, f: int) -> None:
        self._assignment = assignment
        self._subsets, self._operators = tabulate(to_bytes(assignment), assignment.shape[1], f)

    def __call__(
        self, received: Vectors, erased: Sequence[int], floor: float | Vector
    ) -> Fit | None:
        agents = np.arange(len(received))
        floors = np.broadcast_to(floor, received[0].shape)
        usable = self._operators.full_rank & ~np.isin(self._subsets, erased).any(axis=1)
        candidates = np.flatnonzero(usable)
        misfits = np.zeros(len(self._subsets))
        while candidates.size:
            best = candidates[misfits[candidates].argmin()]
            suspects = tuple(np.delete(agents, self._subsets[best]).tolist())
            fit = fit_without(self._assignment, received, suspects)
            candidates = candidates[candidates != best]
            if fit is None:
                continue
            if fit.passes(floor):
                return fit
            # numpy sums a lone column in another order, so a neighbour keeps the fit's rounding.
            worst = int(fit.misfits(floor).argmax())
            pair = slice(max(0, worst - 1), max(2, worst + 1))
            columns = np.array([each[pair] for each in received])
            size = max(1, _BATCH // len(agents) ** 2)
            for at in range(0, len(candidates), size):
                batch = candidates[at : at + size]
                found = self._misfits(batch, columns, floors[pair])
                misfits[batch] = np.maximum(misfits[batch], found)
            candidates = candidates[misfits[candidates] <= RESIDUAL_TOLERANCE]
        return None

    def _misfits(self, batch: np.ndarray, columns: Matrix, floors: Vector) -> Vector:
        """The largest misfit of each candidate in these columns, with the bits of its own fit."""
        k, n = self._assignment.shape
        rows = np.hstack([self._operators.inverse[batch], self._operators.residual[batch]])
        matrices = np.zeros((*rows.shape[:2], n))
        np.put_along_axis(matrices, self._subsets[batch, None], rows, axis=2)
        sizes = np.abs(product(matrices.reshape(-1, n), columns)).reshape(*rows.shape[:2], -1)
        scales = np.maximum(sizes[:, :k].max(axis=1), floors)
        return np.asarray((sizes[:, k:].max(axis=1) / scales).max(axis=1))


class GroupSearch:
    """Searches the holders of each function of a repetition code apart from the others."""

    def __init__(self, assignment: Matrix, f: int) -> None:
        self._assignment = assignment
        self._f = f
        self._groups = [np.flatnonzero(row) for row in assignment if row.any()]

    def __call__(self, received: Vectors, erased: Sequence[int], floor: float) -> Fit | None:
        distances, scales = self._distances(received, floor)
        distances[list(erased)] = np.inf
        farthest = np.argsort(-distances, kind="stable")[: self._f].tolist()
        if fit := self._passing(received, farthest, floor):
            return fit
        suspects = np.flatnonzero(distances > _OUTLIER).tolist()
        for group in self._groups:
            members = np.setdiff1d(group, suspects)
            found = self._fewest(received, members, self._f - len(suspects), scales)
            if found is None:
                return None
            suspects += found
        return self._passing(received, suspects, floor)

    def _passing(self, received: Vectors, suspects: list[int], floor: float) -> Fit | None:
        fit = fit_without(self._assignment, received, tuple(sorted(suspects)))
        return fit if fit and fit.passes(floor) else None

    def _distances(self, received: Vectors, floor: float) -> tuple[Vector, Vector]:
        """Each agent's largest relative distance from its group's median, and the scales."""
        distances = np.zeros(len(received))
        scales = np.full(received[0].size, floor)
        for at in range(0, len(scales), BLOCK):
            block = slice(at, at + BLOCK)
            offsets = np.array([each[block] for each in received])
            for group in self._groups:
                median = np.median(offsets[group], axis=0)
                offsets[group] -= median
                scales[block] = np.maximum(scales[block], np.abs(median))
            with np.errstate(over="ignore"):
                distances = np.maximum(distances, (np.abs(offsets) / scales[block]).max(axis=1))
        return distances, scales

    def _fewest(
        self, received: Vectors, members: np.ndarray, most: int, scales: Vector
    ) -> list[int] | None:
        """The fewest members, and at most `most`, without which the others pass."""
        size = len(members)
        vectors = [received[agent] for agent in members]
        for count in range(min(most + 1, size)):
            entries = math.comb(size, count) * (size - count) ** 2
            if entries > _GROUP_ENTRIES or not is_searchable(size, count):
                break
            if fit := SubsetSearch(np.ones((1, size)), count)(vectors, [], scales):
                return [int(members[at]) for at in fit.suspects]
        return None
