"""Plots that compare a sweep's runs: where the time goes, and each result against a key."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from byzopt.report import plot_style
from byzopt.report.formatting import SCORES, duration, format_value, setting_label, truncate
from byzopt.report.page import LegendEntry, Plot
from byzopt.report.plot_style import COLOURS, INK, RED, TIME_PARTS, WIDE
from byzopt.studies.sweeps.combinations import Cell
from byzopt.studies.sweeps.row import SweepRow
from byzopt_model.errors import listed
from byzopt_model.vectors import Vector

Vary = Mapping[str, Sequence[Cell]]

_MAX_BARS = 36
_MAX_TICKS = 8
_MAX_LINES = 12
_MAX_MARKERS = 30
_LOG_SCALE_RATIO = 50
"""Values that differ by this factor get a logarithmic axis."""

_LINE_STYLES = (("o", "-", "●"), ("s", "--", "■"), ("^", ":", "▲"), ("D", "-.", "◆"))
"""Each is a marker, a dash pattern and a legend symbol."""

_TIME_COLUMNS = ("spent_s.computing", "spent_s.edges", "spent_s.barrier")
METRIC_TITLES = {
    "solved_s": "Time to the tolerance (s)",
    "solved_at": "Rounds to the tolerance",
    "round_ms.median": "Median round (ms)",
    "bytes": "Traffic (bytes)",
    "error": "Final error",
    "score.accuracy": SCORES["test_accuracy"],
    "score.r2": SCORES["test_r2"],
    "score.loss": SCORES["test_loss"],
    "gradient": "Final gradient",
    "disagreement": "Final disagreement",
    "late_frames": "Late frames",
}
BOUNDED_SCORES = ("score.accuracy", "score.r2", "test_accuracy", "test_r2")
"""Metrics that are at most 1, and better the higher they are."""


class Spread(NamedTuple):
    low: float
    median: float
    high: float


def spread(rows: Iterable[SweepRow], column: str) -> Spread:
    """The minimum, median and maximum over the runs that have a value in the column."""
    values = plot_style.plottable([row[column] for row in rows])
    values = values[~np.isnan(values)]
    if not len(values):
        return Spread(math.nan, math.nan, math.nan)
    return Spread(*np.percentile(values, [0, 50, 100]))


def grouped(
    rows: Iterable[SweepRow], keys: Sequence[str]
) -> dict[tuple[Cell, ...], list[SweepRow]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return dict(groups)


def varies(rows: Sequence[SweepRow], column: str) -> bool:
    """Whether runs differ in a column, at the precision that a page shows."""
    return len({format_value(row[column], 4) for row in rows}) > 1


def describe_setting(keys: Sequence[str], values: Sequence[Cell]) -> str:
    return ", ".join(map(setting_label, keys, values))


def is_numeric(values: Iterable[Cell]) -> bool:
    return all(type(value) in (int, float) for value in values)


def time_plot(rows: Sequence[SweepRow], keys: Sequence[str]) -> Plot | None:
    groups = grouped((row for row in rows if row["seconds"]), keys)
    if not groups:
        return None
    settings = list(groups)[:_MAX_BARS]
    figure, [axes] = plot_style.canvas(WIDE, 0.7 + min(0.32, 6 / len(settings)) * len(settings))
    longest = max(row["seconds"] for setting in settings for row in groups[setting])
    for lane, setting in enumerate(settings):
        _draw_time(axes, lane, groups[setting], 0.012 * longest)
    names = [truncate(describe_setting(keys, setting), 56) or "all runs" for setting in settings]
    axes.set_yticks(range(len(settings)), names)
    axes.set(xlabel="seconds", xlim=(0, 1.3 * longest), ylim=(len(settings) - 0.4, -0.6))
    axes.grid(axis="y", visible=False)
    caption = (
        "A bar is the mean time in rounds. The mark is the median time to the tolerance, "
        "and its whisker spans the runs that reached it."
    )
    if len(settings) < len(groups):
        caption += f" The first {len(settings)} of {len(groups):,} settings."
    legend = [*TIME_PARTS, LegendEntry("tolerance reached", INK, "◆")]
    return Plot(plot_style.to_svg(figure), legend, caption)


def _draw_time(axes: Axes, lane: int, runs: list[SweepRow], gap: float) -> None:
    parts = np.mean([[run[part] for part in _TIME_COLUMNS] for run in runs], axis=0)
    colours = [entry.colour for entry in TIME_PARTS]
    axes.barh([lane] * len(parts), parts, 0.68, np.cumsum(parts) - parts, color=colours)
    solved = spread(runs, "solved_s")
    axes.plot([solved.low, solved.high], [lane, lane], color=INK, linewidth=1)
    axes.plot(solved.median, lane, "D", color=INK, markersize=4.5, mec="white", mew=0.6)
    unsolved = sum(run["solved_s"] is None and run["verdict"] != "finished" for run in runs)
    labels = []
    if not math.isnan(solved.median):
        labels.append(f"solved in {duration(solved.median)}")
    if unsolved:
        labels.append(f"{unsolved} unsolved")
    end = np.fmax(parts.sum(), solved.high) + gap
    axes.text(end, lane, ", ".join(labels), va="center", color=RED if unsolved else INK)


def line_keys(vary: Vary, x_key: str) -> list[str]:
    """The keys whose values get separate lines: up to `_MAX_LINES`, non-numeric keys first."""
    chosen: list[str] = []
    others = [key for key in vary if key not in (x_key, "seed")]
    for key in sorted(others, key=lambda key: is_numeric(vary[key])):
        if math.prod(len(vary[each]) for each in [*chosen, key]) <= _MAX_LINES:
            chosen.append(key)
    return chosen


def results_plot(rows: Sequence[SweepRow], vary: Vary, x_key: str) -> Plot | None:
    # A metric that is zero or missing in every run, such as time without delays, gets no panel.
    columns = [column for column in METRIC_TITLES if any(row[column] for row in rows)]
    if "error" in columns and "gradient" in columns:
        columns.remove("gradient")
    if not columns:
        return None
    varying = [column for column in columns if varies(rows, column)] or columns
    constant = [column for column in columns if column not in varying]
    keys = line_keys(vary, x_key)
    lines = grouped(rows, keys)
    styles = _line_styles(vary, keys)
    numeric = is_numeric(vary[x_key])
    values = sorted(vary[x_key], key=lambda value: float(value or 0)) if numeric else vary[x_key]
    positions = plot_style.plottable(values if numeric else range(len(values)))
    panel_rows = math.ceil(len(varying) / 3)
    row_inches = 2.4 if numeric else 3.1  # slanted labels need room
    figure, panels = plot_style.canvas(
        WIDE, row_inches * panel_rows, panel_rows, math.ceil(len(varying) / panel_rows)
    )
    for axes, column in zip(panels, varying, strict=False):
        metrics = plot_style.plottable([row[column] for row in rows])
        floor = 0.0 if column in BOUNDED_SCORES else set_y_scale(axes, metrics)
        for setting, runs in lines.items():
            by_value = grouped(runs, [x_key])
            spreads = [spread(by_value.get((value,), []), column) for value in values]
            low, median, high = np.maximum(spreads, floor or -np.inf).T
            colour, (marker, dashes, _) = styles[setting]
            if not numeric:
                style = marker
            elif len(values) <= _MAX_MARKERS or np.isnan(median).any():
                style = marker + dashes
            else:
                style = dashes
            axes.plot(positions, median, style, color=colour, markersize=4, clip_on=False)
            ranges = np.column_stack([low, high, np.full_like(low, np.nan)]).ravel()
            axes.plot(np.repeat(positions, 3), ranges, color=colour, linewidth=4, alpha=0.3)
        if not floor:
            axes.set_ylim(min(0, 1.05 * np.nanmin(metrics)), 1.05 * max(0, axes.get_ylim()[1]))
            axes.yaxis.set_major_formatter(plot_style.tick)
        axes.set(title=METRIC_TITLES[column], xlabel=truncate(x_key, 40))
        _set_x_ticks(axes, x_key, positions, values)
    for axes in panels[len(varying) :]:
        axes.remove()

    caption = ""
    pooled = [key for key in vary if key not in (x_key, *keys)]
    if pooled:
        caption += f"Marks are medians over {listed(pooled)}, and bands span the runs. "
    if len(lines) > 1:
        caption += "Where lines coincide, the last is on top. "
    if "solved_at" in varying and any(row["solved_at"] is None for row in rows):
        caption += "A run that is not solved has no time or rounds to the tolerance. "
    if any(row[column] == 0 for column in varying for row in rows):
        caption += "On a logarithmic axis, zero is drawn a decade below the smallest other value. "
    if constant:
        entries = (f"{METRIC_TITLES[each]}: {format_value(rows[0][each], 4)}" for each in constant)
        caption += f"The same in every run, and not drawn. {'. '.join(entries)}."
    legend = []
    for setting in filter(None, lines):
        colour, (_, _, symbol) = styles[setting]
        legend.append(LegendEntry(describe_setting(keys, setting), colour, symbol))
    return Plot(plot_style.to_svg(figure), legend, caption)


def _line_styles(
    vary: Vary, keys: Sequence[str]
) -> dict[tuple[Cell, ...], tuple[str, tuple[str, str, str]]]:
    """The last of several keys sets the line style, and the others the colour."""
    count = len(vary[keys[-1]]) if len(keys) > 1 else 1
    if count > len(_LINE_STYLES):
        count = 1
    styles = {}
    for index, setting in enumerate(product(*(vary[key] for key in keys))):
        cycles, colour = divmod(index // count, len(COLOURS))
        styles[setting] = COLOURS[colour], _LINE_STYLES[index % count + cycles]
    return styles


def set_y_scale(axes: Axes, metrics: Vector) -> float:
    """Choose the vertical scale, and return the height at which zero is drawn."""
    positive = metrics[metrics > 0]
    if not len(positive) or positive.max() < _LOG_SCALE_RATIO * positive.min():
        return 0.0
    plot_style.logarithmic(axes, "y")
    return max(float(positive.min()) / 10, 1e-100)


def _set_x_ticks(axes: Axes, key: str, positions: Vector, values: Sequence[Cell]) -> None:
    numeric = is_numeric(values)
    if numeric and 0 < _LOG_SCALE_RATIO * positions[0] <= positions[-1]:
        plot_style.logarithmic(axes, "x")
    if not numeric:
        step = math.ceil(len(values) / (2 * _MAX_TICKS))
        names = [truncate(setting_label(key, value), 24) for value in values[::step]]
        rotation, alignment = (35, "right") if sum(map(len, names)) > 32 else (0, "center")
        axes.set_xticks(positions[::step], names, rotation=rotation, ha=alignment)
        axes.set_xlim(-0.5, len(values) - 0.5)
    elif (
        len(values) <= _MAX_TICKS
        and np.diff(positions).min(initial=np.inf) > np.ptp(positions) / 12
    ):
        axes.set_xticks(positions, [format_value(value, 4) for value in values])
