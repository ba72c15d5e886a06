"""How much each part counts in the objective."""

from collections.abc import Sequence

import numpy as np

from byzopt_model.bundle import Traits
from byzopt_model.errors import ScenarioError, counted
from byzopt_planner.problem.splitting import Indices
from byzopt_planner.scenario.schema import Scenario

_PLACE = "problem.weighting"

_UNEVEN = 1.5
"""Parts differ much if the largest has this many times the rows of the smallest."""


def row_weights(scenario: Scenario, sizes: Sequence[int]) -> list[float]:
    """How many times a row of each part counts. The mean over all rows is 1."""
    if scenario.problem.weighting in (None, "rows"):
        return [1.0] * len(sizes)
    mean_size = sum(sizes) / len(sizes)
    weights = _part_weights(scenario, len(sizes))
    return [weight * mean_size / size for weight, size in zip(weights, sizes, strict=True)]


def private_weights(scenario: Scenario, parts: int, algorithm: Traits) -> Sequence[float | None]:
    """Each part's weight relative to the mean; None if it is its own number of rows.

    Only its holders know that number, so the objective is then the pooled one times an unknown
    factor. That leaves the minimum where it is, but not a step size or the weight of `l1`.
    """
    if scenario.problem.weighting != "rows":
        return _part_weights(scenario, parts)
    needs_scale = {
        algorithm.name: not (algorithm.exact and algorithm.has_step_rule),
        "step.size": scenario.step.size is not None,
        "problem.l1": scenario.problem.l1 > 0,
    }
    if needy := [name for name, applies in needs_scale.items() if applies]:
        cause = f"{needy[0]} needs the parts' numbers of rows, which only their hosts know"
        remedy = "List them, as in weighting = [120, 80]. `byzopt describe FILE` prints each."
        raise ScenarioError(cause, remedy, _PLACE)
    return [None] * parts


def uneven_notes(scenario: Scenario, sizes: Sequence[int], algorithm: Traits) -> list[str]:
    aggregator = scenario.aggregator
    is_mean = aggregator.kind == "mean" and not aggregator.before
    is_even = max(sizes) < _UNEVEN * min(sizes) or max(sizes) <= min(sizes) + 1
    if "aggregator" not in algorithm.keys or scenario.problem.weighting or is_mean or is_even:
        return []
    return [
        f"the parts have {min(sizes):,} to {max(sizes):,} rows, and each vector is scaled by its "
        "part's share, which the aggregator takes for heterogeneity: "
        'problem.weighting = "equal" gives the equal weights that are usual in robust learning'
    ]


def level_order_notes(scenario: Scenario, split: Sequence[Indices]) -> list[str]:
    """Says which part each weight is for, if the table has its levels in another order."""
    keys = scenario.problem
    first_rows = [int(rows[0]) for rows in split]
    if keys.by is None or not isinstance(keys.weighting, list) or first_rows == sorted(first_rows):
        return []
    return [
        f"the order of {_PLACE} was taken to be that of the levels of column {keys.by!r}, which "
        "are sorted unless problem.categorical lists them, and not that of the table's rows"
    ]


def _part_weights(scenario: Scenario, parts: int) -> list[float]:
    given = scenario.problem.weighting
    if not isinstance(given, list):
        return [1.0] * parts
    if len(given) != parts:
        cause = f"it has {counted(len(given), 'number')}, and problem.parts is {parts}"
        raise ScenarioError(cause, "Give one for each part, or set problem.parts.", _PLACE)
    mean = np.mean(given)
    return [float(weight / mean) for weight in given]
