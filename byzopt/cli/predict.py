"""`byzopt predict`."""

import math
import sys
from pathlib import Path

import click

from byzopt.cli import options
from byzopt.cli.output import hushed, warn


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.argument("file", type=options.PATH)
@click.option("--probabilities", is_flag=True, help="Add a column for each class.")
def predict(folder: Path, file: Path, probabilities: bool) -> int:
    """Predict each row of a table with the fit in a run's folder, as CSV."""
    from byzopt.api.predict import no_fit, stored_fit
    from byzopt_formats.runs import layout
    from byzopt_formats.runs.storage import csv_lines

    verdict = layout.read_result(folder).verdict
    with hushed():
        if (fit := stored_fit(folder)) is None:
            raise no_fit(folder)
        found = fit.predict(file, probabilities)
    if verdict not in ("solved", "finished"):
        warn([f"the run ended {verdict}, so this is not the fit that it was after"])
    warn(found.notes)
    titles, numbers = ["prediction"], found.expected.reshape(len(found.expected), -1).tolist()
    rows: list[list[object]] = [[None if math.isnan(x) else x for x in row] for row in numbers]
    if found.classes:
        titles += found.classes * probabilities
        rows = [
            [label, *row * probabilities] for label, row in zip(found.labels(), rows, strict=True)
        ]
    sys.stdout.buffer.write(csv_lines([titles, *rows]))
    return 0
