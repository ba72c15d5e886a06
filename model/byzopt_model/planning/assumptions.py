"""What each algorithm's guarantee assumes of a scenario, in the words that users read."""

from byzopt_model.codes import sparsity
from byzopt_model.conditions.condition_one import Decision
from byzopt_model.conditions.words import explain_witness
from byzopt_model.errors import ScenarioError, counted
from byzopt_model.graph import Graph
from byzopt_model.planning.problem import Problem
from byzopt_model.steps import Steps
from byzopt_model.vectors import Matrix

CASES = {
    1: "all functions have the same single optimum",
    2: "the functions' optima intersect",
    3: "the functions share no optimum",
}


def coded_flaws(problem: Problem, n: int, f: int) -> list[ScenarioError]:
    k, flaws = len(problem.terms), []
    if n < (needed := max(3 * f + 1, k + 2 * f)):
        why = (
            f"{counted(k, 'function')} (k + 2f)" if k + 2 * f > 3 * f + 1 else "agreement (3f + 1)"
        )
        cause = f"too few agents: at f = {f}, {needed} are needed for {why}, and there are {n}"
        fewer = ", use fewer functions" if n > 3 * f else ""
        flaws.append(ScenarioError(cause, f"Add agents{fewer} or lower f.", "graph"))
    if problem.kinked:
        cause = "this function has a kink, and Algorithm 1 needs differentiable ones"
        remedy = 'Smooth it, as huber or with delta above 0, or use algorithm = "trimmed".'
        flaws.append(ScenarioError(cause, remedy, f"problem.functions[{problem.kinked[0]}]"))
    return flaws


def trimmed_flaws(
    decision: Decision, graph: Graph, f: int, assignment: Matrix
) -> list[ScenarioError]:
    if decision.witness is None:
        return []
    spread = sparsity(assignment)
    remedy = "Add edges or agents, or lower f."
    if len(decision.witness.groups) == 1 and spread > f + 1:
        remedy = "Give each function to more agents, add edges, or lower f."
    return [ScenarioError(explain_witness(graph, f, spread, decision.witness), remedy, "graph")]


def trimmed_unmet(decision: Decision, problem: Problem, steps: Steps) -> list[str]:
    """What does not stop a run, but leaves it without the promise of an optimum."""
    assumptions = {
        "Condition 1 is undecided: the time limit passed": decision.holds is not None,
        "no shared optimum: the functions' optima do not intersect, so Algorithm 2 promises "
        "no optimum": problem.case != 3,
        f"step.decay is {steps.decay:g}, outside the paper's range 0.5 < decay ≤ 1": (
            0.5 < steps.decay <= 1
        ),
        "the functions are not all Lipschitz": problem.lipschitz,
        "the functions are not sums over coordinates, but Algorithm 2 treats each coordinate "
        "alone": problem.separable,
    }
    return [words for words, holds in assumptions.items() if not holds]
