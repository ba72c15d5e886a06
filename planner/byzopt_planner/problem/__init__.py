"""The problem that a scenario describes: its functions, its starts and any true optimum."""

from byzopt_model.bundle import Algorithm
from byzopt_model.errors import ScenarioError
from byzopt_model.network.graph import Graph
from byzopt_model.plugins.guard import PluginError
from byzopt_planner.problem.description import Problem
from byzopt_planner.problem.formulas import from_formulas
from byzopt_planner.problem.points import common_dimension
from byzopt_planner.problem.private_tables import from_private_tables
from byzopt_planner.problem.tables import from_table
from byzopt_planner.scenario.schema import Scenario

__all__ = ["Problem", "build_problem", "common_dimension"]


def build_problem(scenario: Scenario, graph: Graph, algorithm: Algorithm) -> Problem:
    keys = scenario.problem
    if (keys.functions is None) == (keys.data is None):
        remedy = "Give exactly one of functions and data."
        raise ScenarioError("it does not describe one problem", remedy, "problem")
    if keys.functions and (idle := sorted(keys.model_fields_set - {"functions", "lower", "upper"})):
        remedy = "Remove it, or give data in place of functions."
        raise ScenarioError("this key is for a table", remedy, f"problem.{idle[0]}")
    try:
        if keys.functions:
            return from_formulas(scenario, keys.functions, graph)
        return (from_private_tables if keys.is_private else from_table)(scenario, graph, algorithm)
    except PluginError as error:
        place = "problem.functions" if keys.functions else "problem.model"
        raise ScenarioError(str(error), "Mend the plugin.", place) from error
