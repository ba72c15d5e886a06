"""From a failure of Condition 1 to a scenario that really fails, by the proof of necessity.

Each member of a closed set hears at most `f` honest agents outside it, and trims them all away. So
while the faulty agents repeat the set's own value to it, and its functions are content, it stays
put.
"""

from functools import partial
from typing import Any

from byzopt_algorithms.planning import Refutation
from byzopt_algorithms.trimmed.condition_one.witness import Witness
from byzopt_model.network.graph import Graph

_SPLIT = "Two groups start on different optima, and never meet."
_CUT_OFF = "One group holds none of the function that decides the optimum, and never hears of it."


def refutation(graph: Graph, f: int, witness: Witness) -> Refutation:
    faulty, *groups = (
        [graph.agents[agent] for agent in some] for some in (witness.faulty, *witness.groups)
    )
    why = _SPLIT if len(groups) == 2 else _CUT_OFF
    return Refutation({"faulty": faulty, "groups": groups}, why, partial(_keys, graph, f, witness))


def _keys(graph: Graph, f: int, witness: Witness) -> dict[str, Any]:
    names, stuck = graph.agents, set(witness.groups[0])
    functions = [{"kind": "interval", "low": 0, "high": 1}]
    matrix: list[list[float]] = [[1.0] * graph.n]
    if len(witness.groups) == 1:
        functions.append({"kind": "interval", "low": 1, "high": 2})
        deciding = [0.0 if agent in stuck else 0.5 for agent in range(graph.n)]
        matrix = [[1 - share for share in deciding], deciding]
    lie: dict[str, Any] = {"kind": "split", "low": 0.0, "high": 1.0}
    lie["low_to"] = [names[agent] for agent in sorted(stuck)]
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
        "adversary": [{"agent": names[agent], **lie} for agent in witness.faulty],
    }
