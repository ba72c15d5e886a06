"""From a plan to one bundle for each member. Every runtime starts from these."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from msgspec import structs

from byzopt_agent.adversaries import ADVERSARIES
from byzopt_deploy.casting import Cast, cast
from byzopt_model.bundle import (
    AgentBundle,
    Coded,
    CoordinatorBundle,
    Corruption,
    Goal,
    Route,
    Script,
    Trimmed,
)
from byzopt_model.errors import ScenarioError
from byzopt_model.links import Link
from byzopt_model.planning.plan import CodedPlan, Plan, resolved
from byzopt_model.scenario.keys import input_files
from byzopt_model.scenario.schema import Scenario, file_of, keys_of
from byzopt_model.scenario.toml import to_toml
from byzopt_proto.identity import COORDINATOR, member_name


@dataclass(frozen=True, eq=False)
class Cluster:
    scenario: Scenario
    coordinator: CoordinatorBundle
    agents: list[AgentBundle]

    @property
    def members(self) -> Mapping[str, AgentBundle | CoordinatorBundle]:
        return {COORDINATOR: self.coordinator} | {member_name(a.index): a for a in self.agents}


def deal(plan: Plan, force: bool = False, recorded: bool = True) -> Cluster:
    """The bundles, unless a condition fails. A run that is not `recorded` needs no provenance."""
    roles = cast(plan)
    if roles.flaws and not force:
        flaw = roles.flaws[0]
        remedy = f"{flaw.remedy} --force runs it anyway."
        raise ScenarioError(flaw.cause, remedy, flaw.place, file_of(plan.scenario))
    algorithms = _algorithms(plan, roles)
    agents = [_agent(plan, roles, agent, algorithms[agent]) for agent in range(plan.graph.n)]
    coordinator = _coordinator(plan, roles)
    if recorded:
        text, inputs = to_toml(resolved(plan)), hash_inputs(plan.scenario)
        coordinator = structs.replace(coordinator, scenario=text, inputs=inputs)
    return Cluster(plan.scenario, coordinator, agents)


def hash_inputs(scenario: Scenario) -> dict[str, str]:
    hashes = {}
    for file in filter(Path.is_file, input_files(keys_of(scenario))):
        with file.open("rb") as opened:
            hashes[str(file)] = hashlib.file_digest(opened, "sha256").hexdigest()
    return hashes


def _starts_differ(plan: Plan) -> bool:
    first, *others = plan.problem.starts
    return any(start is not first and not np.array_equal(start, first) for start in others)


def _algorithms(plan: Plan, roles: Cast) -> list[Coded] | list[Trimmed]:
    if not isinstance(plan.algorithm, CodedPlan):
        return [Trimmed(roles.filter)] * plan.graph.n
    broadcast = plan.algorithm.broadcast
    routes: dict[int, list[Route]] = defaultdict(list)
    for route in broadcast.routes:
        for agent in route:
            routes[agent].append(route)
    return [
        Coded(
            assignment=plan.assignment,
            routes=routes[agent],
            exchange_hops=broadcast.exchange_hops,
            agreement=broadcast.agreement,
            decoder=plan.algorithm.code.decoder,
            accelerated=plan.scenario.step.method == "accelerated",
            magnitude=plan.problem.magnitude,
        )
        for agent in range(plan.graph.n)
    ]


def _agent(plan: Plan, roles: Cast, agent: int, algorithm: Coded | Trimmed) -> AgentBundle:
    graph, problem = plan.graph, plan.problem

    def link(edge: tuple[int, int]) -> Link:
        whole, cuts = plan.network.link(edge), roles.faults.cuts.get(edge)
        return structs.replace(whole, cuts=tuple(cuts)) if cuts else whole

    corruption = None
    if agent in roles.adversaries:
        edges, faulty = list(map(tuple, graph.edges.tolist())), sorted(roles.faults.faulty_from)
        corruption = Corruption(
            *roles.adversaries[agent], graph.agents, edges, faulty, plan.assignment, problem.terms
        )
    shares = zip(plan.assignment[:, agent].tolist(), problem.terms, strict=True)
    return AgentBundle(
        index=agent,
        name=graph.agents[agent],
        f=plan.scenario.f,
        seed=plan.scenario.seed,
        start=problem.starts[agent],
        steps=plan.steps,
        shares=[(share, term) for share, term in shares if share],
        algorithm=algorithm,
        senders=graph.senders[agent],
        links={receiver: link((agent, receiver)) for receiver in graph.receivers[agent]},
        timing=plan.timing,
        barrier_s=plan.network.barrier_s[agent],
        corruption=corruption,
    )


def _coordinator(plan: Plan, roles: Cast) -> CoordinatorBundle:
    scenario, problem, faults = plan.scenario, plan.problem, roles.faults
    coded = plan.algorithm if isinstance(plan.algorithm, CodedPlan) else None
    omniscient = [
        agent
        for agent, (plugin, _) in roles.adversaries.items()
        if ADVERSARIES.find(plugin.kind).omniscient
    ]
    return CoordinatorBundle(
        agents=plan.graph.agents,
        receivers=plan.graph.receivers,
        f=scenario.f,
        algorithm=scenario.algorithm,
        first_round=0 if coded and _starts_differ(plan) else 1,
        rounds=scenario.rounds,
        stop_early=scenario.stop_early,
        steps=plan.steps,
        timing=plan.timing,
        round_trip_s=max(map(sum, plan.network.barrier_s)),
        script=Script(faults.adversaries, omniscient, faults.outages, faults.faulty_from),
        goal=Goal(
            terms=problem.terms,
            optimum=problem.optimum,
            tolerance=scenario.tolerance,
            coordinates=problem.coordinates,
            units=problem.units,
            magnitude=problem.magnitude,
            curvature=problem.curvature,
            bound=coded.code.bound if coded else 0.0,
        ),
        guaranteed=roles.guaranteed,
        unmet=[f"a forced run: {flaw.cause}" for flaw in roles.flaws] + roles.unmet,
        notes=roles.notes,
        forced=bool(roles.flaws),
    )
