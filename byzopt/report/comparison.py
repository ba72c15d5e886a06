"""Plots that compare a sweep's runs: where the time goes, and each result against a key."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from byzopt.report import plot_style
from byzopt.report.formatting import SCORES, duration, format_value, truncate, wrapped
from byzopt.report.labels import Labels
from byzopt.report.page import LegendEntry, Plot
from byzopt.report.plot_style import BAND, COLOURS, GREY, INK, RED, TIME_PARTS, WIDE
from byzopt.report.sweep_view import SweepView, is_numeric
from byzopt.studies.sweeps.combinations import Cell
from byzopt.studies.sweeps.intervals import estimate
from byzopt.studies.sweeps.keys import is_seed, without_seeds
from byzopt.studies.sweeps.row import SweepRow, grouped
from byzopt.studies.sweeps.summary import values_of
from byzopt_model.errors import listed
from byzopt_model.vectors import Vector

Vary = Mapping[str, Sequence[Cell]]

_MAX_BARS = 36
_MAX_TICKS = 8
_MAX_LINES = 12
_MAX_MARKERS = 30
_LOG_SCALE_RATIO = 50
"""Values that differ by this factor get a logarithmic axis."""

_LOG_KEY_RATIO = 20
"""The same for a key, whose values are usually chosen as a geometric series."""

_LINE_STYLES = (("o", "-", "●"), ("s", "--", "■"), ("^", ":", "▲"), ("D", "-.", "◆"))
"""Each is a marker, a dash pattern and a legend symbol."""

_TIME_COLUMNS = ("spent_s.computing", "spent_s.edges", "spent_s.barrier")
METRIC_TITLES = {
    "solved_s": "Time to the tolerance (s)",
    "solved_at": "Rounds to the tolerance",
    "round_ms.median": "Median round (ms)",
    "round_ms.mean": "Mean round (ms)",
    "round_ms.p99": "99th percentile round (ms)",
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
    middle: float
    high: float


def spread(rows: Iterable[SweepRow], column: str) -> Spread:
    """The minimum, median and maximum over the runs that have a value in the column."""
    values = plot_style.plottable([row[column] for row in rows])
    values = values[~np.isnan(values)]
    if not len(values):
        return Spread(math.nan, math.nan, math.nan)
    return Spread(*np.percentile(values, [0, 50, 100]))


def interval(rows: Iterable[SweepRow], column: str) -> Spread:
    """The mean and its confidence interval, as `summary.csv` has them."""
    mean, low, high, _ = estimate(values_of(rows, column))
    return Spread(*plot_style.plottable([low, mean, high]))


def counting(rows: Iterable[SweepRow], column: str) -> list[SweepRow]:
    """The runs whose value counts."""
    return [row for row in rows if values_of([row], column)]


def varies(rows: Sequence[SweepRow], column: str) -> bool:
    """Whether runs differ in a column, at the precision that a page shows."""
    return len({format_value(row[column], 4) for row in rows}) > 1


def time_plot(view: SweepView) -> Plot | None:
    keys = view.setting_keys
    every = grouped(view.rows, keys).items()
    groups = {setting: runs for setting, runs in every if any(run["seconds"] for run in runs)}
    if not groups:
        return None
    settings = list(groups)[:_MAX_BARS]
    names = [wrapped(view.labels.setting(keys, each), 48, 2) or "all runs" for each in settings]
    lane_inches = 0.34 if any("\n" in name for name in names) else min(0.32, 6 / len(settings))
    figure, panels = plot_style.canvas(WIDE, 0.7 + lane_inches * len(settings), columns=2)
    shares, times = panels
    for lane, setting in enumerate(settings):
        _draw_shares(shares, lane, groups[setting])
        _draw_time(times, lane, groups[setting])
    runs = [run for setting in settings for run in groups[setting]]
    seconds = [
        time for column in ("solved_s", "seconds") for time in values_of(runs, column) if time
    ]
    if seconds and max(seconds) >= _LOG_KEY_RATIO * min(seconds):
        plot_style.logarithmic(times, "x")
        times.set_xlim(min(seconds) / 2, max(seconds) * 2)
    else:
        times.set_xlim(0, 1.15 * max(seconds, default=1))
    shares.set_yticks(range(len(settings)), names)
    shares.set(xlabel="share of the time in rounds (%)", xlim=(0, 100))
    shares.grid(axis="y", visible=False)
    times.set_yticks(range(len(settings)), [""] * len(settings))
    times.set(xlabel="time (s)")
    for axes in panels:
        axes.set_ylim(len(settings) - 0.4, -0.6)
    caption = "A diamond is the mean time to the tolerance over the runs that were solved"
    caption += ", and its whisker the 95% confidence interval." if view.has_seeds else "."
    if len(settings) < len(groups):
        caption += f" The first {len(settings)} of {len(groups):,} settings."
    legend = [*TIME_PARTS, LegendEntry("tolerance reached", INK, "◆")]
    legend.append(LegendEntry("last round", GREY, "│"))
    return plot_style.plot(figure, "time", legend, caption, wide=True, fixed_height=True)


def _draw_shares(axes: Axes, lane: int, runs: list[SweepRow]) -> None:
    parts = np.sum([[run[part] or 0 for part in _TIME_COLUMNS] for run in runs], axis=0)
    parts = 100 * parts / parts.sum()
    colours = [entry.colour for entry in TIME_PARTS]
    axes.barh([lane] * len(parts), parts, 0.68, np.cumsum(parts) - parts, color=colours)


def _draw_time(axes: Axes, lane: int, runs: list[SweepRow]) -> None:
    total = interval(runs, "seconds").middle
    axes.plot(total, lane, "|", color=GREY, markersize=10, mew=1.5)
    solved = interval(runs, "solved_s")
    axes.plot([solved.low, solved.high], [lane, lane], color=INK, linewidth=1)
    axes.plot(solved.middle, lane, "D", color=INK, markersize=4.5, mec="white", mew=0.6)
    unsolved = sum(run["verdict"] not in ("solved", "finished") for run in runs)
    labels = []
    if not math.isnan(solved.middle):
        labels.append(f"solved in {duration(solved.middle)}")
    elif not math.isnan(total):
        labels.append(f"ended in {duration(total)}")
    if unsolved:
        labels.append(f"{unsolved} unsolved")
    colour = RED if unsolved else INK
    place = axes.get_yaxis_transform()
    axes.text(1.02, lane, ",\n".join(labels), va="center", color=colour, transform=place)


def line_keys(vary: Vary, x_key: str) -> list[str]:
    """The keys whose values get separate lines: up to `_MAX_LINES`, non-numeric keys first."""
    chosen: list[str] = []
    others = [key for key in without_seeds(vary) if key != x_key]
    for key in sorted(others, key=lambda key: is_numeric(vary[key])):
        if math.prod(len(vary[each]) for each in [*chosen, key]) <= _MAX_LINES:
            chosen.append(key)
    return chosen


def results_plot(view: SweepView, x_key: str) -> Plot | None:
    rows = view.rows
    vary = view.vary
    # A metric that is zero or missing in every run, such as time without delays, gets no panel.
    columns = [column for column in METRIC_TITLES if any(values_of(rows, column))]
    if "error" in columns and "gradient" in columns:
        columns.remove("gradient")
    if not columns:
        return None
    varying = [column for column in columns if varies(rows, column)] or columns
    constant = [column for column in columns if column not in varying]
    keys = line_keys(vary, x_key)
    pooled = [key for key in vary if key not in (x_key, *keys)]
    # Runs with different settings are no sample of one distribution, so they get no interval.
    summary = interval if all(map(is_seed, pooled)) else _counted_spread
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
    any_partial = False
    any_floored = False
    for axes, column in zip(panels, varying, strict=False):
        metrics = plot_style.plottable(values_of(rows, column))
        floor = 0.0 if column in BOUNDED_SCORES else set_y_scale(axes, metrics)
        for index, (setting, runs) in enumerate(lines.items()):
            by_value = grouped(runs, [x_key])
            cells = [by_value.get((value,), []) for value in values]
            spreads = np.maximum([summary(cell, column) for cell in cells], floor or -np.inf)
            partial = np.array([0 < len(counting(cell, column)) < len(cell) for cell in cells])
            any_partial |= bool(partial.any())
            any_floored |= bool(floor and (spreads == floor).any())
            # Side by side, where the axis has no scale, so that equal results do not hide.
            x = positions if numeric else positions + 0.5 * ((index + 0.5) / len(lines) - 0.5)
            _draw_results(axes, x, Spread(*spreads.T), partial, styles[setting], numeric)
        if not floor:
            least = np.nanmin(metrics, initial=0)
            axes.set_ylim(1.05 * least, 1.05 * max(0, axes.get_ylim()[1]))
            axes.yaxis.set_major_formatter(plot_style.tick)
        axes.set(ylabel=METRIC_TITLES[column], xlabel=truncate(view.labels.axis(x_key), 40))
        _set_x_ticks(axes, view.labels, x_key, positions, values)
    for axes in panels[len(varying) :]:
        axes.remove()

    legend = []
    for setting in filter(None, lines):
        colour, (marker, dashes, symbol) = styles[setting]
        label = view.labels.setting(keys, setting)
        legend.append(LegendEntry(label, colour, symbol, marker, dashes if numeric else ""))
    caption = ""
    if pooled and summary is interval:
        legend.append(LegendEntry("95% interval of the mean", BAND))
        caption += f"Marks are means over {listed(pooled)}, with 95% confidence intervals. "
    elif pooled:
        legend.append(LegendEntry("range around the median", BAND))
        caption += f"Marks are medians over {listed(pooled)}, and bands span the runs. "
    if any_partial:
        legend.append(LegendEntry("not over all runs", INK, "◯"))
        caption += "A hollow mark leaves out runs that have no value, and may flatter. "
    if len(lines) > 1 and numeric:
        caption += "Where lines coincide, the last is on top. "
    if "solved_at" in varying and any(row["solved_at"] is None for row in rows):
        caption += "A run that is not solved has no time or rounds to the tolerance. "
    if any_floored:
        caption += "On a logarithmic axis, zero or less is drawn a decade below the least value. "
    if constant:
        entries = (f"{METRIC_TITLES[each]}: {format_value(rows[0][each], 4)}" for each in constant)
        caption += f"The same in every run, and not drawn. {'. '.join(entries)}."
    # A key is the user's text, so its position names the files.
    name = f"against-{list(vary).index(x_key) + 1}"
    names = [column.replace(".", "_") for column in varying]
    return plot_style.plot(figure, name, legend, caption, panels=names, fixed_height=not numeric)


def _counted_spread(rows: Iterable[SweepRow], column: str) -> Spread:
    return spread(counting(rows, column), column)


def _draw_results(
    axes: Axes,
    x: Vector,
    results: Spread,
    partial: NDArray[np.bool_],
    style: tuple[str, tuple[str, str, str]],
    joined: bool,
) -> None:
    colour, (marker, dashes, _) = style
    low, middle, high = np.array(results)
    if not joined:
        shape = marker
    elif len(x) <= _MAX_MARKERS or np.isnan(middle).any():
        shape = marker + dashes
    else:
        shape = dashes
    ranges = np.column_stack([low, high, np.full_like(low, np.nan)]).ravel()
    axes.plot(np.repeat(x, 3), ranges, color=colour, linewidth=4, alpha=0.3, solid_capstyle="butt")
    axes.plot(x, middle, shape, color=colour, markersize=4, clip_on=False)
    if partial.any():
        axes.plot(x[partial], middle[partial], marker, color=colour, ms=5, mfc="white", zorder=3)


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
        # With a colour for each line, the styles still differ, for print.
        style = index % count + cycles if count > 1 else index % len(_LINE_STYLES)
        styles[setting] = COLOURS[colour], _LINE_STYLES[style]
    return styles


def set_y_scale(axes: Axes, metrics: Vector) -> float:
    """Choose the vertical scale, and return the height at which zero is drawn."""
    positive = metrics[metrics > 0]
    if not len(positive) or positive.max() < _LOG_SCALE_RATIO * positive.min():
        return 0.0
    plot_style.logarithmic(axes, "y")
    return max(float(positive.min()) / 10, 1e-100)


def _set_x_ticks(
    axes: Axes, labels: Labels, key: str, positions: Vector, values: Sequence[Cell]
) -> None:
    if not is_numeric(values):
        step = math.ceil(len(values) / (2 * _MAX_TICKS))
        names = [wrapped(labels.value(key, value), 22) for value in values[::step]]
        rotation, alignment = (40, "right") if sum(map(len, names)) > 24 else (0, "center")
        axes.set_xticks(
            positions[::step], names, rotation=rotation, ha=alignment, rotation_mode="anchor"
        )
        axes.set_xlim(-0.5, len(values) - 0.5)
        return
    positive = positions[positions > 0]
    if positions[0] >= 0 and len(positive) and _LOG_KEY_RATIO * positive[0] <= positive[-1]:
        if positions[0]:
            plot_style.logarithmic(axes, "x")
        elif np.median(positive) < positive[-1] / 4:  # unlike 0, 1, 2 and so on
            plot_style.logarithmic_from(axes, "x", positive[0], decades=0.7)
            axes.set_xlim(-positive[0] / 4, 1.5 * positive[-1])
    places = axes.xaxis.get_transform().transform(positions)
    if len(values) <= _MAX_TICKS and np.diff(places).min(initial=np.inf) > np.ptp(places) / 12:
        axes.set_xticks(positions, [format_value(value, 4) for value in values])
