"""`byzopt predict`."""

import math
import sys
from pathlib import Path
from typing import Any

import click

from byzopt.cli import options
from byzopt.cli.output import stdout_to_stderr, warn


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.argument("file", type=options.PATH)
@click.option("--probabilities", is_flag=True, help="Add a column for each class.")
@options.reading
def predict(folder: Path, file: Path, probabilities: bool, **reading: Any) -> int:
    """Predict each row of a table with the fit in a run folder, as CSV.

    The table is read as the training table was, unless it or an option shows another notation.
    """
    from byzopt.api.predict import no_fit, stored_fit
    from byzopt_formats.runs import layout
    from byzopt_formats.runs.storage import csv_lines

    verdict = layout.read_result(folder).verdict
    with stdout_to_stderr():
        fit = stored_fit(folder)
        if fit is None:
            raise no_fit(folder)
        predictions = fit.predict(file, probabilities, options.read_options(reading))
    if verdict not in ("solved", "finished"):
        warn([f"the run ended {verdict}, so the fit may not have converged"])
    warn(predictions.notes)
    header = ["prediction"]
    numbers = predictions.expected.reshape(len(predictions.expected), -1).tolist()
    rows: list[list[object]] = [[None if math.isnan(x) else x for x in row] for row in numbers]
    if predictions.classes and probabilities:
        header += predictions.classes
        rows = [[label, *row] for label, row in zip(predictions.labels(), rows, strict=True)]
    elif predictions.classes:
        rows = [[label] for label in predictions.labels()]
    sys.stdout.buffer.write(csv_lines([header, *rows]))
    return 0
