"""The points that a scenario gives: starts and bounds."""

import numpy as np

from byzopt_model import limits
from byzopt_model.errors import ScenarioError
from byzopt_model.functions.predictor import Units
from byzopt_model.network.graph import Graph
from byzopt_model.plugins.parameters import known_agent
from byzopt_model.steps import Proximal
from byzopt_model.vectors import Vector
from byzopt_planner.scenario.problem import ProblemTable
from byzopt_planner.scenario.schema import Scenario
from byzopt_planner.scenario.values import Point


def common_dimension(lengths: dict[str, int]) -> int:
    """The length that all vectors must share. `lengths` is keyed by place in the scenario."""
    first, dimension = next(iter(lengths.items()), ("", 1))
    for place, length in lengths.items():
        if length != dimension or not length:
            cause = f"its dimension is {length}, but that of {first} is {dimension}"
            remedy = "Give every vector the same number of coordinates."
            raise ScenarioError(cause, "Remove it." if place == "dimension" else remedy, place)
    limits.COORDINATES.enforce(dimension, "Use fewer coordinates.", first)
    return dimension


def given_lengths(scenario: Scenario) -> dict[str, int]:
    lengths = {"dimension": scenario.dimension} if scenario.dimension else {}
    points: dict[str, object] = {"start": scenario.start}
    if isinstance(scenario.start, dict):
        points = {f"start.{name}": point for name, point in scenario.start.items()}
    if scenario.problem.functions:
        points |= {"problem.lower": scenario.problem.lower, "problem.upper": scenario.problem.upper}
    return lengths | {place: len(each) for place, each in points.items() if isinstance(each, list)}


def starts_of(
    scenario: Scenario, graph: Graph, dimension: int, units: Units | None, bounds: Proximal | None
) -> list[Vector]:
    """Each agent's starting point, projected onto the bounds."""

    def vector(point: Point) -> Vector:
        given = np.zeros(dimension) + point
        given = units.to_standardised(given) if units else given
        return bounds.clip(given) if bounds else given

    limits.CELLS.enforce(graph.n * dimension, "Use fewer agents or coordinates.", "dimension")
    if not isinstance(scenario.start, dict):
        return [vector(scenario.start)] * graph.n
    starts = [vector(0.0)] * graph.n
    for name, point in scenario.start.items():
        starts[graph.index[known_agent(name, graph.index, "start")]] = vector(point)
    return starts


def proximal_of(keys: ProblemTable, is_weight: Vector, outputs: int = 1) -> Proximal | None:
    """`l1` and the bounds, for the coordinates that are weights. Bounds keep their units."""
    lower = _bound(keys.lower, -np.inf, is_weight, outputs, "problem.lower")
    upper = _bound(keys.upper, np.inf, is_weight, outputs, "problem.upper")
    crossed = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if crossed.any():
        at = int(crossed.argmax())
        per_coordinate = isinstance(keys.lower, list) or isinstance(keys.upper, list)
        where = f" in coordinate {at + 1}" if per_coordinate else ""
        cause = f"the bounds are crossed{where}: lower is {lower[at]:g}, and upper is {upper[at]:g}"
        raise ScenarioError(cause, "Make lower at most upper.", "problem.lower")
    bounded = np.isfinite(lower).any() or np.isfinite(upper).any()
    return Proximal(keys.l1 * is_weight, lower, upper) if keys.l1 or bounded else None


def _bound(
    given: Point | None, unbounded: float, is_weight: Vector, outputs: int, place: str
) -> Vector:
    bound = np.full(is_weight.size, unbounded)
    weights = is_weight > 0
    if isinstance(given, list) and len(given) == bound.size:
        bound[:] = given
        if np.isfinite(bound[~weights]).any():
            remedy = f"Remove its entry, or set it to {unbounded}."
            raise ScenarioError("the intercept cannot be bounded", remedy, place)
    elif isinstance(given, list) and weights.sum() not in (len(given), len(given) * outputs):
        cause = f"it has {len(given)} numbers, but there are {weights.sum()} weights"
        raise ScenarioError(cause, "Give one number, or one for each weight.", place)
    elif given is not None:
        bound[weights] = np.resize(given, weights.sum())
    return bound
