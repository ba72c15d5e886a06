"""`byzopt sweep`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from byzopt.cli import options
from byzopt.cli.output import echo, echo_facts, echo_json, echo_table, stdout_to_stderr, warn
from byzopt.cli.report import figures_option
from byzopt.cli.vary import check_settings, parse_vary
from byzopt_model.errors import counted

if TYPE_CHECKING:
    from byzopt.report.page import HtmlTable
    from byzopt.studies.sweeps.sweep import Sweep

_SUCCESSFUL = {"solved", "finished"}
_ROWS_SHOWN = 40
_REASONS_SHOWN = 5


@click.command()
@click.argument("scenario", type=options.PATH)
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="KEY=A,B,C",
    help="A scenario key and the values to try, as in seed=0..29. Repeat it for more keys. "
    "Keys joined by + vary together, as in f+graph.n=[1,4],[2,7].",
)
@options.runtime("sim")
@options.changes
@options.out
@options.as_json
@options.force
@options.resume
@figures_option
def sweep(
    scenario: Path,
    vary: tuple[str, ...],
    runtime: str,
    changes: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    force: bool,
    resume: bool,
    figures: str | None,
) -> int:
    """Run every combination of the --vary options, and plot the results.

    Exit status: 0 if every run was solved or finished, 3 if every run failed, else 1.
    """
    from byzopt.api.folders import MANIFEST
    from byzopt.studies.sweeps import sweep as api

    loaded = options.scenario_of(scenario, changes)
    varied = parse_vary(vary)
    if not (resume and out and (out / MANIFEST).exists()):  # an earlier release may have begun it
        check_settings(changes, varied)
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
                figures=figures,
            )
        except api.Interrupted as interrupt:
            result = interrupt.sweep
    _print_sweep(result, folder, as_json)
    if len(result.rows) < result.runs:
        return 130
    verdicts = {row["verdict"] for row in result.rows}
    if verdicts <= _SUCCESSFUL:
        return 0
    return 3 if verdicts == {"failed"} else 1


def _print_sweep(result: "Sweep", folder: Path, as_json: bool) -> None:
    from byzopt.report.figure_folder import FIGURES, figure_paths
    from byzopt.report.formatting import verdict_summary
    from byzopt.report.write import REPORT
    from byzopt.studies.sweeps.folder import FORMAT, TABLE
    from byzopt.studies.sweeps.tables import SUMMARY, WORST

    rows = result.rows
    _warn_grouped([(row["verdict"], row["reason"] or row["unmet"]) for row in rows], folder / TABLE)
    # An adversary that crashed leaves its run solved, so the notes of such runs come first.
    lost_first = sorted(rows, key=lambda row: not row["lost"])
    _warn_grouped([(row["verdict"], row["notes"]) for row in lost_first], folder / TABLE)
    figures = list(map(str, figure_paths(folder)))
    if as_json:
        tables = {"rows": rows, "summary": result.summary, "worst": result.worst}
        files = {"folder": str(folder), "figures": figures}
        echo_json({"format": FORMAT, "runs": result.runs, **tables, **files})
        return
    solved = sum(row["verdict"] in _SUCCESSFUL for row in rows)
    echo(verdict_summary(rows, result.runs), "green" if solved == result.runs else "yellow")
    echo()
    _print_tables(result, folder)
    names = {"table": TABLE, "summary": SUMMARY}
    if result.worst:
        names["worst"] = WORST
    names["report"] = REPORT
    if figures:
        names["figures"] = FIGURES
    echo_facts((label, str(folder / name)) for label, name in names.items())


def _print_tables(result: "Sweep", folder: Path) -> None:
    """The summary if seeds vary, and else the runs. Then the worst attacks."""
    from byzopt.api.folders import MANIFEST
    from byzopt.report.labels import Labels
    from byzopt.report.sweep_tables import SweepTables
    from byzopt.studies.sweeps.folder import read_manifest
    from byzopt.studies.sweeps.keys import is_seed

    manifest = read_manifest(folder / MANIFEST)
    text = SweepTables(result.rows, list(manifest.vary), Labels(manifest))
    if any(is_seed(key) and len(set(values)) > 1 for key, values in manifest.vary.items()):
        tables = [(each, result.summary) for each in text.summary(result.summary[:_ROWS_SHOWN])]
    else:
        tables = [(each, result.rows) for each in text.runs(result.rows[:_ROWS_SHOWN])]
    for table, rows in tables:
        _print_table(table, len(rows))
    if result.worst:
        echo("The worst attack:")
        tables.append((text.worst(result.worst[:_ROWS_SHOWN]), result.worst))
        _print_table(tables[-1][0], len(result.worst))
    if notes := dict.fromkeys(note for table, _ in tables for note in table.caption.splitlines()):
        for note in notes:
            echo(note)
        echo()


def _print_table(table: "HtmlTable", rows: int) -> None:
    echo_table(table.columns, table.rows)
    if rows > _ROWS_SHOWN:
        echo(f"and {rows - _ROWS_SHOWN:,} more")
    echo()


def _warn_grouped(remarks: list[tuple[str, str]], table: Path) -> None:
    """Warn once for each distinct pair of a run's verdict and a message about that run."""
    counts = Counter(remarks).items()
    warnings = [f"{counted(n, 'run')} {verdict}: {text}" for (verdict, text), n in counts if text]
    more = len(warnings) - _REASONS_SHOWN
    if more > 0:
        warnings[_REASONS_SHOWN:] = [f"and {more:,} more in {table}"]
    warn(warnings)
