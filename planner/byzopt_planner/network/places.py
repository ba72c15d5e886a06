"""Delays that follow from where members are: in a latency matrix, or on an underlay."""

from pathlib import Path
from typing import TYPE_CHECKING

from byzopt_formats.readers.options import LatencyOptions, UnderlayOptions
from byzopt_model.errors import ScenarioError
from byzopt_model.faults import COORDINATOR_NAME, THE_COORDINATOR
from byzopt_model.network.graph import Graph
from byzopt_model.plugins.parameters import known_agent
from byzopt_planner.network.members import Edge
from byzopt_planner.scenario.base import check_for_file, options_from
from byzopt_planner.scenario.network import LatencyKeys, NetworkTable

if TYPE_CHECKING:
    from byzopt_formats.readers.matrices.latency import Latencies
    from byzopt_formats.readers.network import Underlay


def read_places(table: NetworkTable, graph: Graph, notes: list[str]) -> dict[Edge, float]:
    """The delay in ms of each link that a file decides."""
    _check_keys(table)
    source: Latencies | Underlay
    if table.latency is not None:
        from byzopt_formats.readers.matrices import read_latency

        key = "latency"
        source = read_latency(Path(table.latency), options_from(table, LatencyOptions))
    elif table.topology is not None:
        from byzopt_formats.readers.network import read_underlay

        key = "topology"
        options = UnderlayOptions(latency_unit=table.latency_unit, coordinates=table.coordinates)
        source = read_underlay(Path(table.topology), options)
    else:
        return {}

    places = _places(table, graph, source)
    links = list(map(tuple, graph.edges.tolist()))
    own_notes = []
    if table.delay_ms:
        own_notes.append(f"network.delay_ms is not used: the delays come from network.{key}")
    if table.barrier_delay_ms is None:
        if THE_COORDINATOR not in places:
            places[THE_COORDINATOR] = places[0]
            own_notes.append(f"the coordinator has no place, so it is put in {places[0]}")
        for agent in range(graph.n):
            links += [(agent, THE_COORDINATOR), (THE_COORDINATOR, agent)]
    delays_ms = {(u, v): source.delay_ms(places[u], places[v]) for u, v in links}
    notes += [*(f"{key}: {note}" for note in source.notes), *own_notes]
    return delays_ms


def _check_keys(table: NetworkTable) -> None:
    if table.latency is not None and table.topology is not None:
        cause = "the delays would come from both latency and topology"
        raise ScenarioError(cause, "Remove one of them.", "network.topology")
    if table.topology is not None:
        table = table.model_copy(update={"latency_unit": None})
    elif table.coordinates:
        remedy = "Add network.topology, or remove this key."
        raise ScenarioError("coordinates apply only to an underlay", remedy, "network.coordinates")
    elif table.places and table.latency is None:
        remedy = "Add network.latency, a file of round-trip times, or network.topology."
        raise ScenarioError("places need measured latencies", remedy, "network.places")
    check_for_file(table, LatencyKeys, table.latency, "network.latency")


def _places(table: NetworkTable, graph: Graph, source: "Latencies | Underlay") -> dict[int, str]:
    members = {COORDINATOR_NAME: THE_COORDINATOR} | graph.index
    places = {
        members[known_agent(name, members, "network.places")]: at
        for name, at in table.places.items()
    }
    if COORDINATOR_NAME in graph.index and graph.index[COORDINATOR_NAME] in places:
        places[THE_COORDINATOR] = places[graph.index[COORDINATOR_NAME]]
    for agent, name in enumerate(graph.agents):
        # A name may match part of a label, unless it is a number: agent 2 is not in us-west-2.
        if agent not in places and not source.has_place(name, allow_partial=not name.isdecimal()):
            remedy = f'Add it, as in places = {{ "{name}" = "{source.places[0]}" }}.'
            raise ScenarioError(f"agent {name} has no place", remedy, "network.places")
        places.setdefault(agent, name)
    return places
