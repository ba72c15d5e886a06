"""The members and links that a table of a scenario names."""

from collections.abc import Sequence

from byzopt_model.errors import ScenarioError
from byzopt_model.faults import COORDINATOR_NAME, THE_COORDINATOR
from byzopt_model.network.graph import Graph
from byzopt_model.plugins.parameters import known_agent

Edge = tuple[int, int]
"""A sender and a receiver. In the network, one of them may be the coordinator."""

EVERY_AGENT = "*"


def members_named(name: str, graph: Graph, place: str) -> Sequence[int]:
    """An agent that has one of the two special names takes precedence."""
    if name in graph.index:
        return [graph.index[name]]
    name = known_agent(name, [*graph.agents, COORDINATOR_NAME, EVERY_AGENT], place)
    if name in graph.index:
        return [graph.index[name]]
    return [THE_COORDINATOR] if name == COORDINATOR_NAME else range(graph.n)


def links_named(sender: str, receiver: str, graph: Graph, place: str) -> list[Edge]:
    senders = members_named(sender, graph, f"{place}.from")
    receivers = set(members_named(receiver, graph, f"{place}.to"))
    links = [
        (source, target)
        for source in senders
        for target in _receivers(graph, source)
        if target in receivers
    ]
    # An edge that the algorithm leaves unused may be named, so that a sweep can vary the latter.
    among_agents = ((u, v) for u in senders for v in receivers if THE_COORDINATOR not in (u, v))
    if not (links or any(graph.whole.has_edge(*edge) for edge in among_agents)):
        raise _no_edge(sender, receiver, place)
    return links


def known_edge(sender: str, receiver: str, graph: Graph, place: str) -> Edge:
    """One edge between two agents."""
    source = graph.index[known_agent(sender, graph.index, f"{place}.from")]
    target = graph.index[known_agent(receiver, graph.index, f"{place}.to")]
    if not graph.whole.has_edge(source, target):
        raise _no_edge(sender, receiver, place)
    return source, target


def _receivers(graph: Graph, member: int) -> Sequence[int]:
    if member == THE_COORDINATOR:
        return range(graph.n)
    return [*graph.receivers[member], THE_COORDINATOR]


def _no_edge(sender: str, receiver: str, place: str) -> ScenarioError:
    cause = f"there is no edge from {sender} to {receiver}"
    return ScenarioError(cause, "Name an edge of the graph; each has a direction.", place)
