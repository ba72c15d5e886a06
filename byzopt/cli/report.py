"""`byzopt report`."""

from pathlib import Path

import click

from byzopt.cli import options
from byzopt.cli.output import echo, echo_json


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@options.as_json
def report(folder: Path, as_json: bool) -> int:
    """Write report.html for the run or the sweep in a folder."""
    from byzopt.report.write import write_report

    file = str(write_report(folder))
    if as_json:
        echo_json({"report": file})
    else:
        echo(file)
    return 0
