"""The problem that a scenario describes: its functions, its starts and any true optimum."""

from byzopt_model.bundle import Traits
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


def build_problem(scenario: Scenario, graph: Graph, algorithm: Traits) -> Problem:
    keys = scenario.problem
    if (keys.functions is None) == (keys.data is None):
        remedy = "Give exactly one of functions and data."
        raise ScenarioError("the problem is missing or ambiguous", remedy, "problem")
    data_keys = keys.model_fields_set - {"functions", "lower", "upper"}
    if keys.functions and data_keys:
        remedy = "Remove it, or give data instead of functions."
        raise ScenarioError("this key requires problem.data", remedy, f"problem.{min(data_keys)}")
    try:
        if keys.functions:
            return from_formulas(scenario, keys.functions, graph)
        from_data = from_private_tables if keys.is_private else from_table
        problem = from_data(scenario, graph, algorithm)
        if keys.model and problem.table and problem.table.test and scenario.rules >= 2:
            from byzopt_planner.problem.modules.ids import check_test_ids

            check_test_ids(problem.table.predictor, problem.table.test[0])
        return problem
    except PluginError as error:
        # Beside a model, a loss is called only by its own checks, which report their errors.
        culprit = "function" if keys.functions else "model" if keys.model else "loss"
        place = "problem.functions" if keys.functions else f"problem.{culprit}"
        raise ScenarioError(
            str(error), f"Fix this error in the {culprit}'s code.", place
        ) from error
