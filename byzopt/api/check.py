"""Checks whether a scenario is solvable, or how many faults a topology tolerates."""

from collections import Counter
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypedDict, Unpack, cast

from msgspec import Struct
from pydantic import ValidationError

from byzopt.api.folders import OutFolder
from byzopt.api.load import load
from byzopt_algorithms import ALGORITHMS
from byzopt_algorithms.planning import Refutation
from byzopt_algorithms.tolerance import largest_f
from byzopt_model.errors import ScenarioError, counted
from byzopt_model.faults import THE_COORDINATOR
from byzopt_model.limits import enforce_memory
from byzopt_model.network.graph import Graph
from byzopt_planner.advice import advise
from byzopt_planner.assessment import assess
from byzopt_planner.dry_run import THOROUGH
from byzopt_planner.faults import Faults
from byzopt_planner.graphs import build_graph
from byzopt_planner.plan import CHECK_LIMIT_S, make_plan
from byzopt_planner.problem import Problem
from byzopt_planner.scenario.graph import GraphTable
from byzopt_planner.scenario.schema import Scenario, changed
from byzopt_planner.scenario.toml import to_toml
from byzopt_planner.scenario.validation_errors import to_scenario_error
from byzopt_planner.scenario.values import is_networkx, to_plain

_TABLE_OF_KEY = {
    "format": "graph",
    "columns": "graph",
    "latency_unit": "network",
    "latency_column": "network",
}
_FILE_KEY_OF_TABLE = {
    "problem": "data",
    "graph": "file",
    "network": "latency",
    "assignment": "file",
}
_NETWORKX_EDGE_BYTES = 500


class _Check(Struct, kw_only=True):
    """The fields that scenario and topology checks share."""

    agents: list[str]
    edges: int
    witness: dict[str, Any] | None = None
    """On a failure of Condition 1: who is `faulty`, and the one or two closed `groups`."""
    notes: list[str]
    counterexample: str | None = None


class ScenarioCheck(_Check, kw_only=True):
    holds: bool | None
    """None if Condition 1 was not decided within the time limit."""
    reasons: list[str]
    unmet: list[str]
    """Assumptions that fail without stopping a run."""
    algorithm: str
    lockstep: bool
    f: int
    functions: int
    case: int | None
    sparsity: int
    coordinates: list[str]
    audited: bool
    """Whether `case`, `optimum` and `unique` are known. They are null if not."""
    optimum: list[float] | None
    unique: bool | None
    method: str
    rows: int | None
    target: str | None
    positive_class: str | None
    """Under a binary loss, the class that a positive weight makes more likely."""
    agreement: str | None
    decoder: str | None
    hops: int
    deadline_ms: float
    """If it is `adaptive`, that of the first round."""
    adaptive: bool
    optimistic_hops: int | None
    """The hops of a round that commits optimistically, if the scenario allows that."""
    advice: list[str]
    """Options that would make the run faster."""
    attacks: dict[str, str]
    """Each scripted adversary's kind, by agent."""
    announced: dict[str, int]
    unannounced: dict[str, int]
    """How many faults of each kind are scripted, or drawn by the nemesis."""


class TopologyCheck(_Check, kw_only=True):
    tolerates: dict[str, int | None]
    """The largest `f`, by algorithm. None where not even f = 0 works."""
    limits: dict[str, str]
    """Why f + 1 faults are not tolerated, by algorithm."""
    max_f: dict[str, int | None]
    reasons: list[str]
    """`max_f` and `reasons` are `tolerates` and `limits` for the paper's algorithms only."""
    undecided: list[str]
    """The algorithms for which `tolerates` is a lower bound, because the time limit passed."""
    sparsity: int


class FileKeys(TypedDict, total=False):
    format: str | None
    columns: Sequence[str | int] | None
    separator: str | None
    decimal: str | None
    header: bool | None
    latency_unit: str | None
    latency_column: str | int | None


