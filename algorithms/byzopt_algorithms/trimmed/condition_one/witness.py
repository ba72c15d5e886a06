"""A witness proves that Condition 1 fails, and is checked against the definition.

A reduced graph removes at most f faulty agents, then up to f more incoming edges at each honest
one. Condition 1 asks that every reduced graph have one source component, of at least
max(f+1, sparsity) agents.

A nonempty group of honest agents is *closed* if each member has at most f honest senders outside
it. A source component of a reduced graph is closed, and a closed group contains a source component
once those edges are removed. So the condition fails exactly when some faulty agents leave two
disjoint closed groups, or one that is too small.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from byzopt_model.errors import counted, listed
from byzopt_model.network.graph import Graph


@dataclass(frozen=True)
class Witness:
    faulty: tuple[int, ...]
    groups: tuple[tuple[int, ...], ...]
    """Two disjoint closed groups, or one of fewer than max(f+1, sparsity) agents."""


def source_size(f: int, sparsity: int) -> int:
    """The fewest agents that Condition 1 allows in a source component."""
    return max(f + 1, sparsity)


def with_second_group(graph: Graph, f: int, witness: Witness) -> Witness:
    """If the only group has at most f agents, the other honest agents form a second one."""
    group, *others = witness.groups
    rest = tuple(sorted(set(range(graph.n)).difference(group, witness.faulty)))
    if others or len(group) > f or not rest:
        return witness
    return Witness(witness.faulty, (group, rest))


def refutes(graph: Graph, f: int, sparsity: int, witness: Witness) -> bool:
    """Whether the witness really shows that Condition 1 fails."""
    faulty = witness.faulty
    groups = witness.groups
    agents = [agent for part in (faulty, *groups) for agent in part]
    too_small = len(groups) == 1 and len(groups[0]) < source_size(f, sparsity)
    return (
        len(faulty) <= f
        and len(set(agents)) == len(agents)
        and (too_small or len(groups) == 2)
        and all(_closed(graph, f, faulty, group) for group in groups)
    )


def _closed(graph: Graph, f: int, faulty: tuple[int, ...], group: tuple[int, ...]) -> bool:
    outside = np.ones(graph.n, dtype=np.bool_)
    outside[[*faulty, *group]] = False
    senders, receivers = graph.edges.T
    outside_senders = np.bincount(receivers[outside[senders]], minlength=graph.n)
    return bool(group) and bool(outside_senders[list(group)].max() <= f)


def explain_witness(graph: Graph, f: int, sparsity: int, witness: Witness) -> str:
    """Why Condition 1 fails, in one sentence that names the agents and has no full stop."""
    premise = "even with no agent faulty"
    if witness.faulty:
        verb = "is" if len(witness.faulty) == 1 else "are"
        premise = f"if {_names(graph, witness.faulty)} {verb} faulty"
    senders = f"more than {counted(f, 'honest agent')}" if f else "any agent"
    groups = [f"{{{_names(graph, group)}}}" for group in witness.groups]
    if len(groups) == 2:
        return (
            f"Condition 1 fails: {premise}, the groups {groups[0]} and {groups[1]} can disagree "
            f"forever, since no member receives from {senders} outside its own group"
        )
    needs = f"an assignment of sparsity {sparsity}" if sparsity > f + 1 else f"f = {f}"
    size = counted(len(witness.groups[0]), "agent")
    too_small = f"has {size} where {needs} needs {source_size(f, sparsity):,}"
    if len(witness.faulty) + len(witness.groups[0]) == graph.n:
        return f"Condition 1 fails: {premise}, the entire honest group {groups[0]} {too_small}"
    return (
        f"Condition 1 fails: {premise}, the group {groups[0]} can be cut off, since no member "
        f"receives from {senders} outside it, and it {too_small}"
    )


def _names(graph: Graph, agents: Iterable[int]) -> str:
    return listed(graph.agents[agent] for agent in agents)
