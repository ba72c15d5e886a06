"""The plugins that a scenario names for its algorithm, checked."""

from typing import Any

from byzopt_algorithms.robust.aggregators import AGGREGATORS, PREAGGREGATORS, Aggregation
from byzopt_algorithms.trimmed.filters import FILTERS
from byzopt_model.errors import ScenarioError, listed
from byzopt_model.plugins.family import Plugin
from byzopt_planner.parameters import checked
from byzopt_planner.scenario.schema import Scenario
from byzopt_planner.scenario.tables import BeforeTable


def algorithm_plugins(scenario: Scenario) -> dict[str, Any]:
    """By scenario key."""
    filter = scenario.filter
    return {
        "filter": checked(FILTERS, filter.kind, filter.parameters, "filter", scenario=scenario),
        "aggregator": _aggregation(scenario),
    }


def _aggregation(scenario: Scenario) -> Aggregation:
    table = scenario.aggregator
    plugin = checked(
        AGGREGATORS,
        table.kind,
        table.parameters,
        "aggregator",
        own_keys=["before"],
        scenario=scenario,
    )
    before = [_before(each, f"aggregator.before[{at}]") for at, each in enumerate(table.before)]
    return Aggregation(plugin, before)


def _before(table: BeforeTable, place: str) -> Plugin:
    if not isinstance(table.kind, str) or ":" in table.kind:
        remedy = f"Choose from {listed(PREAGGREGATORS.built_in)}, or do it in your own aggregator."
        raise ScenarioError("only built-in steps run before an aggregator", remedy, f"{place}.kind")
    return checked(PREAGGREGATORS, table.kind, table.parameters, place)
