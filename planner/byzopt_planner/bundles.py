"""From a plan to one bundle for each member. Every runtime starts from these."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from msgspec import structs

from byzopt_formats.readers.text import display_name
from byzopt_model.bundle import (
    AgentBundle,
    CoordinatorBundle,
    Corruption,
    Goal,
    LinkFault,
    PrivateParts,
    Recovery,
    Script,
)
from byzopt_model.decided import Decided
from byzopt_model.errors import ScenarioError
from byzopt_model.faults import THE_COORDINATOR
from byzopt_model.functions.private import PrivateRows
from byzopt_model.network.links import Link
from byzopt_model.packing import pack
from byzopt_model.plugins.packaging import plugins_in
from byzopt_model.vectors import COORDINATE
from byzopt_planner.advice import could_adapt
from byzopt_planner.assessment import Assessment, assess
from byzopt_planner.faults import Faults
from byzopt_planner.network.timing import round_trip_s
from byzopt_planner.plan import Plan, resolved, tolerance_of
from byzopt_planner.scenario.keys import input_files
from byzopt_planner.scenario.schema import Scenario, changed, file_of, keys_of
from byzopt_planner.scenario.toml import to_toml
from byzopt_planner.steps import fastest_method
from byzopt_proto.identity import COORDINATOR, member_name

_BYTES_PER_AGENT = 64
_VECTORS = 8
"""A report's step and its snapshot hold up to this many, beside a step rule's memory."""


@dataclass(frozen=True, eq=False)
class Cluster:
    """The bundles of one run."""

    scenario: Scenario
    coordinator: CoordinatorBundle
    agents: list[AgentBundle]

    @property
    def members(self) -> Mapping[str, AgentBundle | CoordinatorBundle]:
        return {COORDINATOR: self.coordinator} | {member_name(a.index): a for a in self.agents}


def build_cluster(plan: Plan, force: bool = False, recorded: bool = True) -> Cluster:
    """The bundles, unless a condition fails. A run that is not `recorded` needs no provenance."""
    assessment = assess(plan)
    if assessment.failed_conditions and not force:
        violation = assessment.failed_conditions[0]
        remedy = f"{violation.remedy} --force runs it anyway."
        raise ScenarioError(violation.cause, remedy, violation.place, file_of(plan.scenario))
    limit_s = _plugin_limit_s(plan)
    agents = [_agent(plan, assessment, agent, limit_s) for agent in range(plan.graph.n)]
    coordinator = _coordinator(plan, assessment, limit_s)
    if recorded:
        choices: dict[str, object] = {"recover": assessment.recovers}
        if plan.scenario.nemesis:
            choices["fault"] = [*plan.scenario.fault, *assessment.faults.drawn]
            choices["nemesis"] = None
        text = to_toml(changed(resolved(plan), choices))
        inputs = hash_inputs(plan.scenario)
        coordinator = structs.replace(coordinator, scenario=text, inputs=inputs)
    return Cluster(plan.scenario, coordinator, agents)


def hash_inputs(scenario: Scenario) -> dict[str, str]:
    hashes = {}
    for file in filter(Path.is_file, input_files(keys_of(scenario))):
        with file.open("rb") as opened:
            hashes[str(file)] = hashlib.file_digest(opened, "sha256").hexdigest()
    return hashes


def _agent(plan: Plan, assessment: Assessment, agent: int, plugin_limit_s: float) -> AgentBundle:
    graph = plan.graph
    problem = plan.problem
    faults = assessment.faults

    def link(edge: tuple[int, int]) -> Link:
        healthy = plan.network.links[edge]
        cuts = tuple(faults.cuts.get(edge, ()))
        late = tuple(span for among, span in faults.late if among.issuperset(edge))
        return structs.replace(healthy, cuts=cuts, late=late) if cuts or late else healthy

    corruption = None
    if agent in faults.adversaries:
        edges = list(map(tuple, graph.edges.tolist()))
        faulty = sorted(faults.faulty_from)
        corruption = Corruption(
            faults.adversaries[agent].plugin,
            faults.adversaries[agent].from_round,
            graph.agents,
            edges,
            faulty,
            plan.design.assignment,
            problem.terms,
        )
    shares = plan.design.assignment.shares[agent]
    return AgentBundle(
        index=agent,
        name=graph.agents[agent],
        f=plan.scenario.f,
        seed=plan.scenario.seed,
        start=problem.starts[agent],
        steps=plan.steps,
        shares=[(share, problem.terms[function]) for function, share in shares.items()],
        algorithm=plan.algorithm,
        settings=pack(plan.design.settings[agent]) if plan.design.settings else b"",
        plugins=dict(plan.design.plugins),
        senders=graph.senders[agent],
        links={receiver: link((agent, receiver)) for receiver in graph.receivers[agent]},
        timing=plan.timing,
        host=plan.network.hosts[agent],
        to_coordinator=plan.network.links[agent, THE_COORDINATOR],
        plugin_limit_s=plugin_limit_s,
        recovery=_recovery(plan, assessment),
        digests=plan.digests,
        corruption=corruption,
        agents=graph.agents,
    )


def _coordinator(plan: Plan, assessment: Assessment, plugin_limit_s: float) -> CoordinatorBundle:
    scenario = plan.scenario
    held = []
    if not plan.algorithm.mixes:
        held = [list(shares) for shares in plan.design.assignment.shares]
    return CoordinatorBundle(
        agents=plan.graph.agents,
        receivers=plan.graph.receivers,
        f=scenario.f,
        algorithm=plan.algorithm,
        bound=plan.design.bound,
        first_round=plan.design.first_round,
        rounds=scenario.rounds,
        stop_early=scenario.stop_early,
        steps=plan.steps,
        timing=plan.timing,
        host=plan.network.hosts[THE_COORDINATOR],
        links=[plan.network.links[THE_COORDINATOR, agent] for agent in range(plan.graph.n)],
        round_trip_s=round_trip_s(plan.network, plan.graph, _control_bytes(plan)),
        counts_bytes=plan.network.counts_bytes,
        script=_script(plan, assessment),
        blind=scenario.blind,
        rules=scenario.rules,
        could_adapt=could_adapt(plan),
        undefended=_is_undefended(plan),
        vouched=not plan.users_protocols,
        value_bytes=plan.design.value_bytes,
        state_bytes=plan.design.state_bytes,
        held=held,
        plugin_limit_s=plugin_limit_s,
        recovery=_recovery(plan, assessment),
        digests=plan.digests,
        goal=_goal(plan, _decided(plan, assessment.faults)),
        guaranteed=assessment.guaranteed,
        unmet=[f"a forced run: {each.cause}" for each in assessment.failed_conditions]
        + assessment.unmet,
        notes=assessment.notes,
        forced=bool(assessment.failed_conditions),
    )


def _control_bytes(plan: Plan) -> int:
    """About the most that an honest report, or an order with a state, takes."""
    vector_bytes = COORDINATE.itemsize * plan.problem.dimension
    states = plan.steps.state_bytes + plan.design.state_bytes
    return (
        _BYTES_PER_AGENT * (plan.graph.n + plan.timing.hops) + _VECTORS * vector_bytes + 2 * states
    )


def _plugin_limit_s(plan: Plan) -> float:
    plugins = plugins_in([*plan.problem.terms, plan.steps, dict(plan.design.plugins)])
    return 0.0 if all(each.built_in for each in plugins) else plan.scenario.plugin_limit_s


def _recovery(plan: Plan, assessment: Assessment) -> Recovery | None:
    patience_s = plan.scenario.network.patience_s
    if not plan.algorithm.synchronous:
        return Recovery(patience_s, plan.scenario.lead, plan.design.window, assessment.recovers)
    if not assessment.recovers:
        return None
    return Recovery(patience_s, optimistic=plan.optimistic, adaptive=plan.adaptive)


def _script(plan: Plan, assessment: Assessment) -> Script:
    faults = assessment.faults
    cuts = [LinkFault("cut", *span, edge) for edge, spans in faults.cuts.items() for span in spans]
    link_faults = cuts + [LinkFault("late", first, last) for _, (first, last, _) in faults.late]
    if plan.scenario.blind:
        onsets = [
            *((each.first, each.agent) for each in faults.outages),
            *((first, sender) for (sender, _), spans in faults.cuts.items() for first, _ in spans),
        ]
        # In reverse, so that each agent's earliest fault wins.
        faulty_from = {agent: first for first, agent in sorted(onsets, reverse=True)}
        return Script([], [], faults.outages, faulty_from, link_faults, [], faults.unannounced)
    adversaries = list(faults.adversaries)
    omniscient = assessment.omniscient if plan.algorithm.synchronous else []
    return Script(
        adversaries,
        omniscient,
        faults.outages,
        faults.faulty_from,
        link_faults,
        faults.watched,
        faults.unannounced,
    )


def _goal(plan: Plan, decided: Decided) -> Goal:
    """What the coordinator knows about the problem."""
    scenario = plan.scenario
    problem = plan.problem
    keys = scenario.problem
    audit = problem.audit
    table = problem.table
    regularised = keys.l2 or keys.l1
    may_lack_minimum = table and table.may_lack_minimum and not regularised
    unknown = may_lack_minimum and not (audit.optimum or audit.no_minimum)
    return Goal(
        terms=problem.terms if audit.optimum else [],
        optimum=audit.optimum,
        dimension=problem.dimension,
        coordinates=problem.coordinates if table else None,
        units=problem.units,
        magnitude=problem.magnitude,
        curvature=problem.curvature,
        decided=decided,
        has_minimum=None if unknown else not audit.no_minimum,
        fastest=fastest_method(scenario, problem, plan.algorithm),
        predictor=table.predictor if table else None,
        test=table.test if table else None,
        score_every=keys.score_every,
        private=_private_parts(plan) if keys.is_private else None,
    )


def _private_parts(plan: Plan) -> PrivateParts:
    tables = [term for term in plan.problem.terms if isinstance(term, PrivateRows)]
    return PrivateParts(
        files=[table.name for table in tables],
        held=[list(shares) for shares in plan.design.assignment.shares],
        could_pool=plan.algorithm.exact and plan.scenario.problem.weighting is None,
    )


def _is_undefended(plan: Plan) -> bool:
    rules = [each.kind for key, each in plan.design.plugins.items() if key != "agreement"]
    return rules == ["mean"]


def _decided(plan: Plan, faults: Faults) -> Decided:
    scenario = plan.scenario
    problem = plan.problem
    keys = scenario.problem
    table = problem.table
    affected = (fault.agent or fault.sender for fault in faults.announced)
    decided = Decided(
        lockstep=plan.algorithm.lockstep,
        parts=len(problem.terms),
        tolerance=tolerance_of(scenario, problem, plan.algorithm),
        attacks=None if scenario.blind else faults.attacks(plan.graph),
        outages=list(dict.fromkeys(agent for agent in affected if agent is not None)),
    )
    if table is None:
        return decided
    encoding = table.predictor.encoding
    neural = table.predictor.model.neural
    return structs.replace(
        decided,
        data=display_name(Path(keys.data or "")),
        rows=table.rows,
        test_rows=len(table.test[1]) if table.test else None,
        target=encoding.target,
        loss=table.loss_name,
        model=neural.plugin.name if neural else None,
        split=None if keys.is_private else keys.split,
        batch=keys.batch,
        classes=encoding.classes,
        positive_class=table.predictor.positive_class,
        class_counts=table.class_counts,
    )
