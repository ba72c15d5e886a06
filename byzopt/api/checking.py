"""Says, without running, whether a scenario is solvable, or what a topology tolerates."""

from os import PathLike
from pathlib import Path
from typing import Any

from msgspec import Struct, structs

from byzopt.api.counterexample import write_counterexample
from byzopt.api.folders import Out
from byzopt.api.loading import load
from byzopt_deploy.casting import cast
from byzopt_model.codes import sparsity as sparsity_of
from byzopt_model.conditions.tolerance import largest_f
from byzopt_model.conditions.witness import Witness
from byzopt_model.errors import ScenarioError
from byzopt_model.files.topology import read_topology
from byzopt_model.graph import Graph
from byzopt_model.planning.graphs import build_graph
from byzopt_model.planning.plan import CHECK_LIMIT_S, CodedPlan, make_plan
from byzopt_model.scenario.schema import Scenario
from byzopt_model.scenario.tables import GraphTable
from byzopt_model.scenario.values import is_networkx, plain


class _Check(Struct, kw_only=True):
    agents: list[str]
    edges: int
    witness: dict[str, Any] | None
    """On a failure of Condition 1: who is `faulty`, and the one or two closed `groups`."""
    notes: list[str]
    counterexample: str | None = None


class ScenarioCheck(_Check, kw_only=True):
    holds: bool | None
    """None if Condition 1 was undecided in time."""
    reasons: list[str]
    unmet: list[str]
    """Assumptions that fail without stopping a run."""
    algorithm: str
    f: int
    functions: int
    case: int
    sparsity: int
    coordinates: list[str]
    optimum: list[float]
    unique: bool
    rows: int | None
    target: str | None
    agreement: str | None
    decoder: str | None
    hops: int
    deadline_ms: float


class TopologyCheck(_Check, kw_only=True):
    max_f: dict[str, int | None]
    """By algorithm. None where not even f = 0 works."""
    reasons: list[str]
    """Why one more does not work, for each algorithm."""
    undecided: list[str]
    """The algorithms for which `max_f` is only what was proven in time."""
    sparsity: int


def check(
    subject: Any,
    *,
    undirected: bool = False,
    sparsity: int = 1,
    time_limit: float = CHECK_LIMIT_S,
    counterexample: Out = None,
) -> Any:
    """Check a scenario (or its `.toml` file), or a topology (a file or a networkx graph).

    For a scenario, the result says whether it `holds`, with `reasons`. For a topology, it gives
    `max_f`, given `undirected` and `sparsity`. Condition 1 gets `time_limit` seconds. Where it
    fails, a scenario that shows the failure is written to the new file `counterexample`.
    """
    file = Path(subject) if isinstance(subject, str | PathLike) else None
    found: ScenarioCheck | TopologyCheck
    if isinstance(subject, Scenario) or (file and file.suffix.lower() == ".toml"):
        if undirected or sparsity != 1:
            remedy = "In a scenario, set graph.undirected or assignment.sparsity."
            raise ScenarioError("undirected and sparsity are for topology files", remedy, file=file)
        found, graph, f, witness = _check_scenario(load(subject), time_limit)
    else:
        graph = read_topology(file, undirected) if file else _graph_of(subject, undirected)
        found, f, witness = _check_topology(graph, sparsity, time_limit)
    if counterexample is None or witness is None:
        return found
    write_counterexample(Path(counterexample), graph, f, witness)
    return structs.replace(found, counterexample=str(counterexample))


def _check_scenario(
    scenario: Scenario, time_limit: float
) -> tuple[ScenarioCheck, Graph, int, Witness | None]:
    plan = make_plan(scenario, time_limit)
    roles, problem, algorithm = cast(plan), plan.problem, plan.algorithm
    coded, decision = (algorithm, None) if isinstance(algorithm, CodedPlan) else (None, algorithm)
    witness = decision.witness if decision else None
    holds = not roles.flaws and (decision.holds if decision else True)
    optimum = problem.optimum.nearest(problem.starts[0])
    found = ScenarioCheck(
        holds=holds,
        reasons=roles.unmet[:1] if holds is None else [str(flaw) for flaw in roles.flaws],
        unmet=roles.unmet,
        notes=roles.notes,
        algorithm=scenario.algorithm,
        f=scenario.f,
        agents=list(plan.graph.agents),
        edges=len(plan.graph.edges),
        functions=len(problem.terms),
        case=problem.case,
        sparsity=sparsity_of(plan.assignment),
        coordinates=problem.coordinates,
        optimum=((problem.units.outward(optimum) if problem.units else optimum) + 0.0).tolist(),
        unique=problem.optimum.unique,
        rows=problem.rows,
        target=problem.target,
        agreement=coded.broadcast.agreement if coded else None,
        decoder=coded.code.decoder if coded else None,
        hops=plan.timing.hops,
        deadline_ms=plan.timing.deadline_s * 1e3,
        witness=_named(witness, plan.graph),
    )
    return found, plan.graph, scenario.f, witness


def _check_topology(
    graph: Graph, sparsity: int, time_limit: float
) -> tuple[TopologyCheck, int, Witness | None]:
    if not 1 <= sparsity <= graph.n + 1:
        raise ScenarioError(f"sparsity {sparsity} is impossible", f"Give 1 to {graph.n}.")
    tolerances = largest_f(graph, sparsity, time_limit)
    trimmed = tolerances["trimmed"]
    found = TopologyCheck(
        agents=list(graph.agents),
        edges=len(graph.edges),
        max_f={name: each.most for name, each in tolerances.items()},
        reasons=[each.reason for each in tolerances.values()],
        undecided=[name for name, each in tolerances.items() if not each.decided],
        sparsity=sparsity,
        witness=_named(trimmed.witness, graph),
        notes=list(graph.notes),
    )
    return found, 0 if trimmed.most is None else trimmed.most + 1, trimmed.witness


def _graph_of(subject: object, undirected: bool) -> Graph:
    if not is_networkx(subject) or not (keys := plain(subject))["agents"]:
        remedy = "Give a scenario, a path, or a networkx graph with nodes."
        raise ScenarioError(f"this {type(subject).__name__} cannot be checked", remedy)
    return build_graph(GraphTable(**keys | {"undirected": undirected or keys["undirected"]}), 0)


def _named(witness: Witness | None, graph: Graph) -> dict[str, Any] | None:
    if witness is None:
        return None
    faulty, *groups = (
        [graph.agents[a] for a in some] for some in (witness.faulty, *witness.groups)
    )
    return {"faulty": faulty, "groups": groups}
