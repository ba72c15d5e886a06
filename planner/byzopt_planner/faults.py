"""A scenario's faults, validated and by agent index."""

import random
from dataclasses import dataclass, field

from msgspec import structs

from byzopt_agent.adversaries import ADVERSARIES
from byzopt_agent.adversaries.base import Adversary
from byzopt_model.bundle import Outage
from byzopt_model.errors import ScenarioError
from byzopt_model.fault_requests import FaultRequest, Members
from byzopt_model.faults import THE_COORDINATOR, UnannouncedFault
from byzopt_model.network.graph import Graph
from byzopt_model.plugins.family import Plugin, kind_of
from byzopt_model.plugins.parameters import known_agent
from byzopt_planner.adversaries import ScriptedAdversary, plan_adversaries
from byzopt_planner.nemesis import Nemesis
from byzopt_planner.network.members import Edge, known_edge
from byzopt_planner.scenario.faults import FaultTable
from byzopt_planner.scenario.schema import Scenario

_HOOKS = ("value", "relay", "vote", "frame", "delay", "report")


@dataclass(eq=False)
class Faults:
    adversaries: dict[int, ScriptedAdversary]
    watched: list[int] = field(default_factory=list)
    """The adversaries that are expected to change something."""
    announced: list[FaultTable] = field(default_factory=list)
    """Those that begin within the run's rounds. The next three hold what they amount to."""
    outages: list[Outage] = field(default_factory=list)
    cuts: dict[Edge, list[tuple[int, int]]] = field(default_factory=dict)
    late: list[tuple[set[int], tuple[int, int, int]]] = field(default_factory=list)
    """For each `late` fault: the agents affected, and its first round, last round and first hop."""
    faulty_from: dict[int, int] = field(default_factory=dict)
    """By an adversary or an announced fault."""
    unannounced: list[UnannouncedFault] = field(default_factory=list)
    drawn: list[FaultTable] = field(default_factory=list)
    """The nemesis's share of those, as tables."""
    killed: set[int] = field(default_factory=set)
    """Agents that an unannounced fault kills. They count against `f` in every round."""
    needs_recovery: str = ""
    """The place of a table that does, if there is one."""
    notes: list[str] = field(default_factory=list)

    def attacks(self, graph: Graph) -> dict[str, str]:
        """Each adversary's kind, by the name of its agent."""
        return {
            graph.agents[agent]: Plugin(kind_of(each.plugin.kind)).name
            for agent, each in self.adversaries.items()
        }

    def faulty_in(self, round: int) -> set[int]:
        faulty = self.killed.union(self.adversaries)
        for outage in self.outages:
            if outage.covers(round):
                faulty.add(outage.agent)
        for (sender, _), spans in self.cuts.items():
            if any(first <= round <= last for first, last in spans):
                faulty.add(sender)
        return faulty


def plan_faults(scenario: Scenario, graph: Graph, dimension: int) -> Faults:
    faults = Faults(plan_adversaries(scenario, graph, dimension))
    _note_adversaries(faults, scenario.rounds)
    members = Members(graph.agents, graph.whole.has_edge)
    announced = []
    for position, table in enumerate(scenario.fault):
        place = f"fault[{position}]"
        _check_keys(table, place)
        if _is_announced(table, members):
            announced.append((table, place))
        else:
            _add_unannounced(faults, table, members, scenario.rounds, place)
        if table.round and table.round > scenario.rounds:
            faults.notes.append(f"{place} never happens: the run ends before round {table.round}")
    faults.announced = [table for table, _ in announced if (table.round or 0) <= scenario.rounds]
    for table, place in sorted(announced, key=lambda each: each[0].round or 0):
        _add_announced(faults, table, graph, scenario.rounds, place)
    if scenario.nemesis:
        rng = random.Random(f"nemesis {scenario.seed}")
        nemesis = Nemesis(graph, scenario.f, faults.killed.union(faults.faulty_from), rng)
        faults.needs_recovery = "nemesis"
        faults.drawn = [FaultTable(**keys) for keys in nemesis.schedule(scenario.nemesis)]
        for table in faults.drawn:
            _add_unannounced(faults, table, members, scenario.rounds, "nemesis")
        if not faults.drawn:
            faults.notes.append("the nemesis drew no fault: lower every_s, or raise until_s")
    return faults