def check(
    subject: object,
    *,
    undirected: bool = False,
    sparsity: int = 1,
    time_limit: float = CHECK_LIMIT_S,
    counterexample: OutFolder = None,
    **file_keys: Unpack[FileKeys],
) -> ScenarioCheck | TopologyCheck:
    """Check a scenario (or its `.toml` file), or a topology (a file or a networkx graph).

    For a scenario, the result says whether it `holds`, with `reasons`. For a topology, it gives
    `tolerates`, given `undirected` and `sparsity`. Condition 1 gets `time_limit` seconds. Where it
    fails, a scenario that shows the failure is written to the new file `counterexample`.

    `format`, `columns`, `separator`, `decimal`, `header`, `latency_unit` and `latency_column`
    specify how a file is read, as in a scenario.
    """
    file = Path(subject) if isinstance(subject, str | PathLike) else None
    result: ScenarioCheck | TopologyCheck
    if isinstance(subject, Scenario) or (file and file.suffix.lower() == ".toml"):
        if undirected or sparsity != 1:
            remedy = "In a scenario, set graph.undirected or assignment.sparsity."
            raise ScenarioError("undirected and sparsity are for topology files", remedy, file=file)
        scenario = _with_file_keys(load(file or cast(Scenario, subject)), file_keys)
        result, refutation = _check_scenario(scenario, time_limit)
    else:
        if file:
            graph = _graph_from_file(file, undirected, file_keys)
        else:
            graph = _graph_from_networkx(subject, undirected)
        result, refutation = _check_topology(graph, sparsity, time_limit)
    result.witness = refutation.witness if refutation else None
    if counterexample is not None and refutation:
        _write_counterexample(Path(counterexample), refutation)
        result.counterexample = str(counterexample)
    return result


def _check_scenario(
    scenario: Scenario, time_limit: float
) -> tuple[ScenarioCheck, Refutation | None]:
    plan = make_plan(scenario, time_limit, THOROUGH)
    assessment = assess(plan)
    faults = assessment.faults
    problem = plan.problem
    design = plan.design
    failures = [str(condition) for condition in assessment.failed_conditions]
    holds: bool | None = not failures
    if holds and not design.decided:
        holds = None
    unmet = list(assessment.unmet)
    if problem.audit.no_minimum:
        unmet.append("the problem has no minimum")
    optimum = problem.optimum
    table = problem.table
    result = ScenarioCheck(
        holds=holds,
        reasons=assessment.unmet[:1] if holds is None else failures,
        unmet=unmet,
        notes=[*assessment.notes, *_lasting_faults(scenario, faults)],
        algorithm=plan.algorithm.name,
        lockstep=plan.algorithm.lockstep,
        f=scenario.f,
        agents=list(plan.graph.agents),
        edges=plan.graph.whole.edge_count,
        functions=len(problem.terms),
        case=problem.case,
        sparsity=design.assignment.sparsity,
        coordinates=problem.coordinates,
        audited=optimum is not None,
        optimum=_nearest_optimum(problem),
        unique=optimum.unique if optimum else None,
        method=plan.steps.method,
        rows=table.rows if table else None,
        target=table.predictor.encoding.target if table else None,
        positive_class=table.predictor.positive_class if table else None,
        agreement=design.plugins["agreement"].name if "agreement" in design.plugins else None,
        decoder=design.choices.get("decoder"),
        hops=plan.timing.hops,
        deadline_ms=plan.timing.deadline_s * 1e3,
        adaptive=plan.adaptive,
        optimistic_hops=design.optimistic_hops if plan.optimistic else None,
        advice=list(advise(plan, assessment)),
        attacks=faults.attacks(plan.graph),
        announced=dict(Counter(fault.kind for fault in faults.announced)),
        unannounced=dict(Counter(fault.kind for fault in faults.unannounced)),
    )
    return result, design.refutation


def _lasting_faults(scenario: Scenario, faults: Faults) -> Iterator[str]:
    """A run may be meant to fail, so these are only notes."""
    patience_s = scenario.network.patience_s
    patience = f"network.patience_s ({patience_s:g} s)"
    lasting = [fault for fault in faults.unannounced if fault.effect_s >= patience_s]
    if any(fault.stops_process and fault.member == THE_COORDINATOR for fault in lasting):
        yield f"the coordinator is killed, or stopped for {patience} or more: the run then fails"
    elif count := sum(fault.kind != "kill" for fault in lasting):
        yield (
            f"{counted(count, 'unannounced fault')} will not heal within {patience}: "
            "the run fails unless rounds commit meanwhile"
        )


