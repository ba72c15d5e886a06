"""`byzopt report`."""

from pathlib import Path

import click

from byzopt.cli import options
from byzopt.cli.output import echo, echo_json


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option(
    "--trace",
    is_flag=True,
    help="Draw a failed run's last round even if the replay runs its plugins or takes long.",
)
@options.as_json
def report(folder: Path, trace: bool, as_json: bool) -> int:
    """Write report.html for the run or the sweep in a folder."""
    from byzopt.report.write import write_report

    file = str(write_report(folder, trace))
    if as_json:
        echo_json({"report": file})
    else:
        echo(file)
    return 0
