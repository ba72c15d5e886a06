"""What the ideal broadcast assumes, and the faults that it refuses or ignores."""

from collections.abc import Iterator

from byzopt_model.errors import ScenarioError
from byzopt_planner.faults import Faults
from byzopt_planner.plan import Plan

ASSUMPTION = 'agreement = "ideal" assumes a trusted broadcast, which a real cluster does not have'


def refuse_untimely_faults(plan: Plan, faults: Faults) -> None:
    """Even a forced run cannot have these, since the broadcast has no frames and no deadline."""
    remedy = "Remove agreement, to run a real protocol."
    for position, fault in enumerate(plan.scenario.fault):
        if fault.kind == "late":
            cause = "a late fault delays frames, and the ideal broadcast has none"
            raise ScenarioError(cause, remedy, f"fault[{position}]")
    if faults.needs_recovery:
        cause = "an unannounced fault could leave the ideal broadcast without an honest majority"
        remedy += " Or announce each fault: give round and rounds, on an agent."
        raise ScenarioError(cause, remedy, faults.needs_recovery)


def failed_conditions(plan: Plan) -> Iterator[ScenarioError]:
    """With `n > 3f`, any `n − f` agents have an honest majority, whoever is left out."""
    f = plan.scenario.f
    if plan.timing.has_outliers and plan.graph.n <= 3 * f:
        cause = (
            "a delay without a bound can time an honest agent out, and with "
            f"{plan.graph.n} agents the ideal broadcast may then have no honest majority"
        )
        remedy = f"Use {3 * f + 1} agents (3f + 1), or bounded jitter and no packet loss."
        yield ScenarioError(cause, remedy, "network")


def notes(faults: Faults) -> Iterator[str]:
    if faults.cuts:
        yield "a cut does not affect the ideal broadcast, but its sender still counts against f"
