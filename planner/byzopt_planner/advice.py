"""The options that would make a scenario faster. They are opt-in, so `check` points to them."""

import math
from collections.abc import Iterator

from byzopt_agent.adversaries import ADVERSARIES
from byzopt_agent.adversaries.base import Adversary
from byzopt_coordinator.checker.fit import default_scores
from byzopt_planner.assessment import Assessment
from byzopt_planner.plan import Plan

_BARRIER_DELAYS = 2
"""The release and the report."""

_SCORING_SHARE = 0.5
"""Test rows scored for each row trained on. A score costs about a third of a gradient."""

_SCORE_EVERY = 50


def advise(plan: Plan, assessment: Assessment) -> Iterator[str]:
    yield from plan.design.advice
    yield from _for_learning(plan, assessment)
    if not assessment.recovers:
        return
    timing = plan.timing
    if plan.design.optimistic_hops and not plan.optimistic:
        yield (
            f"optimistic = true cuts a round from {timing.hops + _BARRIER_DELAYS} network delays "
            f"to {plan.design.optimistic_hops + _BARRIER_DELAYS}, unless an agent equivocates"
        )
    if could_adapt(plan) and _waits_for_deadlines(assessment):
        yield (
            f"a slow agent can stretch a round to {timing.hops * timing.deadline_s:.3g} s: "
            'network.deadline_ms = "adaptive" keeps that near the measured delays'
        )


def _for_learning(plan: Plan, assessment: Assessment) -> Iterator[str]:
    """Where the subject is a model, and not the protocol."""
    table = plan.problem.table
    keys = plan.scenario.problem
    if table is None:
        return
    agreement = plan.design.plugins.get("agreement")
    has_protocol = agreement is not None and agreement.built_in and not plan.ideal
    has_untimely_faults = assessment.faults.late or assessment.faults.needs_recovery
    is_study = keys.model is not None or not plan.algorithm.exact
    if is_study and has_protocol and not has_untimely_faults:
        yield (
            'in the simulator, agreement = "ideal" assumes a trusted broadcast, and sends no frame'
        )
    if keys.model is not None and table.test and keys.score_every is None:
        rounds = plan.scenario.rounds
        rows = keys.batch * len(plan.problem.terms) if keys.batch else table.rows
        scored = default_scores(rounds) * len(table.test[1])
        if (share := scored / ((rows or math.inf) * rounds)) > _SCORING_SHARE:
            yield (
                f"scoring passes {share:.1f} times as many rows through the model as training: "
                f"problem.score_every = {_SCORE_EVERY} scores less often"
            )


def could_adapt(plan: Plan) -> bool:
    return plan.can_adapt and not plan.adaptive and plan.scenario.recover is not False


def _waits_for_deadlines(assessment: Assessment) -> bool:
    """Whether the scenario scripts a fault that can delay or withhold frames."""
    faults = assessment.faults
    kinds = (ADVERSARIES.find(each.plugin.kind) for each in faults.adversaries.values())
    return bool(faults.unannounced) or any(
        kind.delay is not Adversary.delay or kind.frame is not Adversary.frame for kind in kinds
    )
