"""What Algorithm 2 needs: Condition 1, and Lipschitz functions that share an optimum."""

from byzopt_algorithms.assignments import build_assignment, sparsity_of
from byzopt_algorithms.planning import Design, Obstacle, Task, Traffic, frame_bytes
from byzopt_algorithms.trimmed.condition_one.decision import decide
from byzopt_algorithms.trimmed.condition_one.witness import explain_witness
from byzopt_algorithms.trimmed.counterexample import refutation
from byzopt_model import limits
from byzopt_model.errors import ScenarioError
from byzopt_model.network.graph import Graph

_DECAY = 0.6


def plan(task: Task) -> Design:
    graph, f, filter = task.graph, task.f, task.keys["filter"]
    assignment = build_assignment(task.assignment, task.k, graph.n, f)
    largest = frame_bytes(1, 1, task.dimension)
    limits.FRAME_BYTES.enforce(largest, "Use fewer coordinates.", "dimension")
    sparsity, decay = sparsity_of(assignment), _DECAY if task.decay is None else task.decay
    decision, flaws = decide(graph, f, sparsity, task.limit_s), []
    if witness := decision.witness:
        remedy = "Add edges or agents, or lower f."
        if len(witness.groups) == 1 and sparsity > f + 1:
            remedy = "Give each function to more agents, add edges, or lower f."
        flaws.append(ScenarioError(explain_witness(graph, f, sparsity, witness), remedy, "graph"))
    decided, proven = decision.holds is not None, filter.kind == "trim"
    assumptions = {
        "Condition 1 is undecided: the time limit passed": decided,
        "no shared optimum: the functions' optima do not intersect, so trimmed promises none. "
        "coded and quorum need no shared optimum": task.case != 3,
        "whether the functions share an optimum, as trimmed needs, is not known without an "
        "audit": task.case is not None or task.k == 1,
        f"step.decay is {decay:g}, outside the paper's range 0.5 < decay ≤ 1": 0.5 < decay <= 1,
        "the functions are not all Lipschitz: trimmed needs bounded gradients": task.lipschitz,
        "the functions are not sums over coordinates, but trimmed treats each coordinate "
        "alone": task.separable,
        f"the filter {filter.name} has no guarantee: only trim has the paper's": proven,
    }
    return Design(
        assignment,
        Traffic(1, largest, len(graph.edges)),
        plugins={"filter": filter},
        decay=decay,
        flaws=flaws,
        unmet=[words for words, holds in assumptions.items() if not holds],
        proven=proven,
        decided=decided,
        refutation=refutation(graph, f, witness) if witness else None,
    )


def obstacle(graph: Graph, f: int, sparsity: int, seconds: float) -> Obstacle | None:
    decision = decide(graph, f, sparsity, seconds)
    if witness := decision.witness:
        reason = explain_witness(graph, f, sparsity, witness)
        return Obstacle(reason, refutation=refutation(graph, f, witness))
    if decision.holds is None:
        return Obstacle(f"whether Condition 1 holds for f = {f} is undecided in time", False)
    return None
