"""`byzopt report`."""

from pathlib import Path

import click

from byzopt.cli import options
from byzopt.cli.output import echo, echo_json

figures_option = click.option(
    "--figures",
    type=click.Choice(["svg", "pdf"], case_sensitive=False),
    help="Also write each plot to figures/, at the size of a paper's column or page.",
)


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option(
    "--trace",
    is_flag=True,
    help="Draw a failed run's last round even if the replay runs its plugins or takes long.",
)
@figures_option
@options.as_json
def report(folder: Path, trace: bool, figures: str | None, as_json: bool) -> int:
    """Write report.html for the run or the sweep in a folder, and a sweep's summary.csv."""
    from byzopt.api.folders import MANIFEST
    from byzopt.report.figure_folder import figure_paths
    from byzopt.report.write import write_report
    from byzopt.studies.sweeps.folder import read_sweep
    from byzopt.studies.sweeps.tables import tables_of, write_tables

    files = {"report": str(write_report(folder, trace, figures))}
    if (folder / MANIFEST).is_file():
        manifest, runs = read_sweep(folder)
        tables = tables_of(manifest.planned_rows(runs), list(manifest.vary))
        files |= {file.stem: str(file) for file in write_tables(folder, tables)}
    drawn = list(map(str, figure_paths(folder)))
    if as_json:
        echo_json(files | {"figures": drawn} if figures or drawn else files)
    else:
        # Scripts open what the command prints, so without --figures that is only the report.
        for file in [files["report"], *(drawn if figures else [])]:
            echo(file)
    return 0
