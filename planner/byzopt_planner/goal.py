"""What the coordinator is told about a problem, and what the result says was decided."""

from pathlib import Path

from msgspec import structs

from byzopt_algorithms import ALGORITHMS
from byzopt_formats.readers.text import title_of
from byzopt_model.bundle import Algorithm
from byzopt_model.decided import Decided
from byzopt_model.functions.losses import LOSSES
from byzopt_model.goal import Goal
from byzopt_model.plugins.family import Plugin, kind_of
from byzopt_planner.problem import Problem
from byzopt_planner.scenario.schema import Scenario
from byzopt_planner.steps import fastest_method


def goal_of(scenario: Scenario, problem: Problem) -> Goal:
    algorithm = ALGORITHMS[scenario.algorithm]
    keys, audit, table = scenario.problem, problem.audit, problem.table
    may_lack = table and LOSSES[keys.loss].may_lack_minimum and not (keys.l2 or keys.l1)
    unknown = may_lack and not (audit.optimum or audit.no_minimum)
    return Goal(
        terms=problem.terms if audit.optimum else [],
        optimum=audit.optimum,
        dimension=problem.dimension,
        coordinates=problem.coordinates,
        units=problem.units,
        magnitude=problem.magnitude,
        curvature=problem.curvature,
        decided=_decided(scenario, problem, algorithm),
        has_minimum=None if unknown else not audit.no_minimum,
        fastest=fastest_method(scenario, problem, algorithm),
        predictor=table.predictor if table else None,
        test=table.test if table else None,
    )


def tolerance_of(scenario: Scenario, problem: Problem, algorithm: Algorithm) -> float | None:
    """None where there is nothing for it to bound, and by default where no optimum is promised."""
    keys = scenario.problem
    if not (algorithm.lockstep or problem.optimum):
        return None
    promised = algorithm.exact and keys.batch is None and keys.model is None
    return scenario.tolerance if promised or "tolerance" in scenario.model_fields_set else None


def _decided(scenario: Scenario, problem: Problem, algorithm: Algorithm) -> Decided:
    keys, table = scenario.problem, problem.table
    attacks = {each.agent: Plugin(kind_of(each.kind)).name for each in scenario.adversary}
    hit = (each.agent or each.sender for each in scenario.fault if each.round <= scenario.rounds)
    decided = Decided(
        parts=len(problem.terms),
        tolerance=tolerance_of(scenario, problem, algorithm),
        attacks=None if scenario.blind else attacks,
        outages=list(dict.fromkeys(agent for agent in hit if agent is not None)),
    )
    if table is None:
        return decided
    encoding, neural = table.predictor.encoding, table.predictor.model.neural
    return structs.replace(
        decided,
        data=title_of(Path(keys.data or "")),
        rows=table.rows,
        test_rows=len(table.test[1]) if table.test else None,
        target=encoding.target,
        loss=keys.loss,
        model=neural.plugin.name if neural else None,
        split=None if keys.is_private else keys.split,
        batch=keys.batch,
        classes=encoding.classes,
        class_counts=table.class_counts,
    )
