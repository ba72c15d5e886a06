"""The report of a sweep: how many runs were solved, and how each result follows the varied keys."""

import math
import re
import statistics
import tomllib
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path

from byzopt.report import comparison
from byzopt.report.comparison import Vary
from byzopt.report.formatting import clipped, duration, shown, tally
from byzopt.report.heat_map import heat_map, value_label
from byzopt.report.page import HtmlTable, Page, Section
from byzopt.report.sweep_curves import CURVE_TITLES, curves_plot
from byzopt.studies.sweeps.combinations import Cell
from byzopt.studies.sweeps.folder import Manifest, read_sweep
from byzopt.studies.sweeps.row import SweepRow, telling_columns
from byzopt_algorithms import ALGORITHMS
from byzopt_model.errors import counted, listed
from byzopt_planner.scenario.schema import Scenario

_ROWS = 300
_REASONS = 6

_ALGORITHM = "algorithm"


def sweep_page(folder: Path, live: bool = False) -> Page:
    manifest, all_rows, curves = read_sweep(folder)
    runs = math.prod(map(len, manifest.vary.values()))
    used, rows = _without_ignored_keys(manifest, all_rows)
    distinct = {key: list(dict.fromkeys(values)) for key, values in used.items()}
    vary = {key: values for key, values in distinct.items() if len(values) > 1} or distinct
    settings = [key for key in vary if key != "seed"]
    ranges = [_range(key, values) for key, values in distinct.items()]
    sections = [
        Section(f"{title}, round by round", [curves_plot(rows, curves, vary, column)])
        for column, title in CURVE_TITLES.items()
    ]
    sections.append(Section("Two keys against each other", [heat_map(rows, vary)]))
    sections.append(Section("Where the time goes", [comparison.time_plot(rows, settings)]))
    sections += [
        Section(f"Against {key}", [comparison.results_plot(rows, vary, key)]) for key in _axes(vary)
    ]
    return Page(
        verdict="running" if live and len(all_rows) < runs else _verdict(all_rows, runs),
        headline=tally(all_rows, runs, "still to run") if live else tally(all_rows, runs),
        subject=" · ".join([*ranges, f"runtime: {manifest.runtime}"]),
        facts=_facts(rows, settings),
        warnings=_commonest(all_rows, "reason") + _commonest(rows, "unmet"),
        notes=_commonest(rows, "notes"),
        sections=[
            *sections,
            Section("The runs", [_run_table(rows, list(distinct), len(all_rows))]),
        ],
    )


def _range(key: str, values: Sequence[Cell]) -> str:
    labels = [clipped(value_label(key, value), 40) for value in values]
    apart = (f"({label})" if "," in label and label[0] != "[" else label for label in labels)
    return f"{key}: {listed(apart, most=6)}"


def _axes(vary: Vary) -> list[str]:
    """Each number gets an axis, and so does each other key that has no lines along one."""
    keys = [key for key in vary if key != "seed"] or ["seed"]
    axes = [key for key in keys if comparison.is_numeric(vary[key])]
    for key in sorted(keys, key=lambda key: -len(vary[key])):
        if not any(key == along or key in comparison.line_keys(vary, along) for along in axes):
            axes.append(key)
    return axes


def _verdict(rows: Sequence[SweepRow], runs: int) -> str:
    verdicts = {row["verdict"] for row in rows}
    if verdicts & {"violated", "failed"}:
        return "failed"
    return "solved" if verdicts <= {"solved", "finished"} and len(rows) == runs else "unsolved"


def _facts(rows: Sequence[SweepRow], keys: Sequence[str]) -> list[tuple[str, str]]:
    """The quickest and the slowest of the settings that were always solved."""
    times = {
        comparison.describe(keys, setting): statistics.median(run["solved_s"] for run in runs)
        for setting, runs in comparison.grouped(rows, keys).items()
        if all(run["solved_s"] for run in runs)
    }
    if len(times) < 2:
        return []
    ranked = sorted(times, key=times.__getitem__)
    return [
        (f"{rank} to the tolerance", f"{duration(times[setting])}: {clipped(setting, 60)}")
        for rank, setting in (("quickest", ranked[0]), ("slowest", ranked[-1]))
    ]


def _commonest(rows: Sequence[SweepRow], column: str) -> list[str]:
    texts = Counter(row[column] for row in rows if row[column])
    return [f"{counted(count, 'run')}: {text}" for text, count in texts.most_common(_REASONS)]


def _run_table(rows: Sequence[SweepRow], keys: Sequence[str], done: int) -> HtmlTable | None:
    if not rows:
        return None
    figures = telling_columns(rows)
    table = [
        (
            *(clipped(shown(row[column]), 80) for column in ("run", *keys, "verdict")),
            *(shown(row[column], 4) for column in figures),
        )
        for row in rows[:_ROWS]
    ]
    caption = f"The first {_ROWS} runs. " * (len(rows) > _ROWS) + "sweep.csv has every figure."
    if len(rows) < done:
        caption += " Runs that differ only in what their algorithm ignores are shown once."
    return HtmlTable(("run", *keys, "verdict", *figures), table, caption)


def _without_ignored_keys(
    manifest: Manifest, rows: Sequence[SweepRow]
) -> tuple[Vary, Sequence[SweepRow]]:
    """Keys that only some of the algorithms read become part of the value of `algorithm`, as in
    "robust, mean" beside "quorum". Of runs that are then alike, one stays."""
    vary, given = manifest.vary, _algorithm_of(manifest)
    algorithms = vary.get(_ALGORITHM, [given])
    partial = [key for key in vary if any(_ignores(each, key) for each in algorithms)]
    if not partial:
        return vary, rows

    def label(setting: SweepRow) -> str:
        algorithm = setting.get(_ALGORITHM, given)
        keys = [key for key in partial if not _ignores(algorithm, key)]
        return comparison.describe([_ALGORITHM, *keys], [algorithm, *map(setting.get, keys)])

    settings = product(algorithms, *map(vary.__getitem__, partial))
    labels = [label(dict(zip([_ALGORITHM, *partial], each, strict=True))) for each in settings]
    others = {key: values for key, values in vary.items() if key not in (_ALGORITHM, *partial)}
    distinct: dict[tuple[object, ...], SweepRow] = {}
    # Of runs that are alike, the one with the least to note has an ignored key at its default.
    for row in sorted(rows, key=lambda row: (row["verdict"] == "refused", len(row["notes"]))):
        merged = row | {_ALGORITHM: label(row)}
        distinct.setdefault(tuple(merged[key] for key in (_ALGORITHM, *others)), merged)
    return {_ALGORITHM: labels, **others}, sorted(distinct.values(), key=lambda row: row["run"])


def _algorithm_of(manifest: Manifest) -> str:
    with suppress(ValueError, KeyError):
        return str(tomllib.loads(manifest.scenario)[_ALGORITHM])
    return str(Scenario.model_fields[_ALGORITHM].default)


def _ignores(algorithm: object, key: str) -> bool:
    table, own = re.split(r"[.\[]", key)[0], ALGORITHMS.get(str(algorithm).strip().lower())
    special = any(table in each.keys for each in ALGORITHMS.values())
    return special and own is not None and table not in own.keys
