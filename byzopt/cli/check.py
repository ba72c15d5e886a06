"""`byzopt check`."""

import shlex
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from byzopt.cli import options
from byzopt.cli.output import echo, echo_facts, echo_json, stdout_to_stderr, warn
from byzopt.cli.summary import fault_facts
from byzopt.report.formatting import number
from byzopt_model.errors import ScenarioError, counted, listed, named_agents

if TYPE_CHECKING:
    from byzopt.api.check import ScenarioCheck, TopologyCheck

_CASES = {
    1: "all functions have the same single optimum",
    2: "the functions' optima intersect",
    3: "the functions share no optimum",
}


@click.command()
@click.argument("file", type=options.PATH)
@options.changes
@click.option("--undirected", is_flag=True, help="Topology: make every edge two-way.")
@click.option("--sparsity", default=1, metavar="S", help="Topology: assume sp(A) = S. Default 1.")
@click.option(
    "--time-limit",
    type=click.FloatRange(0),
    default=30.0,
    metavar="SECONDS",
    help='Time limit for Condition 1, after which it is "undecided". Default 30.',
)
@click.option(
    "--counterexample",
    type=options.PATH,
    metavar="FILE",
    help="Where Condition 1 fails, write a scenario that shows it under --force.",
)
@click.option("--format", metavar="NAME", help="The topology's format: edges, matrix, gml, ...")
@click.option(
    "--columns",
    metavar="FROM,TO",
    multiple=True,
    help="An edge list's source and target columns, by name or by number from 1.",
)
@options.reading
@click.option("--latency-unit", metavar="UNIT", help="Scenario: s, ms, us or ns.")
@click.option("--latency-column", metavar="COLUMN", help="Scenario: the column of latencies.")
@options.as_json
def check(
    file: Path,
    changes: tuple[str, ...],
    undirected: bool,
    sparsity: int,
    time_limit: float,
    counterexample: Path | None,
    as_json: bool,
    columns: tuple[str, ...],
    **file_keys: Any,
) -> int:
    """Say whether a scenario (.toml) is solvable, or what a topology file tolerates.

    For a scenario, --separator, --decimal and --header apply to the first file that it has: its
    table, its topology or its latencies.
    """
    from byzopt.api import check as api
    from byzopt.api.progress import planning

    is_scenario = file.suffix.lower() == ".toml"
    if changes and not is_scenario:
        raise ScenarioError("a topology file has no keys", "Leave out --set.", file=file)
    with stdout_to_stderr(), planning():
        result = api.check(
            options.scenario_of(file, changes) if is_scenario else file,
            undirected=undirected,
            sparsity=sparsity,
            time_limit=time_limit,
            counterexample=counterexample,
            columns=options.columns_in(columns) or None,
            **file_keys,
        )
    warn(result.notes)
    if counterexample and not result.counterexample:
        warn(["no counterexample was written: one exists only if Condition 1 fails"])
    if as_json:
        echo_json(result)
    else:
        if isinstance(result, api.ScenarioCheck):
            _print_scenario(result)
        else:
            _print_topology(result)
        if result.counterexample:
            command = shlex.join(["byzopt", "run", result.counterexample, "--force"])
            echo_facts([("attack", command)])
    if isinstance(result, api.ScenarioCheck):
        return 0 if result.holds else 1
    return 0 if any(max_f is not None for max_f in result.max_f.values()) else 1


def _print_scenario(result: "ScenarioCheck") -> None:
    from byzopt_planner import ideal

    subject = f"{result.algorithm} at f = {result.f}"
    if result.holds is None:
        echo(f"undecided: {subject}; raise --time-limit", "yellow")
    elif not result.holds:
        echo(f"fails: {subject} cannot be guaranteed", "red")
    elif result.unmet == [ideal.ASSUMPTION]:
        echo(f"holds: {subject} is solvable, given a trusted broadcast", "green")
    elif result.unmet:
        echo(f"holds: the network supports {subject}, but no optimum is guaranteed", "yellow")
    else:
        echo(f"holds: {subject} is solvable", "green")
    echo()
    echo_facts(_scenario_facts(result))
    if result.holds is not None:  # the reason for an undecided check is printed under "unmet"
        echo_facts(("reason", reason) for reason in result.reasons)
    echo_facts(("unmet", assumption) for assumption in result.unmet)
    echo_facts(("faster", option) for option in result.advice)


def _scenario_facts(result: "ScenarioCheck") -> Iterator[tuple[str, str]]:
    from byzopt_algorithms import traits_named

    algorithm = traits_named(result.algorithm, result.lockstep)
    yield "graph", _graph_summary(result)
    if result.rows is not None:
        yield "table", f"{counted(result.rows, 'row')}, target {result.target}"
    if result.rows is not None and result.coordinates:
        # A softmax has an intercept for each class, and lists it with the rest.
        has_one_intercept = result.coordinates[-1] == "intercept"
        columns = result.coordinates[:-1] if has_one_intercept else result.coordinates
        yield "columns", listed(columns, most=40)
    problem = counted(result.functions, "function" if result.rows is None else "part")
    if not algorithm.lockstep:  # otherwise sp(A) and the case are irrelevant
        problem += f", sp(A) = {result.sparsity}"
        if result.case:
            problem += f"; case {result.case}: {_CASES[result.case]}"
    yield "problem", problem
    if result.optimum is None:
        yield "optimum", "not known: there is no audit"
    else:
        optimum = listed((number(value) for value in result.optimum[:10_000]), most=12)
        yield "optimum", optimum + ("" if result.unique else " (one of many)")
    if result.positive_class is not None:
        yield "class", f"the weights are for {result.positive_class!r}"
    if not algorithm.custom:
        yield "method", result.method
    choices = {"agreement": result.agreement, "decoder": result.decoder}
    protocol = "".join(f"{choice} {key}, " for key, choice in choices.items() if choice)
    timed = algorithm.synchronous
    deadline = f" of at most {result.deadline_ms:g} ms" if timed else ", with no deadline"
    if result.adaptive:
        deadline = f" with an adaptive deadline, at first {result.deadline_ms:g} ms"
    fewer = f"; {result.optimistic_hops} if nobody equivocates" if result.optimistic_hops else ""
    yield "round", f"{protocol}{counted(result.hops, 'hop')}{deadline}{fewer}"
    by_kind = defaultdict(list)
    for agent, kind in result.attacks.items():
        by_kind[kind].append(agent)
    for kind, agents in by_kind.items():
        yield "attack", f"{kind} by {named_agents(agents)}"
    yield from fault_facts("announced", result.announced)
    yield from fault_facts("unannounced", result.unannounced)


def _print_topology(result: "TopologyCheck") -> None:
    echo_facts([("graph", _graph_summary(result))])
    for algorithm, max_f in result.tolerates.items():
        reason = result.limits[algorithm]
        bound = "at least" if algorithm in result.undecided else "up to"
        echo_facts([(algorithm, "no f" if max_f is None else f"{bound} f = {max_f}"), ("", reason)])


def _graph_summary(result: "ScenarioCheck | TopologyCheck") -> str:
    agents = counted(len(result.agents), "agent")
    return f"{agents} ({listed(result.agents, most=6)}), {counted(result.edges, 'directed edge')}"