def _note_adversaries(faults: Faults, rounds: int) -> None:
    for agent, (plugin, from_round, place) in faults.adversaries.items():
        faults.faulty_from[agent] = 0
        if _is_honest(ADVERSARIES.find(plugin.kind)):
            why = f"it defines none of {', '.join(_HOOKS)}"
            faults.notes.append(f"the adversary {plugin.name} is honest, since {why}")
        elif from_round > rounds:
            faults.notes.append(f"{place} never acts: the run ends before from_round")
        else:
            faults.watched.append(agent)


def _is_honest(adversary: type[Adversary]) -> bool:
    return all(getattr(adversary, hook) is getattr(Adversary, hook) for hook in _HOOKS)


def _check_keys(table: FaultTable, place: str) -> None:
    if table.round is None and table.at_s is None:
        remedy = "Give the first round that it affects, or its time as at_s."
        raise ScenarioError("this key is missing", remedy, f"{place}.round")
    if table.round is not None and table.at_s is not None:
        raise ScenarioError("round and at_s both say when it begins", "Remove one.", place)
    if table.kind != "late":
        if table.among or table.hop:
            raise ScenarioError("among and hop apply only to late faults", "Remove them.", place)
    elif any(
        each is not None for each in (table.agent, table.sender, table.receiver, table.groups)
    ):
        remedy = "Remove agent, from, to and groups, and optionally list agents in among."
        raise ScenarioError("a late fault is targeted with among", remedy, place)
    elif table.at_s is not None or table.for_s is not None:
        remedy = "Give round and rounds. To hold frames for a time, use a partition or a cut."
        raise ScenarioError("a late fault lasts whole rounds", remedy, place)


def _is_announced(table: FaultTable, members: Members) -> bool:
    if table.kind == "partition" or table.at_s is not None or table.for_s is not None:
        return False
    return not any(map(members.is_coordinator, (table.agent, table.sender, table.receiver)))


def _request(table: FaultTable) -> FaultRequest:
    assert table.kind != "late"
    return FaultRequest(
        table.kind, table.agent, table.sender, table.receiver, table.groups, table.for_s
    )


def _add_unannounced(
    faults: Faults, table: FaultTable, members: Members, rounds: int, place: str
) -> None:
    if table.rounds:
        cause = "an unannounced fault lasts a time, since it may keep rounds from passing"
        raise ScenarioError(cause, "Give for_s in place of rounds.", f"{place}.rounds")
    fault = members.resolve(_request(table), place)
    faults.unannounced.append(structs.replace(fault, at_s=table.at_s, round=table.round))
    faults.needs_recovery = faults.needs_recovery or place
    if fault.kind == "kill" and (table.round or 0) <= rounds:
        faults.killed |= fault.members - {THE_COORDINATOR}


def _add_announced(
    faults: Faults, table: FaultTable, graph: Graph, rounds: int, place: str
) -> None:
    first = table.round
    assert first
    assert table.kind != "partition"
    last = min(first + table.rounds - 1, rounds) if table.rounds else rounds
    if table.kind == "late":
        names = table.among or graph.agents
        among = {graph.index[known_agent(name, graph.index, f"{place}.among")] for name in names}
        faults.late.append((among, (first, last, table.hop or 1)))
        return
    _request(table).check_targets(place)
    if table.kind == "cut":
        edge = known_edge(table.sender or "", table.receiver or "", graph, place)
        faults.cuts.setdefault(edge, []).append((first, last))
        agent = edge[0]
    else:
        if table.kind == "kill" and table.rounds:
            remedy = 'Remove rounds, or use kind = "restart".'
            raise ScenarioError("a killed agent never restarts", remedy, f"{place}.rounds")
        agent = graph.index[known_agent(table.agent or "", graph.index, f"{place}.agent")]
        for outage in faults.outages:
            if outage.agent == agent and (outage.back is None or first < outage.back):
                cause = f"agent {table.agent} still has a {outage.kind} fault in round {first}"
                raise ScenarioError(cause, "Let one fault end before the next begins.", place)
        duration = table.rounds or (1 if table.kind == "restart" else None)
        back = min(first + duration, rounds + 1) if duration else None
        faults.outages.append(Outage(agent, table.kind, first, back))
    if first <= rounds:
        faults.faulty_from.setdefault(agent, first)
