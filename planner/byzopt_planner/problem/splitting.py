"""Which rows of a table are held out, and which go to each part."""

import numpy as np
from numpy.typing import NDArray

from byzopt_model import limits
from byzopt_model.bundle import Algorithm
from byzopt_model.errors import ScenarioError, counted
from byzopt_model.vectors import Vector
from byzopt_planner.scenario.problem import ProblemTable

Indices = NDArray[np.intp]

_TEST, _SPLIT = 2, 3
"""They set these draws apart from others that derive from the seed."""


def held_out(rows: int, share: float, seed: int) -> NDArray[np.bool_]:
    count = max(1, round(share * rows))
    if count >= rows:
        cause = f"a share of {share:g} leaves none of {counted(rows, 'row')} to train on"
        raise ScenarioError(cause, "Hold out less.", "problem.test")
    return _generator(seed, _TEST).permutation(rows) < count


def usual_parts(n: int, f: int, algorithm: Algorithm) -> int:
    return max(1, n // (2 * f + 1)) if algorithm.exact else n


def split_rows(
    keys: ProblemTable, target: Vector, groups: Vector | None, usual: int, seed: int
) -> list[Indices]:
    """Each part's rows. `groups` is the column `by`. No part is empty."""
    rows = len(target)
    if groups is not None:
        parts = _alike(groups)
        if keys.parts not in (None, len(parts)):
            cause = f"it is {keys.parts}, but column {keys.by!r} has {counted(len(parts), 'level')}"
            raise ScenarioError(cause, "Leave it out.", "problem.parts")
        return parts
    if keys.parts and keys.parts > rows:
        cause = f"{rows} rows cannot be cut into {keys.parts} parts"
        raise ScenarioError(cause, "Use fewer parts.", "problem.parts")
    k, generator = keys.parts or min(rows, usual), _generator(seed, _SPLIT)
    if keys.split == "dirichlet":
        return _dirichlet(_classes(keys, target), k, keys.alpha, generator)
    if keys.split == "sorted":
        return np.array_split(np.argsort(target, kind="stable"), k)
    return np.array_split(
        np.arange(rows) if keys.split == "rows" else generator.permutation(rows), k
    )


def _classes(keys: ProblemTable, target: Vector) -> list[Indices]:
    classes = _alike(target)
    if keys.loss != "softmax" and len(classes) > limits.LEVELS.most:
        cause = f"dirichlet shares out classes, but the target has {len(classes):,} values"
        raise ScenarioError(cause, 'Use split = "sorted" for uneven parts.', "problem.split")
    return classes


def _dirichlet(
    classes: list[Indices], k: int, alpha: float, generator: np.random.Generator
) -> list[Indices]:
    """Each class is shared out in proportions of its own (Hsu, Qi and Brown 2019)."""
    owners = np.empty(sum(map(len, classes)), dtype=np.intp)
    for members in classes:
        ends = np.rint(generator.dirichlet(np.full(k, alpha)).cumsum() * len(members))
        owners[generator.permutation(members)] = ends[:-1].searchsorted(
            range(len(members)), "right"
        )
    for empty in np.setdiff1d(range(k), owners):
        owners[np.argmax(owners == np.bincount(owners).argmax())] = empty
    return _alike(owners)


def _alike(values: NDArray[np.float64 | np.intp]) -> list[Indices]:
    """The rows that have each value, by ascending value."""
    order = np.argsort(values, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(values[order])) + 1)


def _generator(seed: int, purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose,)))
