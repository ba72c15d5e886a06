"""The emulated network of a scenario: its `links`, its `hosts`, and the `timing` that they need."""

from collections.abc import Mapping
from dataclasses import dataclass

from msgspec import structs

from byzopt_model.faults import THE_COORDINATOR
from byzopt_model.network.capacity import Capacity, Rate, Trace
from byzopt_model.network.graph import Graph
from byzopt_model.network.host import Host
from byzopt_model.network.links import Link
from byzopt_model.network.pace import Pace, Phase
from byzopt_planner.network.hosts import build_hosts
from byzopt_planner.network.links import Links, build_links
from byzopt_planner.network.places import read_places
from byzopt_planner.scenario.network import NetworkTable


@dataclass(frozen=True, eq=False)
class Network:
    links: Links
    hosts: dict[int, Host]
    """By member, the coordinator included."""
    notes: list[str]

    @property
    def counts_bytes(self) -> bool:
        """Whether the size of an order or a report can change a time."""
        is_shared = any(host.uplink or host.downlink for host in self.hosts.values())
        return is_shared or any(link.depends_on_size for link in self.links.barrier.values())


def build_network(table: NetworkTable, graph: Graph, scenario_seed: int) -> Network:
    notes: list[str] = []
    links = build_links(table, graph, read_places(table, graph, notes), notes)
    hosts = build_hosts(table, graph, scenario_seed if table.seed is None else table.seed)
    for member, host in hosts.items():
        if host.downlink:
            senders = _senders(graph, member)
            inflows = {each: (hosts[each].uplink, links[each, member]) for each in senders}
            hosts[member] = _with_paces(host, inflows)
    return Network(links, hosts, notes)


def _with_paces(host: Host, inflows: Mapping[int, tuple[Capacity | None, Link]]) -> Host:
    """Given each sender's uplink, and its link to this host."""
    traces = {id(uplink): uplink for uplink, _ in inflows.values() if isinstance(uplink, Trace)}
    positions = {trace: position for position, trace in enumerate(traces)}
    paces = {}
    for sender, (uplink, link) in inflows.items():
        uplink_s = uplink.byte_s if isinstance(uplink, Rate) else 0.0
        phases = (
            Phase(from_s, state.delay_s, max(state.mean_byte_s, uplink_s))
            for from_s, state in ((0.0, link), *link.changes)
        )
        paces[sender] = Pace(tuple(phases), positions.get(id(uplink)))
    return structs.replace(host, paces=paces, traces=list(traces.values()))


def _senders(graph: Graph, member: int) -> list[int]:
    if member == THE_COORDINATOR:
        return list(range(graph.n))
    return [*graph.senders[member], THE_COORDINATOR]
