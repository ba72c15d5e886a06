"""A sweep's runs, summary and worst cases as tables of text, for the terminal and the report."""

from collections.abc import Sequence

from byzopt.report.formatting import format_value, truncate
from byzopt.report.labels import Labels
from byzopt.report.page import HtmlTable
from byzopt.studies.sweeps.keys import is_attack, without_seeds
from byzopt.studies.sweeps.row import SweepRow, worst_agent_columns
from byzopt.studies.sweeps.summary import VERDICTS, SummaryRow, estimate_in
from byzopt_model.errors import counted

_ROUND_COLUMNS = ("round_ms.median", "round_ms.mean", "round_ms.p99")
_HELD_UP = "held_up_by"
_MAX_LABEL = 120

_INTERVALS = "Means over seeds, ± half of the 95% confidence interval by Student's t."
_PARTIAL = (
    "* Over only that many runs. The others were not solved, were cut short or have no value, "
    "so the mean may flatter."
)


class SweepTables:
    """Outcomes and round times have a table each, since together they fit no terminal."""

    def __init__(self, rows: Sequence[SweepRow], keys: Sequence[str], labels: Labels) -> None:
        def known(column: str) -> bool:
            return any(row[column] not in (None, "") for row in rows)

        self._keys = keys
        self._labels = labels
        timed = any(row["seconds"] for row in rows)
        self._outcomes = []
        if any(row["verdict"] != "finished" for row in rows):
            self._outcomes += ["solved_at", "solved_s"] if timed else ["solved_at"]
        self._outcomes.append("gradient" if known("gradient") and not known("error") else "error")
        self._outcomes += filter(known, ("score.accuracy", "score.r2", "score.loss"))
        self._outcomes += worst_agent_columns(rows)
        self._times = list(filter(known, (*_ROUND_COLUMNS, _HELD_UP))) if timed else []

    def runs(self, rows: Sequence[SweepRow], numbered: bool = False) -> list[HtmlTable]:
        keys = ["run", *self._keys] if numbered else self._keys
        return [
            HtmlTable(
                [*keys, *columns],
                [
                    [*self._setting(row, keys), *(_of_run(row, column) for column in columns)]
                    for row in rows
                ],
            )
            for columns in (["verdict", *self._outcomes], self._times)
            if columns
        ]

    def summary(self, rows: Sequence[SummaryRow]) -> list[HtmlTable]:
        keys = without_seeds(self._keys)
        return [
            self._means(rows, keys, columns)
            for columns in (["runs", *self._outcomes], self._times)
            if columns
        ]

    def worst(self, rows: Sequence[SummaryRow]) -> HtmlTable:
        keys = sorted(without_seeds(self._keys), key=is_attack)
        return self._means(rows, keys, ["worst of", "runs", *self._outcomes])

    def _means(
        self, rows: Sequence[SummaryRow], keys: Sequence[str], columns: Sequence[str]
    ) -> HtmlTable:
        cells = [[_of_setting(row, column) for column in columns] for row in rows]
        texts = [cell for line in cells for cell in line]
        notes = [_INTERVALS] if any("±" in text for text in texts) else []
        if any(text.endswith("*") for text in texts):
            notes.append(_PARTIAL)
        table = [[*self._setting(row, keys), *line] for row, line in zip(rows, cells, strict=True)]
        return HtmlTable([*keys, *columns], table, "\n".join(notes))

    def _setting(self, row: SweepRow, keys: Sequence[str]) -> list[str]:
        return [truncate(self._labels.value(key, row[key]), _MAX_LABEL) for key in keys]


def _of_run(row: SweepRow, column: str) -> str:
    if column == _HELD_UP:
        return _held_up(row[column], row["held_up_by.share"])
    return format_value(row[column], 4)


def _of_setting(row: SummaryRow, column: str) -> str:
    if column == "runs":
        return ", ".join(f"{row[verdict]:,} {verdict}" for verdict in VERDICTS if row[verdict])
    if column == "worst of":
        remarks = [counted(row["attacks"], "attack")]
        if row["tied"] > 1:
            remarks.append(f"{row['tied']:,} tied")
        if row["untested"]:
            remarks.append(f"{row['untested']:,} untested")
        return ", ".join(remarks)
    if column == _HELD_UP:
        share = estimate_in(row, "held_up_by.share")
        text = _held_up(row[column], share.mean)
        return (
            f"{text} ({share.runs:,} of {row['runs']:,})" if 0 < share.runs < row["runs"] else text
        )
    mean, _, high, runs = estimate_in(row, column)
    text = format_value(mean, 4)
    if mean is not None and high is not None:
        text += f" ± {format_value(high - mean, 2)}"
    return f"{text} ({runs:,} of {row['runs']:,})*" if 0 < runs < row["runs"] else text


def _held_up(cause: str, share: float | None) -> str:
    return format_value(None) if share is None else f"{truncate(cause, 60)}, {share:.0%}"
