"""`byzopt check`."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from byzopt.cli import options
from byzopt.cli.output import hushed, say, say_facts, say_json, warn
from byzopt.report.formatting import number
from byzopt_model.errors import ScenarioError, counted, listed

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
    help='Past this, Condition 1 is "undecided". Default 30.',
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
    help="An edge list's ends, by title or number from 1.",
)
@click.option("--separator", metavar="SIGN", help='Between cells: a sign, "tab" or "space".')
@click.option("--decimal", metavar="SIGN", help='The decimal mark: "." or ",".')
@click.option("--header/--no-header", default=None, help="Whether the first row holds titles.")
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

    In a scenario, --separator, --decimal and --header are for its table, or else its topology
    file, or else its latencies.
    """
    from byzopt.api import check as api
    from byzopt.api.progress import planning

    is_scenario = file.suffix.lower() == ".toml"
    if changes and not is_scenario:
        raise ScenarioError("a topology file has no keys", "Leave out --set.", file=file)
    with hushed(), planning():
        found = api.check(
            options.scenario_of(file, changes) if is_scenario else file,
            undirected=undirected,
            sparsity=sparsity,
            time_limit=time_limit,
            counterexample=counterexample,
            columns=(columns[0].split(",") if len(columns) == 1 else columns) or None,
            **file_keys,
        )
    warn(found.notes)
    if counterexample and not found.counterexample:
        warn(["no counterexample was written: they are for failures of Condition 1"])
    if as_json:
        say_json(found)
    else:
        if isinstance(found, api.ScenarioCheck):
            _tell_scenario(found)
        else:
            _tell_topology(found)
        if found.counterexample:
            say_facts([("attack", shlex.join(["byzopt", "run", found.counterexample, "--force"]))])
    if isinstance(found, api.ScenarioCheck):
        return 0 if found.holds else 1
    return 0 if any(most is not None for most in found.max_f.values()) else 1


def _tell_scenario(found: "ScenarioCheck") -> None:
    subject = f"{found.algorithm} at f = {found.f}"
    if found.holds is None:
        say(f"undecided: {subject}; raise --time-limit", "yellow")
    elif not found.holds:
        say(f"fails: {subject} cannot be guaranteed", "red")
    elif found.unmet:
        say(f"holds: the network carries {subject}, but no optimum is promised", "yellow")
    else:
        say(f"holds: {subject} is solvable", "green")
    say()
    say_facts(_understood(found))
    if found.holds is not None:  # the reason for an undecided check is among the unmet
        say_facts(("reason", reason) for reason in found.reasons)
    say_facts(("unmet", assumption) for assumption in found.unmet)


def _understood(found: "ScenarioCheck") -> Iterator[tuple[str, str]]:
    from byzopt_algorithms import ALGORITHMS

    yield "graph", _size(found)
    if found.rows is not None:
        yield "table", f"{counted(found.rows, 'row')}, target {found.target}"
    if found.rows is not None and found.coordinates:
        # A softmax has an intercept for each class, and lists it with the rest.
        single = found.coordinates[-1] == "intercept"
        yield "columns", listed(found.coordinates[: -1 if single else None], most=40)
    problem = counted(found.functions, "function" if found.rows is None else "part")
    if not ALGORITHMS[found.algorithm].lockstep:  # only there does the outcome depend on these
        problem += f", sp(A) = {found.sparsity}"
        problem += f"; case {found.case}: {_CASES[found.case]}" if found.case else ""
    yield "problem", problem
    if found.optimum is None:
        yield "optimum", "not known: there is no audit"
    else:
        optimum = listed((number(value) for value in found.optimum[:10_000]), most=12)
        yield "optimum", optimum + ("" if found.unique else " (one of many)")
    yield "method", found.method
    choices = {"agreement": found.agreement, "decoder": found.decoder}
    protocol = "".join(f"{choice} {key}, " for key, choice in choices.items() if choice)
    timed = ALGORITHMS[found.algorithm].synchronous
    deadline = f" of at most {found.deadline_ms:g} ms" if timed else ", with no deadline"
    yield "round", f"{protocol}{counted(found.hops, 'hop')}{deadline}"


def _tell_topology(found: "TopologyCheck") -> None:
    say_facts([("graph", _size(found))])
    for algorithm, most in found.tolerates.items():
        reason = found.limits[algorithm]
        bound = "at least" if algorithm in found.undecided else "up to"
        say_facts([(algorithm, "no f" if most is None else f"{bound} f = {most}"), ("", reason)])


def _size(found: "ScenarioCheck | TopologyCheck") -> str:
    agents = counted(len(found.agents), "agent")
    return f"{agents} ({listed(found.agents, most=6)}), {counted(found.edges, 'directed edge')}"
