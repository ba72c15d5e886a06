"""What Algorithm 2 needs: Condition 1, and Lipschitz functions that share an optimum."""

from collections.abc import Iterator

from msgspec import structs

from byzopt_algorithms.assignments import build_assignment
from byzopt_algorithms.planning import Design, Obstacle, Task, Traffic, frame_bytes
from byzopt_algorithms.trimmed.condition_one.decision import decide
from byzopt_algorithms.trimmed.condition_one.witness import explain_witness
from byzopt_algorithms.trimmed.counterexample import refutation
from byzopt_model import limits
from byzopt_model.assignment import Assignment
from byzopt_model.errors import ScenarioError
from byzopt_model.network.graph import Graph

_DECAY = 0.6
_LEGACY_KRUM = "byzopt_algorithms.trimmed.filters.legacy:Krum"


def plan(task: Task) -> Design:
    graph = task.graph
    f = task.f
    filter = task.keys["filter"]
    assignment = Assignment.of(build_assignment(task.assignment, task.k, graph.n, f))
    largest_frame = frame_bytes(1, 1, task.dimension)
    limits.FRAME_BYTES.enforce(largest_frame, "Use fewer coordinates.", "dimension")
    sparsity = assignment.sparsity
    decay = _DECAY if task.decay is None else task.decay
    decision = decide(graph, f, sparsity, task.limit_s)
    witness = decision.witness
    failed_conditions = []
    if witness:
        remedy = "Add edges or agents, or lower f."
        if len(witness.groups) == 1 and sparsity > f + 1:
            remedy = "Give each function to more agents, add edges, or lower f."
        cause = explain_witness(graph, f, sparsity, witness)
        failed_conditions.append(ScenarioError(cause, remedy, "graph"))
        # Condition 1 gives every agent 2f+2 values, which both rules score alike.
        if task.rules == 1 and filter.kind == "krum":
            filter = structs.replace(filter, kind=_LEGACY_KRUM)
    decided = decision.holds is not None
    proven = filter.kind == "trim"
    return Design(
        assignment,
        Traffic(1, largest_frame, len(graph.edges)),
        plugins={"filter": filter},
        decay=decay,
        failed_conditions=failed_conditions,
        unmet=list(_unmet_assumptions(task, decided, proven, decay)),
        proven=proven,
        decided=decided,
        refutation=refutation(graph, f, witness) if witness else None,
    )


def _unmet_assumptions(task: Task, decided: bool, proven: bool, decay: float) -> Iterator[str]:
    if not decided:
        yield "Condition 1 is undecided: the time limit passed"
    if task.case == 3:
        yield (
            "no shared optimum: the functions' optima do not intersect, so trimmed promises none. "
            "coded and quorum need no shared optimum"
        )
    if task.case is None and task.k != 1:
        yield (
            "whether the functions share an optimum, as trimmed needs, is not known without an "
            "audit"
        )
    if not 0.5 < decay <= 1:
        yield f"step.decay is {decay:g}, outside the paper's range 0.5 < decay ≤ 1"
    if task.scheduled:
        yield "step.schedule departs from the step sizes that the paper's guarantee assumes"
    if not task.lipschitz:
        yield "the functions are not all Lipschitz: trimmed needs bounded gradients"
    if not task.separable:
        yield (
            "the functions are not sums over coordinates, but trimmed treats each coordinate alone"
        )
    if not proven:
        yield f"the filter {task.keys['filter'].name} has no guarantee: only trim has the paper's"


def obstacle(graph: Graph, f: int, sparsity: int, seconds: float) -> Obstacle | None:
    decision = decide(graph, f, sparsity, seconds)
    if witness := decision.witness:
        reason = explain_witness(graph, f, sparsity, witness)
        return Obstacle(reason, refutation=refutation(graph, f, witness))
    if decision.holds is None:
        reason = f"whether Condition 1 holds for f = {f} is undecided within the time limit"
        return Obstacle(reason, decided=False)
    return None
