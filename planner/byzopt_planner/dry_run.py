"""What a user's algorithm is tried out on, before any agent starts."""

from functools import partial

from byzopt_algorithms.planning import DryRun
from byzopt_model.bundle import Traits
from byzopt_model.functions.base import InputFunction
from byzopt_model.functions.private import PrivateRows
from byzopt_model.functions.terms import Formula, function_of
from byzopt_model.vectors import Vector
from byzopt_planner.problem import Problem
from byzopt_planner.scenario.schema import Scenario
from byzopt_planner.steps import plan_steps

BRIEF = 3
THOROUGH = 25
"""The rounds of a dry run: before every run, and in `check`."""


def plan_dry_run(scenario: Scenario, problem: Problem, algorithm: Traits, rounds: int) -> DryRun:
    non_smooth = set(problem.non_smooth)
    return DryRun(
        rounds=min(rounds, scenario.rounds),
        seed=scenario.seed,
        starts=problem.starts,
        functions=partial(_functions, problem),
        shares=[
            1 / len(problem.terms) if isinstance(term, Formula) else term.share
            for term in problem.terms
        ],
        curvatures=[0.0 if j in non_smooth else each for j, each in enumerate(problem.curvatures)],
        has_batches=scenario.problem.batch is not None,
        steps=partial(plan_steps, scenario, problem, algorithm),
    )


def _functions(problem: Problem) -> list[InputFunction]:
    """Only its holders may open a private table, or build a user's function that has no audit."""
    functions = []
    for j, term in enumerate(problem.terms):
        is_unaudited = isinstance(term, Formula) and not (term.plugin.built_in or problem.optimum)
        is_private = is_unaudited or isinstance(term, PrivateRows)
        stub = _Stub(centre=1 + j / len(problem.terms))
        functions.append(stub if is_private else function_of(term))
    return functions


class _Stub(InputFunction):
    def __init__(self, centre: float) -> None:
        self._centre = centre

    def gradient(self, x: Vector) -> Vector:
        return x - self._centre
