"""A plan together with its scripted faults: whether the guarantee holds, and what to tell the user.

The attack search assesses one plan many times, with different faults in each trial.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from byzopt_agent.adversaries import ADVERSARIES
from byzopt_agent.adversaries.base import Adversary
from byzopt_model.bundle import Outage
from byzopt_model.errors import ScenarioError, counted, listed
from byzopt_model.network.graph import Graph
from byzopt_model.plugins.family import Plugin
from byzopt_model.plugins.parameters import known_agent, vector_lengths
from byzopt_planner.network import Edge, known_edge
from byzopt_planner.plan import Plan, naming_scenario_file
from byzopt_planner.plugins import plugin_from
from byzopt_planner.problem import common_dimension
from byzopt_planner.scenario.schema import FaultTable, Scenario

_HOOKS = ("value", "relay", "vote", "frame", "delay", "report")


@dataclass(frozen=True, eq=False)
class Faults:
    """The scripted faults: Byzantine agents, outages, cut edges and late frames."""

    adversaries: dict[int, tuple[Plugin, int]]
    """By agent, in the scenario's order: the plugin, and the round from which it acts."""
    outages: list[Outage]
    cuts: dict[Edge, list[tuple[int, int]]]
    late: list[tuple[set[int], tuple[int, int, int]]]
    """For each `late` fault: the agents affected, and its first round, last round and first hop."""
    faulty_from: dict[int, int]
    watched: list[int]
    """The adversaries that are expected to change something."""
    notes: list[str]

    def faulty_in(self, round: int) -> set[int]:
        faulty = set(self.adversaries)
        for outage in self.outages:
            if outage.covers(round):
                faulty.add(outage.agent)
        for (sender, _), spans in self.cuts.items():
            if any(first <= round <= last for first, last in spans):
                faulty.add(sender)
        return faulty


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
        faults = _plan_faults(scenario, plan.graph, plan.problem.dimension)
        omniscient = list(_omniscient(plan, faults))
        reason_off = _why_recovery_is_off(plan) if scenario.recover == "auto" else None
        recovers = scenario.recover is not False and not reason_off
        violations = [*design.failed_conditions, *_too_many_faults(plan, faults, recovers)]
        if violations and len(faults.faulty_from) == plan.graph.n:
            raise ScenarioError(
                "every agent is faulty", "Leave at least one agent honest.", "adversary"
            )
    notes = [*plan.notes, *faults.notes, *_ineffective_late_faults(plan)]
    if reason_off and not violations:
        notes.append(f"recover is off, since {reason_off}; set it explicitly to true or false")
    guaranteed = design.proven and not violations
    recovers = recovers and not violations
    return Assessment(
        faults, omniscient, recovers, violations, list(design.unmet), notes, guaranteed
    )


def _ineffective_late_faults(plan: Plan) -> Iterator[str]:
    graph = plan.graph
    hops = plan.timing.hops
    for position, fault in enumerate(plan.scenario.fault):
        among = {graph.index[name] for name in fault.among or ()}
        if fault.hop and fault.hop > hops:
            yield f"fault[{position}] never happens: a round has only {counted(hops, 'hop')}"
        elif among and all(among.isdisjoint(graph.receivers[agent]) for agent in among):
            yield f"fault[{position}] never happens: there is no edge among its agents"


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
    rounds = sorted({1, *(each.round for each in scenario.fault if each.round <= scenario.rounds)})
    worst = max(rounds, key=lambda round: len(faults.faulty_in(round)))
    if recovers:
        faulty = faults.faulty_in(worst)
        if scenario.fault:
            when = f" in round {worst}"
    elif len(faults.faulty_in(worst)) <= scenario.f:
        remedy = "Set recover = true, under which only simultaneous faults count against f."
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


