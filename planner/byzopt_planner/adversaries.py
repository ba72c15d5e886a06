"""Which agents each `[[adversary]]` table controls, and its plugin, validated."""

from typing import Any, NamedTuple

from msgspec import structs

from byzopt_agent.adversaries import ADVERSARIES
from byzopt_model.errors import ScenarioError, counted
from byzopt_model.network.graph import Graph
from byzopt_model.plugins.family import Plugin
from byzopt_model.plugins.guard import derived_seed
from byzopt_model.plugins.parameters import known_agent, vector_lengths
from byzopt_planner.plugins import plugin_from
from byzopt_planner.problem import common_dimension
from byzopt_planner.scenario.faults import AdversaryTable
from byzopt_planner.scenario.schema import Scenario

_GROUP_KEYS = ("agents", "count")
"""These choose the agents of a table without `agent`. Beside it, they are parameters."""


class ScriptedAdversary(NamedTuple):
    plugin: Plugin
    from_round: int
    place: str


def plan_adversaries(
    scenario: Scenario, graph: Graph, dimension: int
) -> dict[int, ScriptedAdversary]:
    """By agent, in the scenario's order."""
    plugins = [_plugin(scenario, at, graph, dimension) for at in range(len(scenario.adversary))]
    adversaries = {}
    for agent, position in corrupted_agents(scenario, graph).items():
        table = scenario.adversary[position]
        place = f"adversary[{position}]"
        plugin = plugins[position]
        if table.agent is None:  # or all of the group would draw the same random numbers
            plugin = structs.replace(plugin, seed=derived_seed(scenario.seed, f"{place} {agent}"))
        adversaries[agent] = ScriptedAdversary(plugin, table.from_round, place)
    return adversaries


def corrupted_agents(scenario: Scenario, graph: Graph) -> dict[int, int]:
    """The position of each agent's table. A `count` takes the last agents that are still free."""
    positions: dict[int, int] = {}
    counts = {}
    for position, table in enumerate(scenario.adversary):
        place = f"adversary[{position}]"
        key = _target_key(table, place)
        place = f"{place}.{key}"
        if key == "count":
            counts[position] = _count(table.parameters[key], scenario.f, place)
            continue
        for name in _names(table, place):
            agent = graph.index[known_agent(name, graph.index, place)]
            if agent in positions:
                cause = f"agent {name} already has an adversary"
                raise ScenarioError(cause, "Give each agent at most one.", place)
            positions[agent] = position
    for position, count in counts.items():
        free = [agent for agent in range(graph.n) if agent not in positions]
        if count > len(free):
            cause = f"there is no room for {count:,}: {counted(len(free), 'agent')} left"
            raise ScenarioError(cause, "Lower it.", f"adversary[{position}].count")
        positions |= dict.fromkeys(free[len(free) - count :], position)
    return dict(sorted(positions.items(), key=lambda each: each[1]))


def without_group(keys: dict[str, Any]) -> dict[str, Any]:
    """A table's keys, fit to be given to one `agent`."""
    if "agent" in keys:
        return keys
    return {key: value for key, value in keys.items() if key not in _GROUP_KEYS}


def _target_key(table: AdversaryTable, place: str) -> str:
    if table.agent is not None:
        return "agent"
    given = [key for key in _GROUP_KEYS if key in table.parameters]
    if not given:
        remedy = "Name the Byzantine agent, or give agents or count."
        raise ScenarioError("this key is missing", remedy, f"{place}.agent")
    if len(given) > 1:
        raise ScenarioError("agents and count both choose its agents", "Remove one.", place)
    return given[0]


def _names(table: AdversaryTable, place: str) -> list[str | int]:
    given = table.parameters["agents"] if table.agent is None else table.agent
    names = given if isinstance(given, list) else [given]
    if not all(type(name) in (str, int) for name in names):
        raise ScenarioError(f"{given!r:.40} is invalid", "Give a list of agents' names.", place)
    return names


def _count(given: object, f: int, place: str) -> int:
    if isinstance(given, str) and given.strip().lower() == "f":
        return f
    if type(given) is not int or given < 0:
        raise ScenarioError(f"{given!r:.40} is invalid", 'Give a number of agents, or "f".', place)
    return given


def _plugin(scenario: Scenario, position: int, graph: Graph, dimension: int) -> Plugin:
    table = scenario.adversary[position]
    place = f"adversary[{position}]"
    if table.agent is None:
        table = AdversaryTable(kind=table.kind, **without_group(table.parameters))
    own_keys = ["agent", "from_round"]
    plugin = plugin_from(scenario, ADVERSARIES, table, place, agents=graph.index, own_keys=own_keys)
    common_dimension({"the problem": dimension} | vector_lengths(ADVERSARIES, plugin, place))
    return plugin
