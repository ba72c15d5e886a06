"""`byzopt check`."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from byzopt.cli import options
from byzopt.cli.output import hushed, say, say_facts, say_json, warn
from byzopt.cli.summary import number
from byzopt_model.errors import ScenarioError, counted, listed

if TYPE_CHECKING:
    from byzopt.api.checking import ScenarioCheck, TopologyCheck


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
@options.as_json
def check(
    file: Path,
    changes: tuple[str, ...],
    undirected: bool,
    sparsity: int,
    time_limit: float,
    counterexample: Path | None,
    as_json: bool,
) -> int:
    """Say whether a scenario (.toml) is solvable, or what a topology file tolerates."""
    from byzopt.api import checking
    from byzopt.api.progress import planning

    is_scenario = file.suffix.lower() == ".toml"
    if changes and not is_scenario:
        raise ScenarioError("a topology file has no keys", "Leave out --set.", file=file)
    with hushed(), planning():
        found = checking.check(
            options.scenario_of(file, changes) if is_scenario else file,
            undirected=undirected,
            sparsity=sparsity,
            time_limit=time_limit,
            counterexample=counterexample,
        )
    warn(found.notes)
    if counterexample and not found.counterexample:
        warn(["no counterexample was written: they are for failures of Condition 1"])
    if as_json:
        say_json(found)
    else:
        (_tell_scenario if is_scenario else _tell_topology)(found)
        if found.counterexample:
            say_facts([("attack", shlex.join(["byzopt", "run", found.counterexample, "--force"]))])
    holds = found.holds if is_scenario else any(most is not None for most in found.max_f.values())
    return 0 if holds else 1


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
    say_facts(("reason", reason) for reason in found.reasons if reason not in found.unmet)
    say_facts(("unmet", assumption) for assumption in found.unmet)


def _understood(found: "ScenarioCheck") -> Iterator[tuple[str, str]]:
    from byzopt_model.planning.assumptions import CASES

    yield "graph", _size(found)
    if found.rows is not None:
        yield "table", f"{counted(found.rows, 'row')}, target {found.target}"
        yield "columns", listed(found.coordinates[:-1], most=40) or "none"
    functions = f"{counted(found.functions, 'function')}, sp(A) = {found.sparsity}"
    yield "problem", f"{functions}; case {found.case}: {CASES[found.case]}"
    optimum = listed((number(value) for value in found.optimum[:10_000]), most=12)
    yield "optimum", optimum + ("" if found.unique else " (one of many)")
    protocol = f"{found.agreement} agreement, {found.decoder} decoder, " if found.agreement else ""
    yield "round", f"{protocol}{counted(found.hops, 'hop')} of at most {found.deadline_ms:g} ms"


def _tell_topology(found: "TopologyCheck") -> None:
    say_facts([("graph", _size(found))])
    for (algorithm, most), reason in zip(found.max_f.items(), found.reasons, strict=True):
        bound = "at least" if algorithm in found.undecided else "up to"
        say_facts([(algorithm, "no f" if most is None else f"{bound} f = {most}"), ("", reason)])


def _size(found: "ScenarioCheck | TopologyCheck") -> str:
    agents = counted(len(found.agents), "agent")
    return f"{agents} ({listed(found.agents, most=6)}), {counted(found.edges, 'directed edge')}"
