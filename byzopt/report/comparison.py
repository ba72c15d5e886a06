"""Plots that compare a sweep's runs: where the time goes, and each result against a key."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from byzopt.report import plot_style
from byzopt.report.formatting import SCORES, clipped, duration, setting_label, shown
from byzopt.report.page import Key, Plot
from byzopt.report.plot_style import COLOURS, INK, RED, TIME_PARTS, WIDE
from byzopt.studies.sweeps.combinations import Cell
from byzopt.studies.sweeps.row import SweepRow
from byzopt_model.errors import listed
from byzopt_model.vectors import Vector

Vary = Mapping[str, Sequence[Cell]]

_BARS = 36
_TICKS = 8
_LINES = 12
_MARKED = 30
_DECADES = 50
"""Values that differ by this factor get a logarithmic axis."""

_STROKES = (("o", "-", "●"), ("s", "--", "■"), ("^", ":", "▲"), ("D", "-.", "◆"))
_SPENT = ("spent_s.computing", "spent_s.edges", "spent_s.barrier")
RESULTS = {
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
BOUNDED = ("score.accuracy", "score.r2", "test_accuracy", "test_r2")
"""Figures that are at most 1, and better the higher they are."""


class Spread(NamedTuple):
    low: float
    median: float
    high: float


def spread(rows: Iterable[SweepRow], column: str) -> Spread:
    """Over the runs that have the figure."""
    values = plot_style.drawable([row[column] for row in rows])
    values = values[~np.isnan(values)]
    return Spread(*np.percentile(values, [0, 50, 100]) if len(values) else [math.nan] * 3)


def grouped(
    rows: Iterable[SweepRow], keys: Sequence[str]
) -> dict[tuple[Cell, ...], list[SweepRow]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return dict(groups)


def varies(rows: Sequence[SweepRow], column: str) -> bool:
    """Whether runs differ in a figure, in the digits that a page shows."""
    return len({shown(row[column], 4) for row in rows}) > 1


def describe(keys: Sequence[str], values: Sequence[Cell]) -> str:
    return ", ".join(map(setting_label, keys, values))


def is_numeric(values: Iterable[Cell]) -> bool:
    return all(type(value) in (int, float) for value in values)


def time_plot(rows: Sequence[SweepRow], keys: Sequence[str]) -> Plot | None:
    groups = grouped((row for row in rows if row["seconds"]), keys)
    if not groups:
        return None
    settings = list(groups)[:_BARS]
    figure, [axes] = plot_style.canvas(WIDE, 0.7 + min(0.32, 6 / len(settings)) * len(settings))
    longest = max(row["seconds"] for setting in settings for row in groups[setting])
    for lane, setting in enumerate(settings):
        _draw_time(axes, lane, groups[setting], 0.012 * longest)
    names = [clipped(describe(keys, setting), 56) or "all runs" for setting in settings]
    axes.set_yticks(range(len(settings)), names)
    axes.set(xlabel="seconds", xlim=(0, 1.3 * longest), ylim=(len(settings) - 0.4, -0.6))
    axes.grid(axis="y", visible=False)
    caption = (
        "A bar is the mean time in rounds. The mark is the median time to the tolerance, "
        "and its whisker spans the runs that reached it."
    )
    if len(settings) < len(groups):
        caption += f" The first {len(settings)} of {len(groups):,} settings."
    legend = [*TIME_PARTS, Key("tolerance reached", INK, "◆")]
    return Plot(plot_style.to_svg(figure), legend, caption)


def _draw_time(axes: Axes, lane: int, runs: list[SweepRow], gap: float) -> None:
    parts = np.mean([[run[part] for part in _SPENT] for run in runs], axis=0)
    colours = [key.colour for key in TIME_PARTS]
    axes.barh([lane] * len(parts), parts, 0.68, np.cumsum(parts) - parts, color=colours)
    solved = spread(runs, "solved_s")
    axes.plot([solved.low, solved.high], [lane, lane], color=INK, linewidth=1)
    axes.plot(solved.median, lane, "D", color=INK, markersize=4.5, mec="white", mew=0.6)
    missed = sum(run["solved_s"] is None and run["verdict"] != "finished" for run in runs)
    words = [f"solved in {duration(solved.median)}"] * (not math.isnan(solved.median))
    words += [f"{missed} unsolved"] * bool(missed)
    end = np.fmax(parts.sum(), solved.high) + gap
    axes.text(end, lane, ", ".join(words), va="center", color=RED if missed else INK)


def line_keys(vary: Vary, along: str) -> list[str]:
    """The keys whose values get lines of their own: as many as can be told apart, words first."""
    chosen: list[str] = []
    others = [key for key in vary if key not in (along, "seed")]
    for key in sorted(others, key=lambda key: is_numeric(vary[key])):
        if math.prod(len(vary[each]) for each in [*chosen, key]) <= _LINES:
            chosen.append(key)
    return chosen


def results_plot(rows: Sequence[SweepRow], vary: Vary, along: str) -> Plot | None:
    # Where no run has anything to show, as for times without delays, there is no panel.
    columns = [column for column in RESULTS if any(row[column] for row in rows)]
    if "error" in columns and "gradient" in columns:
        columns.remove("gradient")
    if not columns:
        return None
    telling = [column for column in columns if varies(rows, column)] or columns
    same = [
        f"{RESULTS[each]}: {shown(rows[0][each], 4)}" for each in columns if each not in telling
    ]
    columns, keys = telling, line_keys(vary, along)
    lines, strokes = grouped(rows, keys), _strokes(vary, keys)
    numeric = is_numeric(vary[along])
    values = sorted(vary[along], key=lambda value: float(value or 0)) if numeric else vary[along]
    positions = plot_style.drawable(values if numeric else range(len(values)))
    height, inches = math.ceil(len(columns) / 3), 2.4 if numeric else 3.1  # room for names
    figure, panels = plot_style.canvas(
        WIDE, inches * height, height, math.ceil(len(columns) / height)
    )
    for axes, column in zip(panels, columns, strict=False):
        figures = plot_style.drawable([row[column] for row in rows])
        floor = 0.0 if column in BOUNDED else scale(axes, figures)
        for setting, runs in lines.items():
            at = grouped(runs, [along])
            spreads = [spread(at.get((value,), []), column) for value in values]
            low, median, high = np.maximum(spreads, floor or -np.inf).T
            colour, (marker, dashes, _) = strokes[setting]
            lone = not numeric or len(values) <= _MARKED or np.isnan(median).any()
            style = f"{marker * bool(lone)}{dashes * numeric}"
            axes.plot(positions, median, style, color=colour, markersize=4, clip_on=False)
            ranges = np.column_stack([low, high, np.full_like(low, np.nan)]).ravel()
            axes.plot(np.repeat(positions, 3), ranges, color=colour, linewidth=4, alpha=0.3)
        if not floor:
            axes.set_ylim(min(0, 1.05 * np.nanmin(figures)), 1.05 * max(0, axes.get_ylim()[1]))
            axes.yaxis.set_major_formatter(plot_style.tick)
        axes.set(title=RESULTS[column], xlabel=clipped(along, 40))
        _mark(axes, along, positions, values)
    for axes in panels[len(columns) :]:
        axes.remove()
    pooled = [key for key in vary if key not in (along, *keys)]
    caption = f"Marks are medians over {listed(pooled)}, and bands span the runs. " * bool(pooled)
    caption += "Where lines coincide, the last is on top. " * (len(lines) > 1)
    if "solved_at" in columns and any(row["solved_at"] is None for row in rows):
        caption += "A run that is not solved has no time or rounds to the tolerance. "
    if any(row[column] == 0 for column in columns for row in rows):
        caption += "On a logarithmic axis, zero is drawn a decade below the least other value. "
    if same:
        caption += f"The same in every run, and not drawn. {'. '.join(same)}."
    legend = [Key(describe(keys, at), strokes[at][0], strokes[at][1][2]) for at in lines if at]
    return Plot(plot_style.to_svg(figure), legend, caption)


def _strokes(
    vary: Vary, keys: Sequence[str]
) -> dict[tuple[Cell, ...], tuple[str, tuple[str, str, str]]]:
    """The last of several keys sets the stroke, and the others the colour."""
    count = len(vary[keys[-1]]) if len(keys) > 1 else 1
    count = count if count <= len(_STROKES) else 1
    strokes = {}
    for at, setting in enumerate(product(*(vary[key] for key in keys))):
        laps, colour = divmod(at // count, len(COLOURS))
        strokes[setting] = COLOURS[colour], _STROKES[at % count + laps]
    return strokes


def scale(axes: Axes, figures: Vector) -> float:
    """Chooses the vertical scale, and returns the height at which zero is drawn."""
    positive = figures[figures > 0]
    if not len(positive) or positive.max() < _DECADES * positive.min():
        return 0.0
    plot_style.logarithmic(axes, "y")
    return max(float(positive.min()) / 10, 1e-100)


def _mark(axes: Axes, key: str, positions: Vector, values: Sequence[Cell]) -> None:
    numeric = is_numeric(values)
    if numeric and 0 < _DECADES * positions[0] <= positions[-1]:
        plot_style.logarithmic(axes, "x")
    if not numeric:
        step = math.ceil(len(values) / (2 * _TICKS))
        names = [clipped(setting_label(key, value), 24) for value in values[::step]]
        slant, side = (35, "right") if sum(map(len, names)) > 32 else (0, "center")
        axes.set_xticks(positions[::step], names, rotation=slant, ha=side)
        axes.set_xlim(-0.5, len(values) - 0.5)
    elif len(values) <= _TICKS and np.diff(positions).min(initial=np.inf) > np.ptp(positions) / 12:
        axes.set_xticks(positions, [shown(value, 4) for value in values])
