"""Refuses a run that would not fit in memory, before its agents are built.

Only the simulator takes enough agents to come near the limit, so the costs are the simulator's.
Each is in bytes, and is a measured peak of resident memory, rounded up.
"""

from byzopt_model import limits
from byzopt_model.assignment import Assignment
from byzopt_model.errors import counted
from byzopt_model.network.graph import Graph

_AGENT = 20_000
_EDGE = 1_700
_EDGE_PER_ADVERSARY = 170
"""Each adversary has its own copy of the graph."""
_ENTRY = 150
"""An entry of the assignment is written out in the stored scenario, even if it is 0."""
_SHARE = 1_500
"""An agent builds each function that it holds."""


def enforce_graph_memory(
    agents: int, edges: int, adversaries: int = 0, remedy: str = "Use a sparser graph."
) -> None:
    limits.EDGES.since(2).enforce(edges, remedy, "graph")
    work = f"simulating {counted(edges, 'edge')}"
    if adversaries:
        work += f" with {adversaries:,} of the agents as adversaries"
    limits.enforce_memory(_graph_bytes(agents, edges, adversaries), work, remedy, "graph")


def enforce_assignment_memory(k: int, n: int) -> None:
    work = f"assigning {counted(k, 'function')} to {counted(n, 'agent')}"
    limits.enforce_memory(k * n * _ENTRY, work, "Use fewer functions or agents.", "assignment")


def enforce_run_memory(
    graph: Graph, adversaries: int, assignment: Assignment, is_stored: bool
) -> None:
    """The graph and the assignment together, once it is known who holds which function."""
    edges = graph.edge_count
    shares = sum(map(len, assignment.shares))
    estimate = _graph_bytes(graph.n, edges, adversaries) + shares * _SHARE
    if is_stored:
        estimate += assignment.k * graph.n * _ENTRY
    work = f"simulating {counted(edges, 'edge')} and {counted(shares, 'share')} of functions"
    remedy = "Use fewer functions, fewer holders for each, or a sparser graph."
    limits.enforce_memory(estimate, work, remedy, "assignment")


def _graph_bytes(agents: int, edges: int, adversaries: int) -> int:
    return agents * _AGENT + edges * (_EDGE + adversaries * _EDGE_PER_ADVERSARY)
