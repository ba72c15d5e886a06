"""The emulated links of a scenario."""

from dataclasses import dataclass, field
from pathlib import Path

from msgspec import structs

from byzopt_formats.readers.options import LatencyOptions
from byzopt_model.errors import ScenarioError
from byzopt_model.network.graph import Graph
from byzopt_model.network.links import Link
from byzopt_model.plugins.parameters import known_agent
from byzopt_planner.scenario.base import check_for_file, options_from
from byzopt_planner.scenario.network import LatencyKeys, LinkTable, NetworkTable

Edge = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Network:
    default: Link
    overrides: dict[Edge, Link]
    barrier_s: list[tuple[float, float]]
    """Each agent's delay to the coordinator, and from it."""
    notes: list[str] = field(default_factory=list)

    def link(self, edge: Edge) -> Link:
        return self.overrides.get(edge, self.default)


def build_network(table: NetworkTable, graph: Graph) -> Network:
    check_for_file(table, LatencyKeys, table.latency, "network.latency")
    default = _overridden(Link(), table)
    network = Network(default, {}, [(default.delay_s, default.delay_s)] * graph.n)
    if table.latency is not None:
        network = _measured(table, graph, default)
    elif table.places:
        remedy = "Add network.latency, a file of round-trip times between them."
        raise ScenarioError("places need measured latencies", remedy, "network.places")
    if table.barrier_delay_ms is not None:
        network.barrier_s[:] = [(table.barrier_delay_ms / 1e3,) * 2] * graph.n
    for position, link in enumerate(table.link):
        edge = known_edge(link.sender, link.receiver, graph, f"network.link[{position}]")
        network.overrides[edge] = _overridden(network.link(edge), link)
    return network


def known_edge(sender: str, receiver: str, graph: Graph, place: str) -> Edge:
    source = graph.index[known_agent(sender, graph.index, f"{place}.from")]
    target = graph.index[known_agent(receiver, graph.index, f"{place}.to")]
    if target not in graph.receivers[source]:
        cause = f"there is no edge from {sender} to {receiver}"
        raise ScenarioError(cause, "Name an edge of the graph; each has a direction.", place)
    return source, target


def _overridden(link: Link, table: NetworkTable | LinkTable) -> Link:
    return Link(
        link.delay_s if table.delay_ms is None else table.delay_ms / 1e3,
        link.jitter_s if table.jitter_ms is None else table.jitter_ms / 1e3,
        link.loss if table.loss is None else table.loss,
        link.byte_s if table.bandwidth_mbps is None else 8e-6 / table.bandwidth_mbps,
    )


def _measured(table: NetworkTable, graph: Graph, default: Link) -> Network:
    from byzopt_formats.readers.matrices import read_latency

    latencies = read_latency(Path(table.latency or ""), options_from(table, LatencyOptions))
    members = dict.fromkeys([*graph.agents, "coordinator"])
    placed = {known_agent(name, members, "network.places"): at for name, at in table.places.items()}
    for agent in graph.agents:
        # A name may match part of a label, unless it is a number: agent 2 is not in us-west-2.
        if agent not in placed and not latencies.has_place(
            agent, allow_partial=not agent.isdecimal()
        ):
            remedy = f'Add it, as in places = {{ "{agent}" = "{latencies.places[0]}" }}.'
            raise ScenarioError(f"agent {agent} has no place", remedy, "network.places")
    places = [placed.get(agent, agent) for agent in graph.agents]

    def delay_s(source: str, target: str) -> float:
        return latencies.round_trip_ms(source, target) / 2e3

    overrides = {
        (u, v): structs.replace(default, delay_s=delay_s(places[u], places[v]))
        for u, v in graph.edges.tolist()
    }
    notes = [f"latency: {note}" for note in latencies.notes]
    if table.delay_ms:
        notes.append("network.delay_ms is not used: the delays come from network.latency")
    if table.barrier_delay_ms is not None:
        return Network(default, overrides, [], notes)
    hub = placed.get("coordinator", places[0])
    if "coordinator" not in placed:
        notes.append(f"the coordinator has no place, so it is put in {hub}")
    barrier_s = [(delay_s(at, hub), delay_s(hub, at)) for at in places]
    return Network(default, overrides, barrier_s, notes)
