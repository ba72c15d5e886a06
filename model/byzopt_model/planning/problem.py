"""The problem that a scenario describes: its functions, starts and true optimum."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from byzopt_model import limits
from byzopt_model.errors import ScenarioError
from byzopt_model.files.table import read_table
from byzopt_model.functions import FUNCTIONS
from byzopt_model.functions.losses import Loss, Rows
from byzopt_model.functions.terms import Formula, Term, Weighted
from byzopt_model.graph import Graph
from byzopt_model.optimum import Optimum, Units
from byzopt_model.planning import (
    coupled_optimum,
    formula_optimum,
    kinked_optimum,
    probing,
    table_optimum,
)
from byzopt_model.plugins.guard import PluginError
from byzopt_model.plugins.parameters import checked, known_agent, vector_lengths
from byzopt_model.scenario.schema import Scenario
from byzopt_model.scenario.tables import FunctionTable, ProblemTable
from byzopt_model.scenario.values import Point
from byzopt_model.vectors import Vector


@dataclass(frozen=True, eq=False)
class Problem:
    terms: list[Term]
    coordinates: list[str]
    starts: list[Vector]
    optimum: Optimum
    case: int
    """The paper's: 1 for one optimum common to all, 2 for optima that intersect, else 3."""
    curvatures: list[float]
    """Of each function. One with kinks has its weight here."""
    curvature: float
    """Of their sum."""
    kinked: list[int]
    lipschitz: bool
    separable: bool
    magnitude: float = 0.0
    units: Units | None = None
    rows: int | None = None
    target: str | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def dimension(self) -> int:
        return len(self.coordinates)


def build_problem(scenario: Scenario, graph: Graph) -> Problem:
    table = scenario.problem
    if (table.functions is None) == (table.data is None):
        remedy = "Give exactly one of functions and data."
        raise ScenarioError("it does not describe one problem", remedy, "problem")
    if table.functions is None:
        return _from_table(scenario, graph)
    if idle := sorted(table.model_fields_set - {"functions"}):
        remedy = "Remove it, or give data in place of functions."
        raise ScenarioError("this key is for a table", remedy, f"problem.{idle[0]}")
    try:
        return _from_formulas(scenario, table.functions, graph)
    except PluginError as error:
        raise ScenarioError(str(error), "Mend the plugin.", "problem.functions") from error


def common_dimension(lengths: dict[str, int]) -> int:
    """The one length that all these vectors have, by their places in the scenario."""
    first, dimension = next(iter(lengths.items()), ("", 1))
    for place, length in lengths.items():
        if length != dimension or not length:
            cause = f"its dimension is {length}, but that of {first} is {dimension}"
            raise ScenarioError(cause, "Give every vector the same number of coordinates.", place)
    limits.COORDINATES.enforce(dimension, "Use fewer.", first)
    return dimension


def _from_formulas(scenario: Scenario, tables: list[FunctionTable], graph: Graph) -> Problem:
    terms, lengths = [], _given_lengths(scenario)
    for j, table in enumerate(tables):
        place = f"problem.functions[{j}]"
        plugin = checked(FUNCTIONS, table.kind, table.parameters, place, own_keys=["weight"])
        lengths |= vector_lengths(FUNCTIONS, plugin, place)
        terms.append(Formula(plugin, table.weight))
    dimension = common_dimension(lengths)
    starts = _starts(scenario, graph, dimension, None)
    functions = [Weighted(term, Path()) for term in terms]
    for j, function in enumerate(functions):
        probing.check_gradient(function, starts, f"problem.functions[{j}]")
    separable = dimension == 1 or all(function.separable for function in functions)
    kinked = [j for j, function in enumerate(functions) if not function.smooth]
    method = formula_optimum if separable else kinked_optimum if kinked else coupled_optimum
    optimum, case = method.solve(functions, starts[0])
    probing.check_attained(functions, starts[0], optimum)
    curvatures = [probing.curvature(function, starts, optimum) for function in functions]
    return Problem(
        terms=list(terms),
        coordinates=["x"] if dimension == 1 else [f"x{c}" for c in range(1, dimension + 1)],
        starts=starts,
        optimum=optimum,
        case=case,
        curvatures=curvatures,
        curvature=sum(curvatures),
        kinked=kinked,
        lipschitz=all(function.lipschitz for function in functions),
        separable=separable,
        notes=["the optimum is not unique"] * (optimum.level is not None),
    )


