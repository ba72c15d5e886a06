"""A sweep's statistics over seeds: the rows of `summary.csv`."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from byzopt.studies.sweeps.intervals import Estimate, estimate
from byzopt.studies.sweeps.keys import without_seeds
from byzopt.studies.sweeps.row import MEASURES, MISSING, SweepRow, column_name, grouped

SummaryRow = dict[str, Any]
"""A line of `summary.csv`, by column."""

VERDICTS = ("solved", "finished", "unsolved", "violated", "failed", "refused", MISSING)
"""Each has a column, which counts a setting's runs."""

_COMPLETE = ("solved", "finished", "unsolved")
"""Any other run was cut short, so its totals and times are not comparable."""

_TO_THE_TOLERANCE = ("solved_at", "solved_s")
_SHARE = "held_up_by.share"


def summarise(rows: Iterable[SweepRow], keys: Sequence[str]) -> list[SummaryRow]:
    """A row for each setting. `rows` includes the missing runs, and `keys` are those varied."""
    setting_keys = without_seeds(keys)
    figures = [column_name(measure, keys) for measure in MEASURES if measure != _SHARE]
    return [
        dict(zip(setting_keys, setting, strict=True)) | _statistics(distinct(runs), figures)
        for setting, runs in grouped(rows, setting_keys).items()
    ]


def distinct(runs: Iterable[SweepRow]) -> list[SweepRow]:
    """A value that is listed twice repeats a simulated run, which is no further evidence."""
    return list({tuple((run | {"run": 0}).values()): run for run in runs}.values())


def values_of(runs: Iterable[SweepRow], figure: str) -> list[float]:
    """The values that count towards a figure's mean."""
    verdicts = ("solved",) if figure in _TO_THE_TOLERANCE else _COMPLETE
    values = (run[figure] for run in runs if run["verdict"] in verdicts)
    return [value for value in values if value is not None and math.isfinite(value)]


def estimate_in(row: SummaryRow, figure: str) -> Estimate:
    return Estimate(*(row[column] for column in _columns(figure)))


def _statistics(runs: Sequence[SweepRow], figures: Sequence[str]) -> SummaryRow:
    verdicts = Counter(run["verdict"] for run in runs)
    row: SummaryRow = {"runs": len(runs) - verdicts[MISSING]}
    row.update((verdict, verdicts[verdict]) for verdict in VERDICTS)
    for figure in figures:
        row.update(zip(_columns(figure), estimate(values_of(runs, figure)), strict=True))
    # Shares of different edges have no meaningful mean, so only the commonest one's are taken.
    by_cause = grouped((run for run in runs if values_of([run], _SHARE)), ["held_up_by"])
    held_up = max(by_cause.values(), key=len, default=[])
    row["held_up_by"] = held_up[0]["held_up_by"] if held_up else ""
    row.update(zip(_columns(_SHARE), estimate(values_of(held_up, _SHARE)), strict=True))
    return row


@cache
def _columns(figure: str) -> list[str]:
    return [f"{figure}.{part}" for part in Estimate._fields]
