"""The timeouts that a network needs: `Δ` for a hop, and the round trip to the coordinator.

Each adds up the worst case of every queue, although cut-through lets them overlap.
"""

from collections.abc import Iterable

from byzopt_algorithms.planning import Traffic
from byzopt_model.bundle import Timing
from byzopt_model.faults import THE_COORDINATOR
from byzopt_model.network.capacity import Capacity
from byzopt_model.network.graph import Graph
from byzopt_planner.network import Network
from byzopt_planner.scenario.network import MAX_DEADLINE_MS, NetworkTable

# The processing times assume that a whole cluster shares one busy core.
_MARGIN_S = 2.0
_FRAME_S = 1e-3
_ENTRY_S = 2e-6
_BYTE_S = 2e-8

_WORK_FACTOR = 2
"""A user's code may take this many times as long as it did in the dry run."""

_RELEASE_BYTES = 64
_RELEASE_BYTES_PER_AGENT = 4


def plan_timing(table: NetworkTable, network: Network, graph: Graph, traffic: Traffic) -> Timing:
    frame_bytes = traffic.frame_bytes
    links = network.links.distinct_edges(graph)
    queued_bytes = (1 + traffic.backlog) * frame_bytes
    slowest_s = max((link.slowest_s(queued_bytes) for link in links), default=0.0)
    transit_s = _release_spread_s(network, graph) + slowest_s
    transit_s += _shared_s(network, graph, queued_bytes)
    work_s = _handling_s(graph, frame_bytes) + traffic.entries * _ENTRY_S
    first_s = _handling_s(graph, traffic.first_bytes or frame_bytes)
    # A run's folder records it, so it must be a value that the key allows.
    default_ms = min(round(1e3 * (transit_s + _MARGIN_S + work_s)), MAX_DEADLINE_MS)
    transmit_s = max(
        (link.slowest_s(frame_bytes) - link.slowest_s(0) for link in links), default=0.0
    )
    return Timing(
        hops=traffic.hops,
        deadline_s=(table.fixed_deadline_ms or default_ms) / 1e3,
        transit_s=transit_s,
        frame_bytes=frame_bytes,
        frames=traffic.frames,
        transmit_s=transmit_s + _shared_s(network, graph, frame_bytes),
        work_s=_WORK_FACTOR * traffic.work_s,
        compute_s=max(host.compute_s for host in network.hosts.values()),
        has_outliers=any(link.has_outliers for link in {*links, *network.links.barrier.values()}),
        growth=max(1.0, work_s / first_s) if first_s else 1.0,
    )


def _handling_s(graph: Graph, frame_bytes: int) -> float:
    return len(graph.edges) * (_FRAME_S + frame_bytes * _BYTE_S)


def round_trip_s(network: Network, graph: Graph, size: int) -> float:
    """If all agents are sent an order of that size, and answer with as much."""
    hub = network.hosts[THE_COORDINATOR]
    links = network.links
    slowest_s = max(
        links[agent, THE_COORDINATOR].slowest_s(size)
        + links[THE_COORDINATOR, agent].slowest_s(size)
        for agent in range(graph.n)
    )
    agents = [network.hosts[agent] for agent in range(graph.n)]
    return (
        slowest_s
        + _slowest_s([(hub.uplink, graph.n * size)])
        + _slowest_s((host.downlink, size) for host in agents)
        + _slowest_s((host.uplink, size) for host in agents)
        + _slowest_s([(hub.downlink, graph.n * size)])
    )


def _release_spread_s(network: Network, graph: Graph) -> float:
    """How much later one agent may hear a release than another."""
    size = _RELEASE_BYTES + _RELEASE_BYTES_PER_AGENT * graph.n
    links = {network.links[THE_COORDINATOR, agent] for agent in range(graph.n)}
    earliest_s = min(state.delay_s for link in links for state in link.states)
    spread_s = max(link.slowest_s(size) for link in links) - earliest_s
    hub_s = _slowest_s([(network.hosts[THE_COORDINATOR].uplink, graph.n * size)])
    return spread_s + hub_s + _shared_s(network, graph, size)


def _shared_s(network: Network, graph: Graph, size: int) -> float:
    """On the slowest uplink and downlink, if each edge carries so much. The coordinator has a share
    of a downlink too."""
    hosts = [network.hosts[agent] for agent in range(graph.n)]
    if not any(host.uplink or host.downlink for host in hosts):
        return 0.0
    sending = zip(hosts, graph.receivers, strict=True)
    receiving = zip(hosts, graph.senders, strict=True)
    uplink_s = _slowest_s((host.uplink, len(to) * size) for host, to in sending)
    downlink_s = _slowest_s((host.downlink, (len(by) + 1) * size) for host, by in receiving)
    return uplink_s + downlink_s


def _slowest_s(loads: Iterable[tuple[Capacity | None, int]]) -> float:
    """Hosts share their traces, and searching a long one for its worst moment is costly."""
    distinct = {(id(capacity), size): (capacity, size) for capacity, size in loads if capacity}
    return max((capacity.slowest_s(size) for capacity, size in distinct.values()), default=0.0)
