"""The plots of a sweep's error or score, by round and by time, with confidence bands over seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from byzopt.report import plot_style
from byzopt.report.comparison import BOUNDED_SCORES, set_y_scale
from byzopt.report.formatting import SCORES
from byzopt.report.page import LegendEntry, Plot
from byzopt.report.panels import Line, Panels, arrange
from byzopt.report.plot_style import BAND, INK
from byzopt.report.sweep_view import SweepView
from byzopt.studies.sweeps.curves import points_of
from byzopt.studies.sweeps.intervals import margin_per_deviation
from byzopt.studies.sweeps.row import CURVE_COLUMNS, SweepRow, grouped
from byzopt_model.errors import counted, listed
from byzopt_model.vectors import Matrix, Vector

CURVE_TITLES = {column: SCORES.get(column, column.capitalize()) for column in CURVE_COLUMNS}

_MAX_THIN_LINES = 120
"""The limit on single-run lines in the whole plot. The bands still cover every run."""

_GRID_POINTS = 160

_LOG_LENGTH_RATIO = 10
"""If runs differ this much in length, the shortest is legible only on a logarithmic axis."""

_RELATIVE_TOLERANCE = 1e-4
_ROUNDING_TOLERANCE = 1e-13
"""Curves are equal within these tolerances: relative to each value, and to their first value."""

Curves = Mapping[int, Matrix]
"""By run: a row for each point, with its position and its value."""


class Band(NamedTuple):
    x: Vector
    mean: Vector
    low: Vector
    high: Vector


def band(curves: Sequence[Matrix], log_x: bool, log_y: bool) -> Band:
    """The mean and its confidence interval at each position, in the scale of the axes.

    It begins once every run has a value. A run that has ended keeps its last, since leaving it out
    would make the mean jump to that of the slower runs.
    """
    scale_x, unscale_x = (np.log, np.exp) if log_x else (np.asarray, np.asarray)
    scale_y, unscale_y = (np.log, np.exp) if log_y else (np.asarray, np.asarray)
    x = np.unique(scale_x(np.concatenate([curve[:, 0] for curve in curves])))
    x = x[x >= max(scale_x(curve[:, 0])[0] for curve in curves)]
    if len(x) > _GRID_POINTS:
        x = np.linspace(x[0], x[-1], _GRID_POINTS)
    y = np.array([np.interp(x, scale_x(curve[:, 0]), scale_y(curve[:, 1])) for curve in curves])
    mean = y.mean(axis=0)
    margin = margin_per_deviation(len(y)) * y.std(axis=0, ddof=1) if len(y) > 1 else np.nan
    return Band(unscale_x(x), unscale_y(mean), unscale_y(mean - margin), unscale_y(mean + margin))


def by_round_plot(view: SweepView, column: str) -> Plot | None:
    curves = {
        row["run"]: plot_style.plottable(curve)
        for row in view.rows
        if (curve := view.figures[row["run"]].curves.get(column))
    }
    curves = _drawable(curves)
    if not curves:
        return None
    rows = [row for row in view.rows if row["run"] in curves]
    irrelevant = [key for key in view.vary if _has_no_effect(key, rows, curves, view)]
    vary = {key: values for key, values in view.vary.items() if key not in irrelevant}
    caption = _omitted(len(view.rows) - len(rows))
    if irrelevant:
        caption += f"The curves are the same for every value of {listed(irrelevant)}. "
    rows = [runs[0] for runs in grouped(rows, list(vary)).values()]
    panels = arrange(replace(view, vary=vary), rows)
    return panels and _plot(panels, curves, column, f"{column}-by-round", caption, by_time=False)


def by_time_plot(view: SweepView, column: str, worst: bool = False) -> Plot | None:
    """With `worst`, the view holds each setting's worst attack, and all share a panel."""
    curves = {
        row["run"]: plot_style.plottable([(point.seconds, point.value) for point in points])
        for row in view.rows
        if (points := points_of(view.figures[row["run"]]).get(column))
    }
    curves = _drawable(curves)
    rows = [row for row in view.rows if row["run"] in curves]
    panels = arrange(view, rows, split=not worst)
    name = f"worst-{column}-by-time" if worst else f"{column}-by-time"
    caption = _omitted(len(view.rows) - len(rows))
    return panels and _plot(panels, curves, column, name, caption, by_time=True)


def _drawable(curves: Curves) -> dict[int, Matrix]:
    """Without the points before any time has passed, and those too large to draw."""
    kept = {run: each[(each[:, 0] > 0) & ~np.isnan(each[:, 1])] for run, each in curves.items()}
    return {run: curve for run, curve in kept.items() if len(curve)}


