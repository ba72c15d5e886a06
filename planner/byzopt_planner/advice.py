"""The options that would make a scenario faster. They are opt-in, so `check` points to them."""

from collections.abc import Iterator

from byzopt_agent.adversaries import ADVERSARIES
from byzopt_agent.adversaries.base import Adversary
from byzopt_planner.assessment import Assessment
from byzopt_planner.plan import Plan

_BARRIER_DELAYS = 2
"""The release and the report."""


def advise(plan: Plan, assessment: Assessment) -> Iterator[str]:
    yield from plan.design.advice
    if not assessment.recovers:
        return
    timing = plan.timing
    if plan.design.optimistic_hops and not plan.optimistic:
        yield (
            f"optimistic = true cuts a round from {timing.hops + _BARRIER_DELAYS} network delays "
            f"to {plan.design.optimistic_hops + _BARRIER_DELAYS}, unless an agent equivocates"
        )
    has_default_deadline = plan.algorithm.synchronous and plan.scenario.network.deadline_ms is None
    if has_default_deadline and _waits_for_deadlines(assessment):
        yield (
            f"a slow agent can stretch a round to {timing.hops * timing.deadline_s:.3g} s: "
            'network.deadline_ms = "adaptive" keeps that near the measured delays'
        )


def _waits_for_deadlines(assessment: Assessment) -> bool:
    """Whether the scenario scripts a fault that can delay or withhold frames."""
    faults = assessment.faults
    kinds = (ADVERSARIES.find(each.plugin.kind) for each in faults.adversaries.values())
    return bool(faults.unannounced) or any(
        kind.delay is not Adversary.delay or kind.frame is not Adversary.frame for kind in kinds
    )
