"""Why Condition 1 fails, in one sentence that names the agents and has no full stop."""

from collections.abc import Iterable

from byzopt_algorithms.trimmed.condition_one.witness import Witness, source_size
from byzopt_model.errors import counted, listed
from byzopt_model.graph import Graph


def explain_witness(graph: Graph, f: int, sparsity: int, witness: Witness) -> str:
    premise = "even with no agent faulty"
    if witness.faulty:
        verb = "is" if len(witness.faulty) == 1 else "are"
        premise = f"if {_names(graph, witness.faulty)} {verb} faulty"
    hears = f"more than {counted(f, 'honest agent')}" if f else "anyone"
    groups = [f"{{{_names(graph, group)}}}" for group in witness.groups]
    if len(groups) == 2:
        return (
            f"Condition 1 fails: {premise}, the groups {groups[0]} and {groups[1]} can stay apart, "
            f"since no member hears from {hears} outside its own group"
        )
    needs = f"an assignment of sparsity {sparsity}" if sparsity > f + 1 else f"f = {f}"
    size = counted(len(witness.groups[0]), "agent")
    too_small = f"has {size} where {needs} needs {source_size(f, sparsity):,}"
    if len(witness.faulty) + len(witness.groups[0]) == graph.n:
        return f"Condition 1 fails: {premise}, the whole honest group {groups[0]} {too_small}"
    return (
        f"Condition 1 fails: {premise}, the group {groups[0]} can be cut off, since no member "
        f"hears from {hears} outside it, and it {too_small}"
    )


def _names(graph: Graph, agents: Iterable[int]) -> str:
    return listed(graph.agents[agent] for agent in agents)
