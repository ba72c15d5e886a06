"""`byzopt sweep`."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from byzopt.cli import options
from byzopt.cli.output import hushed, say, say_facts, say_json, say_table, warn
from byzopt_model.errors import ScenarioError, counted

if TYPE_CHECKING:
    from byzopt.studies.sweeps.sweep import Sweep

_GOOD = {"solved", "finished"}
_ROWS_SHOWN = 40
_REASONS_SHOWN = 5

# A quote within a word, as in O'Hare, opens nothing.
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

    loaded, varied = options.scenario_of(scenario, changes), parse_vary(vary)
    with options.folder_for(out, f"{scenario.stem}-sweep", resume) as folder, hushed():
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
    _announce(result, list(varied), folder, as_json)
    if len(result.rows) < result.runs:
        return 130
    verdicts = {row["verdict"] for row in result.rows}
    return 0 if verdicts <= _GOOD else 3 if verdicts == {"failed"} else 1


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
    """At the commas that are outside brackets and quotes."""
    depth = start = 0
    for token in _TOKEN.finditer(values):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if token[0] == "," and not depth:
            yield values[start : token.start()]
            start = token.end()
    if depth:
        raise ScenarioError("its brackets do not match", "Close each, or quote the value.", place)
    yield values[start:]


def _announce(result: "Sweep", keys: list[str], folder: Path, as_json: bool) -> None:
    from byzopt.report.formatting import shown, tally
    from byzopt.report.write import REPORT
    from byzopt.studies.sweeps.folder import FORMAT, TABLE
    from byzopt.studies.sweeps.row import telling_columns

    rows = result.rows
    _warn_of([(row["verdict"], row["reason"] or row["unmet"]) for row in rows], folder / TABLE)
    # An adversary that crashed leaves its run solved, so the notes of such runs come first.
    lost_first = sorted(rows, key=lambda row: not row["lost"])
    _warn_of([(row["verdict"], row["notes"]) for row in lost_first], folder / TABLE)
    if as_json:
        say_json({"format": FORMAT, "runs": result.runs, "rows": rows, "folder": str(folder)})
        return
    solved = sum(row["verdict"] in _GOOD for row in rows)
    say(tally(rows, result.runs), "green" if solved == result.runs else "yellow")
    say()
    figures = telling_columns(rows)
    table = [
        [
            *(shown(row[key]) for key in keys),
            row["verdict"],
            *(shown(row[at], 4) for at in figures),
        ]
        for row in rows[:_ROWS_SHOWN]
    ]
    say_table([*keys, "verdict", *figures], table)
    if len(rows) > _ROWS_SHOWN:
        say(f"and {len(rows) - _ROWS_SHOWN:,} more")
    say()
    say_facts([("table", str(folder / TABLE)), ("report", str(folder / REPORT))])


def _warn_of(remarks: list[tuple[str, str]], table: Path) -> None:
    """Each remark is a run's verdict, and what there is to say of that run."""
    counts = Counter(remarks).items()
    warnings = [f"{counted(n, 'run')} {verdict}: {text}" for (verdict, text), n in counts if text]
    if (more := len(warnings) - _REASONS_SHOWN) > 0:
        warnings[_REASONS_SHOWN:] = [f"and {more:,} more in {table}"]
    warn(warnings)
