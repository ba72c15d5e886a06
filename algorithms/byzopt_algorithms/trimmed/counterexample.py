"""From a failure of Condition 1 to a scenario that demonstrates it, by the proof of necessity.

Each member of a closed group receives from at most `f` honest agents outside it, and trims all
their values. So while the faulty agents send the group its own value, and that value minimises its
functions, the group does not move.
"""

from functools import partial
from typing import Any

from byzopt_algorithms.planning import Refutation
from byzopt_algorithms.trimmed.condition_one.witness import Witness
from byzopt_model.network.graph import Graph

_SPLIT = "Two groups start on different optima, and never agree."
_CUT_OFF = "One group lacks the function that decides the optimum, and is never influenced by it."


def refutation(graph: Graph, f: int, witness: Witness) -> Refutation:
    faulty = [graph.agents[agent] for agent in witness.faulty]
    groups = [[graph.agents[agent] for agent in group] for group in witness.groups]
    why = _SPLIT if len(groups) == 2 else _CUT_OFF
    by_name = {"faulty": faulty, "groups": groups}
    return Refutation(by_name, why, partial(_scenario_keys, graph, f, witness))


def _scenario_keys(graph: Graph, f: int, witness: Witness) -> dict[str, Any]:
    names = graph.agents
    stuck = set(witness.groups[0])
    functions = [{"kind": "interval", "low": 0, "high": 1}]
    matrix: list[list[float]] = [[1.0] * graph.n]
    if len(witness.groups) == 1:
        functions.append({"kind": "interval", "low": 1, "high": 2})
        deciding = [0.0 if agent in stuck else 0.5 for agent in range(graph.n)]
        matrix = [[1 - share for share in deciding], deciding]
    attack: dict[str, Any] = {"kind": "split", "low": 0.0, "high": 1.0}
    attack["low_to"] = [names[agent] for agent in sorted(stuck)]
    return {
        "algorithm": "trimmed",
        "f": f,
        "rounds": 100,
        "start": {name: 0.0 if agent in stuck else 1.0 for agent, name in enumerate(names)},
        "graph": {
            "agents": names,
            "edges": [[names[u], names[v]] for u, v in graph.edges.tolist()],
        },
        "problem": {"functions": functions},
        "assignment": {"matrix": matrix},
        "adversary": [{"agent": names[agent], **attack} for agent in witness.faulty],
    }
