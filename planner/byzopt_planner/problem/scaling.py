"""The mean and the spread by which each feature is standardised."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt_model.errors import ScenarioError, match, nearest
from byzopt_model.functions.predictor import Encoding, Units
from byzopt_model.vectors import Matrix, Vector
from byzopt_planner.scenario.problem import ProblemTable
from byzopt_planner.scenario.schema import Scenario

_VALUE_ROUNDINGS = 4
"""A column is constant if its range is within this many rounding errors of its largest value."""

_TOTAL_ROUNDINGS = 64
"""The same for a column that may be computed: a long sum, or one written with 15 digits."""

_LARGEST_ID = 1e16
"""Smaller whole numbers are taken as written, since ids may differ in their last digit alone."""

_MAX_INFLATION = 10
"""A column whose mean's rounding inflates its spread by more would mimic the intercept."""


class Scaled(NamedTuple):
    features: Matrix
    units: Units
    constant: NDArray[np.bool_]
    noise: Vector
    """Each column's rounding error, once it is standardised."""


def scale(scenario: Scenario, encoding: Encoding, features: Matrix, is_image: bool) -> Scaled:
    keys = scenario.problem
    if keys.standardise in (None, True):
        return measured(features, is_image and bool(keys.model), scenario.rules)
    units = given_units(keys, encoding)
    rounding = np.finfo(float).eps * np.abs(features).max(axis=0) / units.spreads
    return Scaled(features, units, np.zeros(features.shape[1], bool), rounding)


def given_units(keys: ProblemTable, encoding: Encoding) -> Units:
    """Those that the scenario lists. Any other feature is left unchanged."""
    position = {name: index for index, name in enumerate(encoding.names)}
    units = Units(np.zeros(len(encoding.names)), np.ones(len(encoding.names)))
    listed = keys.standardise if isinstance(keys.standardise, dict) else {}
    for given, (mean, spread) in listed.items():
        name = given if given in position else match(given, position)
        if name is None:
            raise _no_such_feature(given, encoding)
        units.means[position[name]] = mean
        units.spreads[position[name]] = spread or 1.0
    return units


def _no_such_feature(given: str, encoding: Encoding) -> ScenarioError:
    place = "problem.standardise"
    if given == encoding.target:
        return ScenarioError(f"{given!r} is the target, which is never scaled", "Remove it.", place)
    remedy = nearest(given, encoding.names)
    if any(given == feature.name for feature in encoding.features):
        remedy = f'Name each of its indicators as "{given}=LEVEL", for all levels but the first.'
    return ScenarioError(f"there is no numeric feature {given!r}", remedy, place)


def measured(features: Matrix, pooled: bool = False, rules: int = 2) -> Scaled:
    """An image's pixels are `pooled`: scaling each by itself would distort the picture."""
    columns = features.reshape(-1, 1) if pooled else features
    largest = np.abs(columns).max(axis=0)
    rounding = np.finfo(float).eps * largest
    ranges = np.ptp(columns, axis=0)
    constant = ranges <= _VALUE_ROUNDINGS * rounding
    if rules >= 2:
        for j in np.flatnonzero(~constant & (ranges <= _TOTAL_ROUNDINGS * rounding)):
            constant[j] = largest[j] >= _LARGEST_ID or (columns[:, j] % 1).any()
    means = np.where(constant, columns[0], columns.mean(axis=0))
    spreads = np.where(constant, 1.0, columns.std(axis=0))
    for j in np.flatnonzero(~constant & ((ranges < 1e-6 * largest) | (spreads == 0))):
        # A long sum rounds away the last digits, and tiny squares underflow. Avoid both.
        deviations = (columns[:, j] - columns[0, j]) / ranges[j]
        spread = deviations.std() * ranges[j]
        if spreads[j] == 0 or (rules >= 2 and spreads[j] > _MAX_INFLATION * spread):
            means[j] = columns[0, j] + deviations.mean() * ranges[j]
            spreads[j] = spread
    count = features.shape[1]
    units = Units(np.resize(means, count), np.resize(spreads, count))
    return Scaled(features, units, constant, ~constant * rounding / spreads)
