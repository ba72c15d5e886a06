"""The plot of every run's error or score from round to round, with the spread over seeds."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from byzopt.report import plot_style
from byzopt.report.comparison import BOUNDED_SCORES, Vary, describe_setting, grouped, set_y_scale
from byzopt.report.formatting import SCORES, truncate
from byzopt.report.page import LegendEntry, Plot
from byzopt.report.plot_style import COLOURS, WIDE
from byzopt.studies.sweeps.row import CURVE_COLUMNS, Curve, SweepRow
from byzopt_model.errors import listed
from byzopt_model.vectors import Matrix

CURVE_TITLES = {column: SCORES.get(column, column.capitalize()) for column in CURVE_COLUMNS}

_MAX_PANELS = 9
_MAX_LINES_PER_PANEL = 5
"""More settings than these are split into panels, if there is a key to split them by."""

_MAX_THIN_LINES = 120
"""The limit on single-run lines in the whole plot. The bands still cover every run."""

_RELATIVE_TOLERANCE = 1e-4
_ROUNDING_TOLERANCE = 1e-13
"""Curves are equal within these tolerances: relative to each value, and to their first value."""

_DASHES = (("-", "━"), ("--", "╍"), (":", "┈"))


def curves_plot(
    rows: Sequence[SweepRow], curves: Mapping[int, Mapping[str, Curve]], vary: Vary, column: str
) -> Plot | None:
    drawn = {}
    for row in rows:
        if curve := curves[row["run"]].get(column):
            drawn[row["run"]] = plot_style.plottable(curve)
    if not drawn:
        return None
    all_rows = rows
    rows = [row for row in rows if row["run"] in drawn]
    irrelevant = [key for key in vary if _has_no_effect(key, rows, drawn, vary)]
    vary = {key: values for key, values in vary.items() if key not in irrelevant}
    rows = [runs[0] for runs in grouped(rows, list(vary)).values()]
    line_keys = [key for key in vary if key != "seed"]
    panel_keys: list[str] = []
    while len(line_keys) > 1 and len(grouped(rows, line_keys)) > _MAX_LINES_PER_PANEL:
        panel_keys.insert(0, line_keys.pop())
    settings = list(grouped(rows, line_keys))
    groups = grouped(rows, panel_keys)
    available_styles = [(colour, dashes) for dashes in _DASHES for colour in COLOURS]
    # A setting without this curve still uses up a style, so colours match across the page.
    assigned = zip(grouped(all_rows, line_keys), available_styles, strict=False)
    styles = {setting: style for setting, style in assigned if setting in settings}
    panel_settings = list(groups)[:_MAX_PANELS]
    if not styles:
        return None
    panel_rows = math.ceil(len(panel_settings) / 3)
    inches = 3.4 if panel_rows == 1 else 2.5 * panel_rows
    figure, panels = plot_style.canvas(
        WIDE, inches, panel_rows, math.ceil(len(panel_settings) / panel_rows)
    )
    values = np.concatenate([curve[:, 1] for curve in drawn.values()])
    max_thin_lines = max(1, _MAX_THIN_LINES // (len(styles) * len(panel_settings)))
    for axes, panel in zip(panels, panel_settings, strict=False):
        floor = 0.0 if column in BOUNDED_SCORES else set_y_scale(axes, values)
        for setting, runs in grouped(groups[panel], line_keys).items():
            if setting in styles:
                colour, (dashes, _) = styles[setting]
                run_curves = [drawn[run["run"]] for run in runs]
                _draw(axes, run_curves, floor, max_thin_lines, colour, dashes)
        axes.set(title=truncate(describe_setting(panel_keys, panel), 48), xlabel="round")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        if axes is not panels[0]:
            axes.sharey(panels[0])
            axes.autoscale()
    if column in BOUNDED_SCORES and np.nanmin(values) < -1:
        panels[0].set_ylim(-1, 1.05)  # one run that diverges would flatten all others
    for axes in panels[len(panel_settings) :]:
        axes.remove()
    if "seed" in vary:
        caption = "A thin line is one run, a bold one the median over seeds, "
        caption += "and a band spans them. "
    else:
        caption = "A line is one run. "
    if len(styles) > 1:
        caption += "Where lines coincide, the last is on top. "
    if irrelevant:
        caption += f"The curves are the same for every value of {listed(irrelevant)}. "
    if len(styles) < len(settings) or len(panel_settings) < len(groups):
        caption += "Only the first settings are drawn. "
    if floor and (values <= 0).any():
        caption += f"Zero is drawn at {floor:.0e}."
    legend = [
        LegendEntry(describe_setting(line_keys, setting), colour, symbol)
        for setting, (colour, (_, symbol)) in styles.items()
        if setting
    ]
    return Plot(plot_style.to_svg(figure), legend, caption)


def _has_no_effect(
    key: str, rows: Sequence[SweepRow], drawn: Mapping[int, Matrix], vary: Vary
) -> bool:
    """Whether all values of the key give the same curves, as delays do for the error by round."""
    groups = grouped(rows, [other for other in vary if other != key]).values()
    if len(vary[key]) < 2 or any(len(runs) < len(vary[key]) for runs in groups):
        return False
    pairs = ((drawn[runs[0]["run"]], drawn[run["run"]]) for runs in groups for run in runs[1:])
    return all(_same_curve(one, other) for one, other in pairs)


def _same_curve(one: Matrix, other: Matrix) -> bool:
    if one.shape != other.shape:
        return False
    absolute = _ROUNDING_TOLERANCE * abs(one[0, 1])
    return np.allclose(one, other, rtol=_RELATIVE_TOLERANCE, atol=absolute)


def _draw(
    axes: Axes, runs: list[Matrix], floor: float, max_thin_lines: int, colour: str, dashes: str
) -> None:
    rounds = np.unique(np.concatenate([run[:, 0] for run in runs]))
    rounds = rounds[np.unique(np.linspace(0, len(rounds) - 1, 256).astype(int))]
    runs = [np.column_stack([run[:, 0], np.maximum(run[:, 1], floor or -np.inf)]) for run in runs]
    # A run that ended early keeps its last value, so that it stays in the median.
    low, median, high = np.percentile([np.interp(rounds, *run.T) for run in runs], [0, 50, 100], 0)
    if len(runs) > 1:
        axes.fill_between(rounds, low, high, color=colour, alpha=0.14, linewidth=0)
        for run in runs[:max_thin_lines]:
            axes.plot(*run.T, color=colour, alpha=0.45, linewidth=0.5)
    marker = "o" if len(rounds) < 4 else ""
    axes.plot(rounds, median, color=colour, linestyle=dashes, marker=marker)