def _from_table(scenario: Scenario, graph: Graph) -> Problem:
    keys = scenario.problem
    file, binary = Path(keys.data or ""), keys.loss == "logistic"
    table = read_table(file, keys.target, keys.features, keys.drop, keys.missing, binary)
    limits.FEATURES.enforce(len(table.names), "Choose some with problem.features.", file=file)
    coordinates = [*table.names, "intercept"]
    common_dimension(
        {f"{file.name} with its intercept": len(coordinates)} | _given_lengths(scenario)
    )
    if max(np.abs(table.features).max(initial=0), np.abs(table.target).max()) > 1e75:
        raise ScenarioError("it holds numbers above 1e75", "Use larger units.", file=file)

    rounding = np.finfo(float).eps * np.abs(table.features).max(axis=0)
    constant = np.ptp(table.features, axis=0) <= 4 * rounding
    means = np.where(constant, table.features[0], table.features.mean(axis=0))
    units = Units(means, np.where(constant, 1.0, table.features.std(axis=0)))
    total = len(table.target)
    design = np.column_stack([~constant * (table.features - means) / units.spreads, np.ones(total)])
    design = np.ascontiguousarray(design)  # as a bundle delivers it: the layout affects rounding
    k = _parts(keys, total, graph.n // (2 * scenario.f + 1))
    parts = [
        Rows(keys.loss, keys.delta, rows, target, total, keys.l2 / k)
        for rows, target in zip(
            np.array_split(design, k), np.array_split(table.target, k), strict=True
        )
    ]
    whole = Rows(keys.loss, keys.delta, design, table.target, total, keys.l2)
    magnitude = float(np.sqrt((table.target**2).mean()))
    noise = float((~constant * rounding / units.spreads).max(initial=0.0))
    optimum, remarks = table_optimum.solve(whole, coordinates, noise)
    notes = [f"{file.name}: {note}" for note in table.notes] + remarks
    return Problem(
        terms=list(parts),
        coordinates=coordinates,
        starts=_starts(scenario, graph, len(coordinates), units),
        optimum=optimum,
        case=table_optimum.case(parts, optimum, magnitude),
        curvatures=[table_optimum.curvature(part) for part in parts],
        curvature=table_optimum.curvature(whole),
        kinked=[],
        lipschitz=Loss(whole).lipschitz,
        separable=len(coordinates) == 1,
        magnitude=magnitude,
        units=units,
        rows=total,
        target=table.target_name,
        notes=notes,
    )


def _parts(keys: ProblemTable, rows: int, default: int) -> int:
    if keys.parts and keys.parts > rows:
        cause = f"{rows} rows cannot be cut into {keys.parts} parts"
        raise ScenarioError(cause, "Use fewer parts.", "problem.parts")
    return keys.parts or min(rows, max(1, default))


def _given_lengths(scenario: Scenario) -> dict[str, int]:
    lengths = {"dimension": scenario.dimension} if scenario.dimension else {}
    points = {"start": scenario.start}
    if isinstance(scenario.start, dict):
        points = {f"start.{name}": point for name, point in scenario.start.items()}
    return lengths | {place: len(each) for place, each in points.items() if isinstance(each, list)}


def _starts(scenario: Scenario, graph: Graph, dimension: int, units: Units | None) -> list[Vector]:
    def vector(point: Point) -> Vector:
        given = np.zeros(dimension) + point
        return units.inward(given) if units else given

    limits.CELLS.enforce(graph.n * dimension, "Use fewer agents or coordinates.", "dimension")
    if not isinstance(scenario.start, dict):
        return [vector(scenario.start)] * graph.n
    starts = [vector(0.0)] * graph.n
    for name, point in scenario.start.items():
        starts[graph.index[known_agent(name, graph.index, "start")]] = vector(point)
    return starts
