"""The scripted faults: who lies, who goes out when, and which edges are cut."""

from dataclasses import dataclass

from byzopt_model.bundle import Outage
from byzopt_model.errors import ScenarioError
from byzopt_model.graph import Graph
from byzopt_model.planning.network import Edge, known_edge
from byzopt_model.plugins.parameters import known_agent
from byzopt_model.scenario.schema import Scenario
from byzopt_model.scenario.tables import FaultTable


@dataclass(frozen=True, eq=False)
class Faults:
    adversaries: list[int]
    """In the scenario's order."""
    outages: list[Outage]
    cuts: dict[Edge, list[tuple[int, int]]]
    faulty_from: dict[int, int]
    notes: list[str]


def plan_faults(scenario: Scenario, graph: Graph) -> Faults:
    faults = Faults([], [], {}, {}, [])
    for position, table in enumerate(scenario.adversary):
        place = f"adversary[{position}].agent"
        agent = graph.index[known_agent(table.agent, graph.index, place)]
        if agent in faults.adversaries:
            cause = f"agent {table.agent} already has an adversary"
            raise ScenarioError(cause, "Give each agent at most one.", place)
        faults.adversaries.append(agent)
        faults.faulty_from[agent] = 0
        if table.from_round > scenario.rounds:
            faults.notes.append(f"adversary[{position}] never acts: the run ends before from_round")
    for position, fault in sorted(enumerate(scenario.fault), key=lambda each: each[1].round):
        place = f"fault[{position}]"
        _check_keys(fault, place)
        if fault.kind == "cut":
            edge = known_edge(fault.sender or "", fault.receiver or "", graph, place)
            last = fault.round + fault.rounds - 1 if fault.rounds else scenario.rounds
            faults.cuts.setdefault(edge, []).append((fault.round, min(last, scenario.rounds)))
            agent = edge[0]
        else:
            agent = graph.index[known_agent(fault.agent or "", graph.index, f"{place}.agent")]
            _check_present(agent, fault, faults.outages, place)
            rounds = fault.rounds or (1 if fault.kind == "restart" else None)
            back = rounds and min(fault.round + rounds, scenario.rounds + 1)
            faults.outages.append(Outage(agent, fault.kind, fault.round, back))
        if fault.round > scenario.rounds:
            faults.notes.append(f"{place} never happens: the run ends before round {fault.round}")
        else:
            faults.faulty_from.setdefault(agent, fault.round)
    if len(faults.faulty_from) == graph.n:
        raise ScenarioError("every agent is faulty", "Leave one honest.", "adversary")
    return faults


def _check_keys(fault: FaultTable, place: str) -> None:
    given = {"agent": fault.agent, "from": fault.sender, "to": fault.receiver}
    wanted = ["from", "to"] if fault.kind == "cut" else ["agent"]
    if [key for key, name in given.items() if name is not None] != wanted:
        cause = f"a {fault.kind} is aimed by {' and '.join(wanted)}"
        raise ScenarioError(cause, "Give just that.", place)
    if fault.kind == "kill" and fault.rounds:
        remedy = 'Remove rounds, or use kind = "restart".'
        raise ScenarioError("a killed agent does not come back", remedy, f"{place}.rounds")


def _check_present(agent: int, fault: FaultTable, earlier: list[Outage], place: str) -> None:
    for outage in earlier:
        if outage.agent == agent and (outage.back is None or fault.round < outage.back):
            cause = f"agent {fault.agent} is still out in round {fault.round}, by a {outage.kind}"
            raise ScenarioError(cause, "Let one fault end before the next begins.", place)