def _plan_faults(scenario: Scenario, graph: Graph, dimension: int) -> Faults:
    faults = Faults({}, [], {}, [], {}, [], [])
    for position, table in enumerate(scenario.adversary):
        place = f"adversary[{position}].agent"
        agent = graph.index[known_agent(table.agent, graph.index, place)]
        if agent in faults.adversaries:
            cause = f"agent {table.agent} already has an adversary"
            raise ScenarioError(cause, "Give each agent at most one.", place)
        plugin = _adversary(scenario, position, graph, dimension)
        faults.adversaries[agent] = (plugin, table.from_round)
        faults.faulty_from[agent] = 0
        if _is_honest(ADVERSARIES.find(plugin.kind)):
            why = f"it defines none of {', '.join(_HOOKS)}"
            faults.notes.append(f"the adversary {plugin.name} is honest, since {why}")
        elif table.from_round > scenario.rounds:
            faults.notes.append(f"adversary[{position}] never acts: the run ends before from_round")
        else:
            faults.watched.append(agent)
    for position, fault in sorted(enumerate(scenario.fault), key=lambda each: each[1].round):
        place = f"fault[{position}]"
        _check_keys(fault, place)
        last = scenario.rounds
        if fault.rounds:
            last = min(fault.round + fault.rounds - 1, last)
        if fault.kind == "late":
            names = fault.among or graph.agents
            among = {
                graph.index[known_agent(name, graph.index, f"{place}.among")] for name in names
            }
            faults.late.append((among, (fault.round, last, fault.hop or 1)))
        elif fault.kind == "cut":
            edge = known_edge(fault.sender or "", fault.receiver or "", graph, place)
            faults.cuts.setdefault(edge, []).append((fault.round, last))
            agent = edge[0]
        else:
            agent = graph.index[known_agent(fault.agent or "", graph.index, f"{place}.agent")]
            _check_no_overlap(agent, fault, faults.outages, place)
            rounds = fault.rounds or (1 if fault.kind == "restart" else None)
            back = min(fault.round + rounds, scenario.rounds + 1) if rounds else None
            faults.outages.append(Outage(agent, fault.kind, fault.round, back))
        if fault.round > scenario.rounds:
            faults.notes.append(f"{place} never happens: the run ends before round {fault.round}")
        elif fault.kind != "late":
            faults.faulty_from.setdefault(agent, fault.round)
    return faults


def _adversary(scenario: Scenario, position: int, graph: Graph, dimension: int) -> Plugin:
    table = scenario.adversary[position]
    place = f"adversary[{position}]"
    own_keys = ["agent", "from_round"]
    plugin = plugin_from(scenario, ADVERSARIES, table, place, agents=graph.index, own_keys=own_keys)
    common_dimension({"the problem": dimension} | vector_lengths(ADVERSARIES, plugin, place))
    return plugin


def _is_honest(adversary: type[Adversary]) -> bool:
    return all(getattr(adversary, hook) is getattr(Adversary, hook) for hook in _HOOKS)


def _check_keys(fault: FaultTable, place: str) -> None:
    given = {"agent": fault.agent, "from": fault.sender, "to": fault.receiver}
    if fault.kind == "late":
        if any(name is not None for name in given.values()):
            remedy = "Remove agent, from and to, and optionally list agents in among."
            raise ScenarioError("a late fault is targeted with among", remedy, place)
        return
    if fault.among or fault.hop:
        raise ScenarioError("among and hop apply only to late faults", "Remove them.", place)
    wanted = ["from", "to"] if fault.kind == "cut" else ["agent"]
    if [key for key, name in given.items() if name is not None] != wanted:
        cause = f"a {fault.kind} fault is targeted with {' and '.join(wanted)}"
        raise ScenarioError(cause, f"Give {' and '.join(wanted)}, and no other target.", place)
    if fault.kind == "kill" and fault.rounds:
        remedy = 'Remove rounds, or use kind = "restart".'
        raise ScenarioError("a killed agent never restarts", remedy, f"{place}.rounds")


def _check_no_overlap(agent: int, fault: FaultTable, earlier: list[Outage], place: str) -> None:
    for outage in earlier:
        if outage.agent == agent and (outage.back is None or fault.round < outage.back):
            cause = f"agent {fault.agent} still has a {outage.kind} fault in round {fault.round}"
            raise ScenarioError(cause, "Let one fault end before the next begins.", place)
