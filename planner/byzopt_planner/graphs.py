"""The graph that a scenario describes."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from byzopt_formats.readers.options import GraphOptions
from byzopt_model import limits
from byzopt_model.errors import ScenarioError
from byzopt_model.network.graph import Graph
from byzopt_model.plugins.parameters import known_agent
from byzopt_planner.memory import enforce_graph_memory
from byzopt_planner.scenario.base import check_for_file, options_from
from byzopt_planner.scenario.graph import GraphTable, TopologyKeys

_REQUIRED_KEYS = {"complete": ["n"], "circulant": ["n", "offsets"], "random": ["n", "p"]}


def build_graph(table: GraphTable, seed: int) -> Graph:
    if sum(each is not None for each in (table.kind, table.edges, table.file)) != 1:
        remedy = "Give exactly one of kind, edges and file."
        raise ScenarioError("the graph is missing or ambiguous", remedy, "graph")
    check_for_file(table, TopologyKeys, table.file, "graph.file")
    if table.kind is not None:
        return _generated(table, table.kind, seed if table.seed is None else table.seed)
    graph = _from_file(table, Path(table.file)) if table.file else _from_edges(table)
    if table.n not in (None, graph.n):
        cause = f"the graph has {graph.n} agents, not {table.n}"
        raise ScenarioError(cause, "Remove n: it is for generated graphs.", "graph.n")
    return graph


def _from_file(table: GraphTable, file: Path) -> Graph:
    from byzopt_formats.readers.graphs import read_graph

    return read_graph(file, table.undirected, options_from(table, GraphOptions))


def _from_edges(table: GraphTable) -> Graph:
    edges = table.edges or []
    names = table.agents or list(dict.fromkeys(name for edge in edges for name in edge))
    index = {name: position for position, name in enumerate(names)}
    if not names:
        raise ScenarioError("the graph has no agents", "List some edges.", "graph.edges")
    if len(index) < len(names):
        raise ScenarioError("two agents have the same name", "Rename one of them.", "graph.agents")
    limits.AGENTS.enforce(len(names), "Use a smaller graph.", "graph")
    limits.EDGES.enforce(len(edges), "Use a sparser graph.", "graph.edges")
    pairs = [index[known_agent(name, index, "graph.edges")] for edge in edges for name in edge]
    return Graph.of(names, pairs, table.undirected)


def _generated(table: GraphTable, kind: str, seed: int) -> Graph:
    for key in _REQUIRED_KEYS[kind]:
        if getattr(table, key) is None:
            raise ScenarioError(f"a {kind} graph needs {key}", f"Add {key} = ...", "graph")
    n = table.n or 0
    limits.AGENTS.enforce(n, "Use a smaller graph.", "graph.n")
    names = [str(agent) for agent in range(n)]
    if kind == "complete":
        return Graph(tuple(names), None)
    offsets = np.arange(1, n)
    if kind == "circulant":
        offsets = np.unique([offset % n for offset in table.offsets or []]).astype(int)
    probability = 1.0 if table.p is None or kind != "random" else table.p
    limits.EDGES.enforce(n * len(offsets) * probability, "Use a sparser graph.", "graph")
    enforce_graph_memory(n, _expected_edges(n, offsets, probability, table.undirected))
    rng = np.random.default_rng(seed)
    pairs = []
    for sender in range(n):
        chosen = offsets
        if probability < 1:
            chosen = 1 + rng.choice(n - 1, rng.binomial(n - 1, probability), replace=False)
        pairs.append(np.column_stack([np.full(len(chosen), sender), (sender + chosen) % n]))
    graph = Graph.of(names, np.concatenate(pairs), table.undirected)
    # Drop the notes: duplicate edges from a generator are not the user's mistake.
    return Graph(graph.agents, graph.edges)


def _expected_edges(n: int, offsets: NDArray[np.int64], probability: float, both_ways: bool) -> int:
    if both_ways:
        offsets = np.union1d(offsets, -offsets % n)
        probability = 1 - (1 - probability) ** 2
    return round(n * int(np.count_nonzero(offsets)) * probability)