def _nearest_optimum(problem: Problem) -> list[float] | None:
    if problem.optimum is None:
        return None
    point = problem.optimum.nearest(problem.starts[0])
    if problem.units:
        point = problem.units.to_table_units(point)
    return list((point + 0.0).tolist())  # adding 0.0 turns -0.0 into 0.0


def _check_topology(
    graph: Graph, sparsity: int, time_limit: float
) -> tuple[TopologyCheck, Refutation | None]:
    if not 1 <= sparsity <= graph.n + 1:
        raise ScenarioError(f"sparsity {sparsity} is impossible", f"Give 1 to {graph.n}.")
    tolerances = largest_f(graph, sparsity, time_limit)
    obstacles = {name: each.obstacle for name, each in tolerances.items()}
    from_paper = {name: each for name, each in tolerances.items() if ALGORITHMS[name].from_paper}
    result = TopologyCheck(
        agents=list(graph.agents),
        edges=len(graph.edges),
        tolerates={name: each.max_f for name, each in tolerances.items()},
        limits={name: each.reason for name, each in obstacles.items()},
        max_f={name: each.max_f for name, each in from_paper.items()},
        reasons=[obstacles[name].reason for name in from_paper],
        undecided=[name for name, each in obstacles.items() if not each.decided],
        sparsity=sparsity,
        notes=list(graph.notes),
    )
    refutations = (each.refutation for each in obstacles.values() if each.refutation)
    return result, next(refutations, None)


def _graph_from_networkx(subject: object, undirected: bool) -> Graph:
    keys: Any = {}
    if is_networkx(subject):
        edges = cast(Any, subject).number_of_edges()
        work = f"converting {counted(edges, 'edge')} from networkx"
        enforce_memory(edges * _NETWORKX_EDGE_BYTES, work, "Save them as an edge list.")
        keys = to_plain(subject)
    if not keys.get("agents"):
        remedy = "Give a scenario, a path, or a networkx graph with nodes."
        raise ScenarioError(f"this {type(subject).__name__} cannot be checked", remedy)
    return build_graph(GraphTable(**keys | {"undirected": undirected or keys["undirected"]}), 0)


def _write_counterexample(file: Path, refutation: Refutation) -> None:
    text = to_toml(Scenario(**refutation.scenario()))
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("x", encoding="utf-8") as new:
            new.write(f"# {refutation.why}\n# Run it with --force.\n\n{text}")
    except OSError as error:
        cause = f"it cannot be written ({error.strerror})"
        raise ScenarioError(cause, "Name a new file for the counterexample.", file=file) from None


def _with_file_keys(scenario: Scenario, options: FileKeys) -> Scenario:
    """An option that fits several tables is applied to the first of them that names a file."""
    with_files = [
        name for name, key in _FILE_KEY_OF_TABLE.items() if getattr(getattr(scenario, name), key)
    ]
    changes = {}
    for key, value in _given_options(options).items():
        table = _TABLE_OF_KEY.get(key) or next(iter(with_files), "")
        if table not in with_files:
            raise ScenarioError(f"the scenario names no file that {key} is for", "Leave it out.")
        changes[f"{table}.{key}"] = value
    return changed(scenario, changes) if changes else scenario


def _graph_from_file(file: Path, undirected: bool, options: FileKeys) -> Graph:
    given = _given_options(options)
    for key in given:
        if _TABLE_OF_KEY.get(key) == "network":
            remedy = "Check a scenario that names the file in network.latency."
            raise ScenarioError(f"{key} is not for topology files", remedy, file=file)
    try:
        table = GraphTable(file=str(file), undirected=bool(undirected), **to_plain(given))
    except ValidationError as error:
        raise to_scenario_error(error, GraphTable) from None
    return build_graph(table, 0)


def _given_options(options: FileKeys) -> dict[str, Any]:
    for key in options:
        if key not in FileKeys.__annotations__:
            raise TypeError(f"check() got an unexpected keyword argument {key!r}")
    return {key: value for key, value in options.items() if value is not None}