def _omitted(runs: int) -> str:
    if not runs:
        return ""
    return f"Not drawn: {counted(runs, 'run')} that did not run, took no time, or kept no curve. "


def _plot(
    panels: Panels, curves: Curves, column: str, name: str, remarks: str, by_time: bool
) -> Plot:
    lines = [line for each in panels.lines.values() for line in each]
    drawn = [curves[run["run"]] for line in lines for run in line.runs]
    values = np.concatenate([curve[:, 1] for curve in drawn])
    ends = [curve[-1, 0] for curve in drawn]
    thin_lines = 0 if by_time else max(1, _MAX_THIN_LINES // len(lines))
    first = next(iter(panels.lines))
    floor = 0.0 if column in BOUNDED_SCORES else set_y_scale(first, values)
    if max(ends) >= _LOG_LENGTH_RATIO * min(ends):
        plot_style.logarithmic(first, "x")
    elif not by_time:
        first.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    floored = {run: np.maximum(curve, [0, floor or -np.inf]) for run, curve in curves.items()}
    for axes, each in panels.lines.items():
        for line in each:
            _draw(axes, line, floored, column, thin_lines)
        axes.set(xlabel="time (s)" if by_time else "round", ylabel=CURVE_TITLES[column])
    if column in BOUNDED_SCORES and values.min() < -1:
        first.set_ylim(-1, 1.05)  # one run that diverges would flatten all others

    legend = list(panels.legend)
    if any(len(line.runs) > 1 for line in lines):
        mean = "geometric mean" if floor else "mean"
        legend.append(LegendEntry(f"95% interval of the {mean}", BAND))
        caption = (
            f"A line is the {mean} over seeds, and its band the 95% confidence interval at each "
            f"point, by Student's t{' on the logarithms' if floor else ''}. Runs are interpolated "
            "between their stored points, and one that has ended keeps its last value. "
        )
        if thin_lines:
            caption += "A thin line is one run. "
    else:
        caption = "A line is one run. "
    if any(_is_broken(run, column) for line in lines for run in line.runs):
        legend.append(LegendEntry("a run failed or overflowed", INK, "✖"))
    caption += remarks + panels.caption
    if floor and (values <= 0).any():
        caption += f"Zero counts as {floor:.0e}."
    return plot_style.plot(panels.figure, name, legend, caption)


def _draw(axes: Axes, line: Line, curves: Curves, column: str, thin_lines: int) -> None:
    runs = [curves[run["run"]] for run in line.runs]
    log_y = axes.get_yscale() == "log"
    x, mean, low, high = band(runs, axes.get_xscale() == "log", log_y)
    if len(runs) > 1:
        # The runs set the limits, or the wide band of two or three seeds would flatten them.
        points = np.concatenate(runs)
        limits = axes.dataLim.frozen()
        least, most = points[:, 1].min(), points[:, 1].max()
        if log_y:
            low, high = np.clip([low, high], 1e-150, 1e150)
        axes.fill_between(x, low, high, color=line.colour, alpha=0.2, linewidth=0)
        axes.dataLim.set(limits)
        axes.update_datalim([(x[0], least), (x[-1], most)])
        for run in runs[:thin_lines]:
            axes.plot(*run.T, color=line.colour, alpha=0.4, linewidth=0.4)
    marker = "o" if len(x) < 4 else ""
    axes.plot(x, mean, color=line.colour, linestyle=line.dashes, marker=marker)
    broken = [curves[run["run"]][-1] for run in line.runs if _is_broken(run, column)]
    if broken:
        axes.plot(*np.transpose(broken), "X", color=line.colour, markersize=6, mew=0)


def _is_broken(run: SweepRow, column: str) -> bool:
    overflowed = column not in BOUNDED_SCORES and np.isnan(plot_style.plottable(run[column]))
    return bool(overflowed) or run["verdict"] in ("failed", "violated")


def _has_no_effect(key: str, rows: Sequence[SweepRow], curves: Curves, view: SweepView) -> bool:
    """Whether all values of the key give the same curves, as delays do for the error by round."""
    count = len(view.vary[key])
    groups = grouped(rows, [other for other in view.vary if other != key]).values()
    if count < 2 or any(len(runs) < count for runs in groups):
        return False
    pairs = ((curves[runs[0]["run"]], curves[run["run"]]) for runs in groups for run in runs[1:])
    return all(_same_curve(one, other) for one, other in pairs)


def _same_curve(one: Matrix, other: Matrix) -> bool:
    if one.shape != other.shape:
        return False
    absolute = _ROUNDING_TOLERANCE * abs(one[0, 1])
    return np.allclose(one, other, rtol=_RELATIVE_TOLERANCE, atol=absolute)
