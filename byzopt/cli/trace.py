"""`byzopt trace`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from byzopt.cli import options
from byzopt.cli.output import echo, echo_json, stdout_to_stderr, warn
from byzopt_model.errors import ScenarioError

if TYPE_CHECKING:
    from byzopt.studies.traces.trace import Trace

_MOST_NUMBERS = 2_000_000
"""If a round's messages hold more, the JSON has only the start of each vector."""

_KEPT_COORDINATES = 8


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option("--round", type=int, required=True, metavar="N", help="The round to show.")
@click.option("--agent", metavar="NAME", help="Show only the messages from, to or through it.")
@click.option(
    "--attempt", type=int, metavar="N", help="Of a round that was retried. Default: the last."
)
@click.option("--svg", type=options.PATH, metavar="FILE", help="Also draw a sequence diagram.")
@options.as_json
def trace(
    folder: Path,
    round: int,
    agent: str | None,
    attempt: int | None,
    svg: Path | None,
    as_json: bool,
) -> int:
    """Show every message of one round of a recorded run."""
    from byzopt.studies.traces.text import lines_of
    from byzopt.studies.traces.trace import trace_round

    with stdout_to_stderr():
        traced = trace_round(folder, round, agent, attempt, progress=True)
    if svg:
        _draw(traced, svg)
    if as_json:
        echo_json(_as_json(traced, svg))
    else:
        for line in lines_of(traced):
            echo(_for_stdout(line.text), line.colour)
    if traced.doubt:
        warn([traced.doubt])
    return 0


def _draw(traced: "Trace", file: Path) -> None:
    from byzopt.report.sequence import diagram

    drawn = diagram(traced)
    try:
        file.write_text(f"{drawn}\n", encoding="utf-8")
    except OSError as error:
        cause = f"it cannot be written ({error.strerror})"
        raise ScenarioError(cause, "Choose another file with --svg.", file=file) from None


def _as_json(traced: "Trace", svg: Path | None) -> dict[str, object]:
    dimension = traced.bundle.goal.dimension
    vectors = sum(sum(map(bool, each.values)) for each in traced.shown if each.kind != "votes")
    abbreviated = dimension > _KEPT_COORDINATES and vectors * dimension > _MOST_NUMBERS
    return {
        "round": traced.round,
        "attempt": traced.attempt,
        "attempts": traced.attempts,
        "committed": traced.committed,
        "verified": not traced.doubt,
        "agents": traced.bundle.agents,
        "absent": traced.bundle.names_of(traced.absent),
        "notes": traced.notes,
        "dimension": dimension,
        "abbreviated": abbreviated,
        "svg": svg and str(svg),
        "messages": traced.messages(_KEPT_COORDINATES if abbreviated else None),
    }


def _for_stdout(text: str) -> str:
    """An arrow must not turn into a question mark, which has a meaning of its own here."""
    if sys.stdout.encoding.lower().startswith("utf"):
        return text
    return text.translate({ord("→"): ">", ord("›"): ">", ord("–"): "-", ord("…"): "~"})
