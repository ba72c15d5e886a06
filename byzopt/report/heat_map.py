"""The plot of a sweep's outcome over the values of two keys."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from byzopt.report import plot_style
from byzopt.report.comparison import BOUNDED_SCORES, METRIC_TITLES, counting, interval, varies
from byzopt.report.formatting import format_value, truncate, wrapped
from byzopt.report.labels import Labels
from byzopt.report.page import Plot
from byzopt.report.plot_style import INK, WIDE
from byzopt.report.sweep_view import SweepView, is_numeric
from byzopt.studies.sweeps.combinations import Cell
from byzopt.studies.sweeps.row import SweepRow, grouped
from byzopt_model.errors import listed
from byzopt_model.vectors import Matrix

_OUTCOMES = ("score.accuracy", "score.r2", "error", "gradient")
_MAX_VALUES = 40
_MAX_PANELS = 6
_MAX_ANNOTATED = 10
"""In a map with more rows or columns, the cells are not annotated with their values."""

_SHADES = ListedColormap(colormaps["Blues"](np.linspace(0.08, 0.95, 64)))


def heat_map(view: SweepView) -> Plot | None:
    rows = view.rows
    vary = view.vary
    labels = view.labels
    keys = [key for key in view.setting_keys if len(vary[key]) > 1]
    known = [each for each in _OUTCOMES if any(row[each] is not None for row in rows)]
    if len(keys) < 2 or not known:
        return None
    longest = sorted(keys, key=lambda key: -len(vary[key]))[:2]
    y_key, x_key = (key for key in keys if key in longest)
    others = [key for key in keys if key not in longest]
    groups = grouped(rows, others)
    # With further keys, the panels are needed for their values, so only one metric is drawn.
    columns = _varying_columns(rows, known[0])[: 1 if others else 2]
    maps = list(product(columns, list(groups)[:_MAX_PANELS]))
    y_values = _ordered(vary[y_key])
    x_values = _ordered(vary[x_key])
    panel_rows = math.ceil(len(maps) / 2)
    inches = panel_rows * (
        (1.3 if is_numeric(x_values) else 1.9) + 0.34 * min(len(y_values), _MAX_ANNOTATED)
    )
    figure, panels = plot_style.canvas(WIDE, inches, panel_rows, min(2, len(maps)))
    any_partial = False
    for axes, (column, setting) in zip(panels, maps, strict=False):
        cells = grouped(groups[setting], [y_key, x_key])
        runs = [cells.get(cell, []) for cell in product(y_values, x_values)]
        means = [interval(each, column).middle for each in runs]
        partial = [0 < len(counting(each, column)) < len(each) for each in runs]
        any_partial |= any(partial)
        all_values = plot_style.plottable([row[column] for row in rows])
        shape = (len(y_values), len(x_values))
        _draw(axes, np.reshape(means, shape), np.reshape(partial, shape), all_values, column)
        title = METRIC_TITLES[column]
        if subtitle := labels.setting(others, setting):
            title += f": {subtitle}"
        axes.set_title(wrapped(title, 60))
        axes.set(xlabel=truncate(labels.axis(x_key), 40), ylabel=truncate(labels.axis(y_key), 24))
        axes.set_yticks(*_ticks(labels, y_key, y_values))
        positions, names = _ticks(labels, x_key, x_values)
        rotation, alignment = (40, "right") if sum(map(len, names)) > 28 else (0, "center")
        axes.set_xticks(positions, names, rotation=rotation, ha=alignment, rotation_mode="anchor")
    for axes in panels[len(maps) :]:
        axes.remove()
    caption = "Darker is better. A cell is empty where no run has a value. "
    if view.has_seeds:
        caption += "Each is the mean over seeds. "
    if any_partial:
        caption += "One with a * leaves out runs that have no value, and may flatter. "
    if len(groups) > _MAX_PANELS or max(len(vary[y_key]), len(vary[x_key])) > _MAX_VALUES:
        caption += f"Only the first values of {listed(keys)} are drawn."
    return plot_style.plot(figure, "heat-map", caption=caption, fixed_height=True)


def _varying_columns(rows: Sequence[SweepRow], outcome: str) -> list[str]:
    """The metrics in which the runs differ. If all are solved, the final error is just rounding."""
    columns = ["solved_s", "solved_at"]
    if outcome in BOUNDED_SCORES or any(row["verdict"] != "solved" for row in rows):
        columns.insert(0, outcome)
    drawn = [each for each in columns if varies(rows, each) and any(row[each] for row in rows)]
    return drawn or [outcome]


def _ordered(values: Sequence[Cell]) -> list[Cell]:
    first = list(values[:_MAX_VALUES])
    return sorted(first, key=lambda value: float(value or 0)) if is_numeric(first) else first


def _ticks(labels: Labels, key: str, values: Sequence[Cell]) -> tuple[list[float], list[str]]:
    positions = range(0, len(values), math.ceil(len(values) / _MAX_ANNOTATED))
    names = [wrapped(labels.value(key, values[index]), 22) for index in positions]
    return [index + 0.5 for index in positions], names


def _draw(axes: Axes, means: Matrix, partial: Matrix, all_values: Matrix, column: str) -> None:
    """All maps of one metric share a colour scale, which spans `all_values`."""
    positive = all_values[all_values > 0]
    high = np.nanmax(all_values)
    shades = _SHADES if column in BOUNDED_SCORES else _SHADES.reversed()
    if column not in BOUNDED_SCORES and len(positive) and high > 50 * positive.min():
        low = max(positive.min(), 1e-100)
        norm: Normalize = LogNorm(low, high)
    else:
        # The scale spans at least a tenth, or mere rounding would look like a difference.
        low = min(max(np.nanmin(all_values), -1), high - (abs(high) / 10 or 1))
        norm = Normalize(low, high)
    heights = np.ma.masked_invalid(np.maximum(means, low))
    mesh = axes.pcolormesh(heights, cmap=shades, norm=norm, edgecolor="white", linewidth=0.6)
    axes.invert_yaxis()
    axes.grid(visible=False)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    if max(means.shape) > _MAX_ANNOTATED:
        # An inset stays with its map when that is written to a file of its own.
        inset = axes.inset_axes((1.03, 0, 0.04, 1))
        bar = axes.figure.colorbar(mesh, cax=inset, format=plot_style.tick)
        if bar.solids:
            bar.solids.set_rasterized(False)
        y, x = np.nonzero(partial)
        axes.plot(x + 0.5, y + 0.5, "*", color=INK, mec="white", mew=0.3, markersize=5)
        return
    for y, x in zip(*np.nonzero(~np.isnan(means)), strict=True):
        dark = sum(shades(norm(heights[y, x]))[:3]) < 1.7
        text = format_value(float(means[y, x]), 3)
        if partial[y, x]:
            text += "*"
        colour = "white" if dark else INK
        axes.text(x + 0.5, y + 0.5, text, ha="center", va="center", color=colour)
