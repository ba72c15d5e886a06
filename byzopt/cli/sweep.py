"""`byzopt sweep`."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from byzopt.cli import options
from byzopt.cli.output import echo, echo_facts, echo_json, echo_table, stdout_to_stderr, warn
from byzopt_model.errors import ScenarioError, counted

if TYPE_CHECKING:
    from byzopt.studies.sweeps.sweep import Sweep

_SUCCESSFUL = {"solved", "finished"}
_ROWS_SHOWN = 40
_REASONS_SHOWN = 5

# A quote within a word, as in O'Hare, does not start a string.
_TOKEN = re.compile(r"""(?<!\w)"(?:\\.|[^"\\])*"|(?<!\w)'[^']*'|.""", re.DOTALL)


@click.command()
@click.argument("scenario", type=options.PATH)
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="KEY=A,B,C",
    help="A scenario key and the values to try. Repeat it for more keys.",
)
@options.runtime("sim")
@options.changes
@options.out
@options.as_json
@options.force
@options.resume
def sweep(
    scenario: Path,
    vary: tuple[str, ...],
    runtime: str,
    changes: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    force: bool,
    resume: bool,
) -> int:
    """Run every combination of the --vary options, and plot the results.

    Exit status: 0 if every run was solved or finished, 3 if every run failed, else 1.
    """
    from byzopt.studies.sweeps import sweep as api

    loaded = options.scenario_of(scenario, changes)
    varied = parse_vary(vary)
    with options.folder_for(out, f"{scenario.stem}-sweep", resume) as folder, stdout_to_stderr():
        try:
            result = api.sweep(
                loaded,
                varied,
                runtime=runtime,
                out=folder,
                force=force,
                resume=resume,
                progress=True,
            )
        except api.Interrupted as interrupt:
            result = interrupt.sweep
    _print_sweep(result, list(varied), folder, as_json)
    if len(result.rows) < result.runs:
        return 130
    verdicts = {row["verdict"] for row in result.rows}
    if verdicts <= _SUCCESSFUL:
        return 0
    return 3 if verdicts == {"failed"} else 1


def parse_vary(settings: Sequence[str]) -> dict[str, list[Any]]:
    from byzopt_planner.scenario.keys import parse_value

    varied: dict[str, list[Any]] = {}
    for setting in settings:
        key, values = options.split_setting(setting, "--vary")
        if key in varied:
            raise ScenarioError(f"{key} is varied twice", "List all its values at once.", "--vary")
        varied[key] = [
            parse_value(text) for text in _split(values, f"--vary {key}") if text.strip()
        ]
    return varied


def _split(values: str, place: str) -> Iterator[str]:
    """Split at the commas that are outside brackets and quotes."""
    depth = start = 0
    for token in _TOKEN.finditer(values):
        if token[0] in "[{":
            depth += 1
        elif token[0] in "]}":
            depth -= 1
        elif token[0] == "," and not depth:
            yield values[start : token.start()]
            start = token.end()
    if depth:
        raise ScenarioError("its brackets do not match", "Close each, or quote the value.", place)
    yield values[start:]


def _print_sweep(result: "Sweep", keys: list[str], folder: Path, as_json: bool) -> None:
    from byzopt.report.formatting import format_value, verdict_summary
    from byzopt.report.write import REPORT
    from byzopt.studies.sweeps.folder import FORMAT, TABLE
    from byzopt.studies.sweeps.row import summary_columns

    rows = result.rows
    _warn_grouped([(row["verdict"], row["reason"] or row["unmet"]) for row in rows], folder / TABLE)
    # An adversary that crashed leaves its run solved, so the notes of such runs come first.
    lost_first = sorted(rows, key=lambda row: not row["lost"])
    _warn_grouped([(row["verdict"], row["notes"]) for row in lost_first], folder / TABLE)
    if as_json:
        echo_json({"format": FORMAT, "runs": result.runs, "rows": rows, "folder": str(folder)})
        return
    solved = sum(row["verdict"] in _SUCCESSFUL for row in rows)
    echo(verdict_summary(rows, result.runs), "green" if solved == result.runs else "yellow")
    echo()
    columns = summary_columns(rows)
    table = [
        [
            *(format_value(row[key]) for key in keys),
            row["verdict"],
            *(format_value(row[column], 4) for column in columns),
        ]
        for row in rows[:_ROWS_SHOWN]
    ]
    echo_table([*keys, "verdict", *columns], table)
    if len(rows) > _ROWS_SHOWN:
        echo(f"and {len(rows) - _ROWS_SHOWN:,} more")
    echo()
    echo_facts([("table", str(folder / TABLE)), ("report", str(folder / REPORT))])


def _warn_grouped(remarks: list[tuple[str, str]], table: Path) -> None:
    """Warn once for each distinct pair of a run's verdict and a message about that run."""
    counts = Counter(remarks).items()
    warnings = [f"{counted(n, 'run')} {verdict}: {text}" for (verdict, text), n in counts if text]
    more = len(warnings) - _REASONS_SHOWN
    if more > 0:
        warnings[_REASONS_SHOWN:] = [f"and {more:,} more in {table}"]
    warn(warnings)
