"""The emulated network of a scenario: its `links`, its `hosts`, and the `timing` that they need."""

from dataclasses import dataclass

from msgspec import structs

from byzopt_model.faults import THE_COORDINATOR
from byzopt_model.network.graph import Graph
from byzopt_model.network.host import Host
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

    def byte_s(sender: int, receiver: int) -> float:
        uplink = hosts[sender].uplink
        return max(links[sender, receiver].fastest_byte_s, uplink.byte_s if uplink else 0.0)

    for member, host in hosts.items():
        if host.downlink:
            paces = {sender: byte_s(sender, member) for sender in _senders(graph, member)}
            hosts[member] = structs.replace(host, senders_byte_s=paces)
    return Network(links, hosts, notes)


def _senders(graph: Graph, member: int) -> list[int]:
    if member == THE_COORDINATOR:
        return list(range(graph.n))
    return [*graph.senders[member], THE_COORDINATOR]
