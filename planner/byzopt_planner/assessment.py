"""A plan together with its scripted faults: whether the guarantee holds, and what to tell the user.

The attack search assesses one plan many times, with other faults in each trial.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from byzopt_agent.adversaries import ADVERSARIES
from byzopt_model.errors import ScenarioError, listed
from byzopt_planner.faults import Faults, plan_faults
from byzopt_planner.plan import Plan, blaming


@dataclass(frozen=True, eq=False)
class Assessment:
    faults: Faults
    omniscient: list[int]
    recovers: bool
    flaws: list[ScenarioError]
    """The plan's failed conditions, and one more if too many agents are faulty."""
    unmet: list[str]
    notes: list[str]
    guaranteed: bool
    """Whether the invariants are promised, as long as at most `f` agents are faulty."""


def assess(plan: Plan) -> Assessment:
    scenario, design = plan.scenario, plan.design
    with blaming(scenario):
        faults = plan_faults(scenario, plan.graph, plan.problem.dimension)
        omniscient = list(_omniscient(plan, faults))
        objection = _against_recovery(plan) if scenario.recover == "auto" else None
        recovers = scenario.recover is not False and not objection
        flaws = [*design.flaws, *_too_many(plan, faults, recovers)]
        if flaws and len(faults.faulty_from) == plan.graph.n:
            raise ScenarioError("every agent is faulty", "Leave one honest.", "adversary")
    notes = [*plan.notes, *faults.notes]
    if objection and not flaws:
        notes.append(f"recover is off, since {objection}; set it to true or false to say which")
    guaranteed = design.proven and not flaws
    recovers = recovers and not flaws
    return Assessment(faults, omniscient, recovers, flaws, list(design.unmet), notes, guaranteed)


def _against_recovery(plan: Plan) -> str | None:
    """Why `auto` is false: with recovery, a study of these things would get other results."""
    scenario = plan.scenario
    if scenario.blind or not plan.algorithm.from_paper:
        return None
    if scenario.network.deadline_ms is not None:
        return "the scenario gives network.deadline_ms"
    if not plan.algorithm.lockstep and any(fault.kind != "late" for fault in scenario.fault):
        return f"the scenario scripts a fault under {plan.algorithm.name}"
    return None


def _too_many(plan: Plan, faults: Faults, recovers: bool) -> Iterator[ScenarioError]:
    scenario, faulty, when = plan.scenario, set(faults.faulty_from), ""
    remedy = "Raise f, or script fewer."
    rounds = sorted({1, *(each.round for each in scenario.fault if each.round <= scenario.rounds)})
    worst = max(rounds, key=lambda round: len(faults.faulty_in(round)))
    if recovers:
        faulty, when = faults.faulty_in(worst), f" in round {worst}" if scenario.fault else ""
    elif len(faults.faulty_in(worst)) <= scenario.f:
        remedy = "Set recover = true, under which only those count that are out at once."
    if len(faulty) > scenario.f:
        names = listed(plan.graph.agents[agent] for agent in sorted(faulty))
        cause = f"more than f = {scenario.f} agents are scripted to be faulty{when}: {names}"
        yield ScenarioError(cause, remedy)


def _omniscient(plan: Plan, faults: Faults) -> Iterator[int]:
    for position, (agent, (plugin, _)) in enumerate(faults.adversaries.items()):
        if ADVERSARIES.find(plugin.kind).omniscient:
            if plan.scenario.blind:
                cause = f"{plugin.name} is omniscient, so the coordinator must know who it is"
                remedy = "Set blind = false, or use another adversary."
                raise ScenarioError(cause, remedy, f"adversary[{position}].kind")
            yield agent
