"""A plan together with its scripted faults: whether the guarantee holds, and what to tell the user.

The attack search assesses one plan many times, with different faults in each trial.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from byzopt_agent.adversaries import ADVERSARIES
from byzopt_model.errors import ScenarioError, counted, listed
from byzopt_planner import ideal
from byzopt_planner.faults import Faults, plan_faults
from byzopt_planner.plan import Plan, naming_scenario_file


@dataclass(frozen=True, eq=False)
class Assessment:
    faults: Faults
    omniscient: list[int]
    recovers: bool
    failed_conditions: list[ScenarioError]
    """The plan's failed conditions, and one more if too many agents are faulty."""
    unmet: list[str]
    notes: list[str]
    guaranteed: bool
    """Whether the invariants are guaranteed, as long as at most `f` agents are faulty."""


def assess(plan: Plan) -> Assessment:
    scenario = plan.scenario
    design = plan.design
    with naming_scenario_file(scenario):
        faults = plan_faults(scenario, plan.graph, plan.problem.dimension)
        omniscient = list(_omniscient(plan, faults))
        if plan.ideal:
            ideal.refuse_untimely_faults(plan, faults)
        if faults.needs_recovery and scenario.recover is False:
            cause = "an unannounced fault needs recovery, and recover is false"
            remedy = "Remove recover, or announce the fault: give round and rounds, on an agent."
            raise ScenarioError(cause, remedy, faults.needs_recovery)
        fast_path = _fast_path_key(plan)
        if fast_path and scenario.recover is False:
            cause = "this fast path is safe only with recovery, and recover is false"
            raise ScenarioError(cause, f"Remove recover, or remove {fast_path}.", fast_path)
        is_automatic = scenario.recover == "auto" and not (faults.needs_recovery or fast_path)
        reason_off = _why_recovery_is_off(plan) if is_automatic else None
        recovers = scenario.recover is not False and not reason_off
        violations = [*design.failed_conditions, *_too_many_faults(plan, faults, recovers)]
        if violations and len(faults.faulty_from.keys() | faults.killed) == plan.graph.n:
            raise ScenarioError(
                "every agent is faulty", "Leave at least one agent honest.", "adversary"
            )
    notes = [*plan.notes, *faults.notes, *_ineffective_faults(plan)]
    if reason_off and not violations:
        notes.append(f"recover is off, since {reason_off}; set it explicitly to true or false")
    unmet = list(design.unmet)
    if plan.ideal:
        violations += ideal.failed_conditions(plan)
        unmet.append(ideal.ASSUMPTION)
        notes += ideal.notes(faults)
    guaranteed = design.proven and not violations
    recovers = recovers and (bool(faults.needs_recovery) or not violations)
    unproven = [
        f"the {key} {plugin.name} has no guarantee: byzopt proves only the built-in ones"
        for key, plugin in plan.users_protocols.items()
    ]
    return Assessment(
        faults, omniscient, recovers, violations, [*unmet, *unproven], notes, guaranteed
    )


def _fast_path_key(plan: Plan) -> str | None:
    """Of an option that needs recovery."""
    if plan.optimistic:
        return "optimistic"
    return "network.deadline_ms" if plan.adaptive else None


def _ineffective_faults(plan: Plan) -> Iterator[str]:
    graph = plan.graph
    hops = plan.timing.hops
    for position, fault in enumerate(plan.scenario.fault):
        among = {graph.index[name] for name in fault.among or ()}
        ends = [graph.index[end] for end in (fault.sender, fault.receiver) if end in graph.index]
        if fault.hop and fault.hop > hops:
            yield f"fault[{position}] never happens: a round has only {counted(hops, 'hop')}"
        elif among and all(among.isdisjoint(graph.receivers[agent]) for agent in among):
            yield f"fault[{position}] never happens: there is no edge among its agents"
        elif len(ends) == 2 and not graph.has_edge(*ends):
            yield f"fault[{position}] holds up no frame: the algorithm sends nothing there"


def _why_recovery_is_off(plan: Plan) -> str | None:
    """Why `recover = "auto"` means false: recovery would change the results of such a study."""
    scenario = plan.scenario
    if scenario.blind or not plan.algorithm.from_paper:
        return None
    if scenario.network.deadline_ms is not None:
        return "the scenario sets network.deadline_ms"
    if not plan.algorithm.lockstep and any(fault.kind != "late" for fault in scenario.fault):
        return f"the scenario injects a fault under {plan.algorithm.name}"
    return None


def _too_many_faults(plan: Plan, faults: Faults, recovers: bool) -> Iterator[ScenarioError]:
    scenario = plan.scenario
    faulty = set(faults.faulty_from)
    when = ""
    remedy = "Raise f, or remove an adversary or a fault."
    onsets = (each.round for each in scenario.fault if each.round)
    rounds = sorted({1, *(round for round in onsets if round <= scenario.rounds)})
    worst = max(rounds, key=lambda round: len(faults.faulty_in(round)))
    if recovers:
        faulty = faults.faulty_in(worst)
        if faults.outages or faults.cuts or faults.late:
            when = f" in round {worst}"
    elif len(faults.faulty_in(worst)) <= scenario.f:
        remedy = "Set recover = true, under which only simultaneous faults count against f."
    if len(faulty) > scenario.f:
        if len(faults.adversaries.keys() | faults.killed) <= scenario.f:
            remedy += (
                " Or make faults unannounced, with at_s or for_s: the run then waits for them to"
                " heal, and only a kill counts against f."
            )
        names = listed(plan.graph.agents[agent] for agent in sorted(faulty))
        cause = f"more than f = {scenario.f} agents are scripted to be faulty{when}: {names}"
        yield ScenarioError(cause, remedy)


def _omniscient(plan: Plan, faults: Faults) -> Iterator[int]:
    for agent, (plugin, _, place) in faults.adversaries.items():
        if ADVERSARIES.find(plugin.kind).omniscient:
            if plan.scenario.blind:
                cause = f"{plugin.name} is omniscient, so the coordinator must know who it is"
                remedy = "Set blind = false, or use another adversary."
                raise ScenarioError(cause, remedy, f"{place}.kind")
            yield agent
