"""`summary.csv` and `worst.csv`, which are derived from a sweep's rows whenever it stops."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from byzopt.studies.sweeps.row import SweepRow
from byzopt.studies.sweeps.summary import VERDICTS, SummaryRow, summarise
from byzopt.studies.sweeps.worst import worst_cases
from byzopt_formats.runs.storage import csv_lines, replace_file

SUMMARY = "summary.csv"
WORST = "worst.csv"

_OWN_COLUMNS = ",".join(VERDICTS).encode()
_HEADER_BYTES = 65536


class Tables(NamedTuple):
    summary: list[SummaryRow]
    worst: list[SummaryRow]


def tables_of(rows: Sequence[SweepRow], keys: Sequence[str]) -> Tables:
    """`rows` includes the missing runs."""
    summary = summarise(rows, keys)
    return Tables(summary, worst_cases(summary, keys))


def write_tables(folder: Path, tables: Tables) -> list[Path]:
    written = []
    for file, rows in ((folder / SUMMARY, tables.summary), (folder / WORST, tables.worst)):
        if not rows:
            continue
        if _is_foreign(file):
            message = f"{file} is not byzopt's, and is kept. Rename it, and run `byzopt report`"
            warnings.warn(message, stacklevel=2)
        else:
            replace_file(file, csv_lines([rows[0], *(row.values() for row in rows)]))
            written.append(file)
    return written


def remove_tables(folder: Path) -> None:
    """As runs are added, so that a sweep that is killed leaves no outdated statistics."""
    for name in (SUMMARY, WORST):
        if not _is_foreign(folder / name):
            (folder / name).unlink(missing_ok=True)


def _is_foreign(file: Path) -> bool:
    """Earlier releases wrote no summary, so a user may have saved their own under its name."""
    if not file.is_file():
        return file.exists()
    with file.open("rb") as opened:
        return _OWN_COLUMNS not in opened.read(_HEADER_BYTES)
