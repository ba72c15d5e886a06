"""The plot of every run's error or score from round to round, with the spread over seeds."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from byzopt.report import plot_style
from byzopt.report.comparison import BOUNDED, Vary, describe, grouped, scale
from byzopt.report.formatting import SCORES, clipped
from byzopt.report.page import Key, Plot
from byzopt.report.plot_style import COLOURS, WIDE
from byzopt.studies.sweeps.row import CURVE_COLUMNS, Curve, SweepRow
from byzopt_model.errors import listed
from byzopt_model.vectors import Matrix

CURVE_TITLES = {column: SCORES.get(column, column.capitalize()) for column in CURVE_COLUMNS}

_PANELS = 9
_CROWDED = 5
"""More settings than these are spread over panels, if there is a key to spread them by."""

_THIN_LINES = 120
"""Of all single runs together. The bands span the others too."""

_ALIKE, _ROUNDING = 1e-4, 1e-13
"""Curves are the same if they differ by this share of each value, or of their first."""

_DASHES = (("-", "━"), ("--", "╍"), (":", "┈"))


def curves_plot(
    rows: Sequence[SweepRow], curves: Mapping[int, Mapping[str, Curve]], vary: Vary, column: str
) -> Plot | None:
    drawn = {
        row["run"]: plot_style.drawable(curve)
        for row in rows
        if (curve := curves[row["run"]].get(column))
    }
    if not drawn:
        return None
    all_rows, rows = rows, [row for row in rows if row["run"] in drawn]
    idle = [key for key in vary if _changes_nothing(key, rows, drawn, vary)]
    vary = {key: values for key, values in vary.items() if key not in idle}
    rows = [runs[0] for runs in grouped(rows, list(vary)).values()]
    line_keys, panel_keys = [key for key in vary if key != "seed"], list[str]()
    while len(line_keys) > 1 and len(grouped(rows, line_keys)) > _CROWDED:
        panel_keys.insert(0, line_keys.pop())
    settings, groups = list(grouped(rows, line_keys)), grouped(rows, panel_keys)
    strokes = [(colour, dashes) for dashes in _DASHES for colour in COLOURS]
    # Settings without this curve keep their turn, so that each has one colour on the whole page.
    turns = zip(grouped(all_rows, line_keys), strokes, strict=False)
    styles, shown = {at: each for at, each in turns if at in settings}, list(groups)[:_PANELS]
    if not styles:
        return None
    height = math.ceil(len(shown) / 3)
    inches = 3.4 if height == 1 else 2.5 * height
    figure, panels = plot_style.canvas(WIDE, inches, height, math.ceil(len(shown) / height))
    values = np.concatenate([curve[:, 1] for curve in drawn.values()])
    thin = max(1, _THIN_LINES // (len(styles) * len(shown)))
    for axes, panel in zip(panels, shown, strict=False):
        floor = 0.0 if column in BOUNDED else scale(axes, values)
        for setting, runs in grouped(groups[panel], line_keys).items():
            if setting in styles:
                colour, (dashes, _) = styles[setting]
                _draw(axes, [drawn[run["run"]] for run in runs], floor, thin, colour, dashes)
        axes.set(title=clipped(describe(panel_keys, panel), 48), xlabel="round")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        if axes is not panels[0]:
            axes.sharey(panels[0])
            axes.autoscale()
    if column in BOUNDED and np.nanmin(values) < -1:
        panels[0].set_ylim(-1, 1.05)  # one run that diverges would flatten all others
    for axes in panels[len(shown) :]:
        axes.remove()
    caption = "A thin line is one run, a bold one the median over seeds, and a band spans them. "
    caption = caption if "seed" in vary else "A line is one run. "
    caption += "Where lines coincide, the last is on top. " * (len(styles) > 1)
    caption += f"The curves are the same for every value of {listed(idle)}. " * bool(idle)
    if len(styles) < len(settings) or len(shown) < len(groups):
        caption += "Only the first settings are drawn. "
    if floor and (values <= 0).any():
        caption += f"Zero is drawn at {floor:.0e}."
    keys = [Key(describe(line_keys, at), c, sign) for at, (c, (_, sign)) in styles.items() if at]
    return Plot(plot_style.to_svg(figure), keys, caption)


def _changes_nothing(
    key: str, rows: Sequence[SweepRow], drawn: Mapping[int, Matrix], vary: Vary
) -> bool:
    """As a delay does to the error by round. Its curves would only hide each other."""
    groups = grouped(rows, [other for other in vary if other != key]).values()
    if len(vary[key]) < 2 or any(len(runs) < len(vary[key]) for runs in groups):
        return False
    pairs = ((drawn[runs[0]["run"]], drawn[run["run"]]) for runs in groups for run in runs[1:])
    return all(
        one.shape == other.shape and np.allclose(one, other, _ALIKE, _ROUNDING * abs(one[0, 1]))
        for one, other in pairs
    )


def _draw(
    axes: Axes, runs: list[Matrix], floor: float, thin: int, colour: str, dashes: str
) -> None:
    rounds = np.unique(np.concatenate([run[:, 0] for run in runs]))
    rounds = rounds[np.unique(np.linspace(0, len(rounds) - 1, 256).astype(int))]
    runs = [np.column_stack([run[:, 0], np.maximum(run[:, 1], floor or -np.inf)]) for run in runs]
    # A run that ended early counts with its last value, or the median would forget it.
    low, median, high = np.percentile([np.interp(rounds, *run.T) for run in runs], [0, 50, 100], 0)
    if len(runs) > 1:
        axes.fill_between(rounds, low, high, color=colour, alpha=0.14, linewidth=0)
        for run in runs[:thin]:
            axes.plot(*run.T, color=colour, alpha=0.45, linewidth=0.5)
    axes.plot(rounds, median, color=colour, linestyle=dashes, marker="o" * (len(rounds) < 4))
