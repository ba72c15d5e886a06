"""The report of a sweep: how many runs were solved, and how each result depends on each key."""

import statistics
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from byzopt.report import comparison
from byzopt.report.comparison import Vary
from byzopt.report.formatting import duration, truncate, verdict_summary
from byzopt.report.heat_map import heat_map
from byzopt.report.page import HtmlTable, Page, Section
from byzopt.report.sweep_curves import CURVE_TITLES, by_round_plot, by_time_plot
from byzopt.report.sweep_tables import SweepTables
from byzopt.report.sweep_view import SweepView, is_numeric, view_of
from byzopt.report.tails import sweep_tail_plot
from byzopt.studies.sweeps.folder import read_sweep
from byzopt.studies.sweeps.keys import is_seed, without_seeds
from byzopt.studies.sweeps.row import SweepRow, grouped
from byzopt.studies.sweeps.summary import SummaryRow, values_of
from byzopt.studies.sweeps.tables import SUMMARY, WORST, tables_of
from byzopt_model.errors import counted, listed

_MAX_ROWS = 300
_MAX_REASONS = 6


def sweep_page(folder: Path, live: bool = False) -> Page:
    manifest, figures = read_sweep(folder)
    planned = manifest.planned_rows(figures)
    runs = len(planned)
    all_rows = [row for row in planned if row["run"] in figures]
    view = view_of(manifest, figures)
    ranges = [_range(view, key) for key in view.columns]
    return Page(
        verdict="running" if live and len(all_rows) < runs else _verdict(all_rows, runs),
        headline=verdict_summary(all_rows, runs, "still to run" if live else "left for --resume"),
        subject=" · ".join([*ranges, f"runtime: {manifest.runtime}"]),
        facts=_facts(view),
        warnings=_most_common(all_rows, "reason") + _most_common(view.rows, "unmet"),
        notes=_most_common(view.rows, "notes"),
        sections=_sections(view, len(all_rows)) if view.rows else [],
    )


def _sections(view: SweepView, done: int) -> list[Section]:
    tables = SweepTables(view.rows, view.columns, view.labels)
    summary, worst = tables_of(view.planned, view.columns)
    sections = []
    if any(map(is_seed, view.vary)):
        means = tables.summary(summary[:_MAX_ROWS])
        sections.append(Section("Summary", _captioned(means, len(summary), SUMMARY)))
    if worst:
        sections.append(_worst_section(view, tables, worst))
    for column, title in CURVE_TITLES.items():
        sections.append(Section(f"{title}, against time", [by_time_plot(view, column)]))
        sections.append(Section(f"{title}, round by round", [by_round_plot(view, column)]))
    sections.append(Section("Round times", [sweep_tail_plot(view)]))
    sections.append(Section("Two keys against each other", [heat_map(view)]))
    sections.append(Section("Where the time goes", [comparison.time_plot(view)]))
    sections += [
        Section(f"Against {key}", [comparison.results_plot(view, key)])
        for key in _x_axis_keys(view.vary)
    ]
    remark = ""
    if len(view.rows) < done:
        remark = "Runs that differ only in what their algorithm ignores are shown once."
    runs = tables.runs(view.rows[:_MAX_ROWS], numbered=True)
    return [*sections, Section("The runs", _captioned(runs, len(view.rows), "sweep.csv", remark))]


def _worst_section(view: SweepView, tables: SweepTables, worst: Sequence[SummaryRow]) -> Section:
    keys = without_seeds(view.columns)
    settings = grouped(worst, keys)
    rows = [row for row in view.rows if tuple(row[key] for key in keys) in settings]
    ranking = (
        "The worst attack has the largest share of runs that were not solved, and then the worst "
        "outcome or the longest time to the tolerance."
    )
    table = _captioned([tables.worst(worst[:_MAX_ROWS])], len(worst), WORST, ranking)
    plots = [by_time_plot(view.only(rows), column, worst=True) for column in CURVE_TITLES]
    return Section("The worst attack", [*table, *plots])


def _captioned(
    tables: Sequence[HtmlTable], rows: int, file: str, remark: str = ""
) -> list[HtmlTable]:
    extent = f"The first {_MAX_ROWS} of {rows:,} rows." if rows > _MAX_ROWS else ""
    ending = [extent, remark, f"{file} has every metric."]
    return [
        table._replace(caption=" ".join(filter(None, [table.caption, *ending])), layout="wide")
        for table in tables
    ]


def _range(view: SweepView, key: str) -> str:
    values = dict.fromkeys(row[key] for row in view.planned)
    labels = [truncate(view.labels.value(key, value), 60) for value in values]
    bracketed = (
        f"({label})" if "," in label and label[-1] not in "])" else label for label in labels
    )
    return f"{key}: {listed(bracketed, most=6)}"


def _x_axis_keys(vary: Vary) -> list[str]:
    """Each numeric key gets an axis, as does any other key that no plot shows as lines."""
    keys = without_seeds(vary) or list(vary)[:1]
    axes = [key for key in keys if is_numeric(vary[key])]
    for key in sorted(keys, key=lambda key: -len(vary[key])):
        if not any(key == x_key or key in comparison.line_keys(vary, x_key) for x_key in axes):
            axes.append(key)
    return axes


def _verdict(rows: Sequence[SweepRow], runs: int) -> str:
    verdicts = {row["verdict"] for row in rows}
    if verdicts & {"violated", "failed"}:
        return "failed"
    return "solved" if verdicts <= {"solved", "finished"} and len(rows) == runs else "unsolved"


def _facts(view: SweepView) -> list[tuple[str, str]]:
    """The fastest and the slowest of the settings that were always solved."""
    times = {}
    for setting, runs in grouped(view.rows, view.setting_keys).items():
        solved_s = values_of(runs, "solved_s")
        if len(solved_s) == len(runs) and all(solved_s):
            times[view.labels.setting(view.setting_keys, setting)] = statistics.mean(solved_s)
    if len(times) < 2:
        return []
    ranked = sorted(times, key=times.__getitem__)
    return [
        (f"{rank} to the tolerance", f"{duration(times[setting])}: {truncate(setting, 60)}")
        for rank, setting in (("fastest", ranked[0]), ("slowest", ranked[-1]))
    ]


def _most_common(rows: Sequence[SweepRow], column: str) -> list[str]:
    texts = Counter(row[column] for row in rows if row[column])
    return [f"{counted(count, 'run')}: {text}" for text, count in texts.most_common(_MAX_REASONS)]
