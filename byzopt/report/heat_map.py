"""The plot of a sweep's outcome over the values of two keys."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from byzopt.report import plot_style
from byzopt.report.comparison import (
    BOUNDED,
    RESULTS,
    Vary,
    describe,
    grouped,
    is_numeric,
    spread,
    varies,
)
from byzopt.report.formatting import clipped, setting_label, shown
from byzopt.report.page import Plot
from byzopt.report.plot_style import INK, WIDE
from byzopt.studies.sweeps.combinations import Cell
from byzopt.studies.sweeps.row import SweepRow
from byzopt_model.errors import listed
from byzopt_model.vectors import Matrix

_OUTCOMES = ("score.accuracy", "score.r2", "error", "gradient")
_VALUES = 40
_PANELS = 6
_WRITTEN = 10
"""In a map with more rows or columns, the figures are not written into the cells."""

_SHADES = ListedColormap(colormaps["Blues"](np.linspace(0.08, 0.95, 64)))


def heat_map(rows: Sequence[SweepRow], vary: Vary) -> Plot | None:
    keys = [key for key in vary if key != "seed" and len(vary[key]) > 1]
    known = [each for each in _OUTCOMES if any(row[each] is not None for row in rows)]
    if len(keys) < 2 or not known:
        return None
    longest = sorted(keys, key=lambda key: -len(vary[key]))[:2]
    down, across = (key for key in keys if key in longest)
    others = [key for key in keys if key not in longest]
    groups = grouped(rows, others)
    maps = list(product(_telling(rows, known[0])[: 1 if others else 2], list(groups)[:_PANELS]))
    lines, stacks = _ordered(vary[down]), _ordered(vary[across])
    height = math.ceil(len(maps) / 2)
    inches = height * (1.3 + 0.34 * min(len(lines), _WRITTEN))
    figure, panels = plot_style.canvas(WIDE, inches, height, min(2, len(maps)))
    for axes, (column, setting) in zip(panels, maps, strict=False):
        cells = grouped(groups[setting], [down, across])
        medians = [spread(cells.get(at, []), column).median for at in product(lines, stacks)]
        everywhere = plot_style.drawable([row[column] for row in rows])
        _draw(axes, np.reshape(medians, (len(lines), -1)), everywhere, column)
        title = ": ".join(filter(None, [RESULTS[column], clipped(describe(others, setting), 40)]))
        axes.set(title=title, xlabel=clipped(across, 40), ylabel=clipped(down, 24))
        axes.set_yticks(*_ticks(down, lines, 40))
        places, names = _ticks(across, stacks, 24)
        slant, side = (30, "right") if sum(map(len, names)) > 56 else (0, "center")
        axes.set_xticks(places, names, rotation=slant, ha=side)
    for axes in panels[len(maps) :]:
        axes.remove()
    caption = "Darker is better. A cell is empty where no run has the figure. "
    caption += "Each is the median over seeds. " * ("seed" in vary)
    if len(groups) > _PANELS or max(len(vary[down]), len(vary[across])) > _VALUES:
        caption += f"Only the first values of {listed(keys)} are drawn."
    return Plot(plot_style.to_svg(figure), caption=caption)


def _telling(rows: Sequence[SweepRow], outcome: str) -> list[str]:
    """The figures in which the runs differ. Where all are solved, the last error is rounding."""
    settled = outcome not in BOUNDED and all(row["verdict"] == "solved" for row in rows)
    columns = [*[outcome] * (not settled), "solved_s", "solved_at"]
    drawn = [each for each in columns if varies(rows, each) and any(row[each] for row in rows)]
    return drawn or [outcome]


def value_label(key: str, value: Cell) -> str:
    """Where the key is already named."""
    return setting_label(key, value) if isinstance(value, str) else shown(value)


def _ordered(values: Sequence[Cell]) -> list[Cell]:
    first = list(values[:_VALUES])
    return sorted(first, key=lambda value: float(value or 0)) if is_numeric(first) else first


def _ticks(key: str, values: Sequence[Cell], most: int) -> tuple[list[float], list[str]]:
    places = range(0, len(values), math.ceil(len(values) / _WRITTEN))
    return [at + 0.5 for at in places], [
        clipped(value_label(key, values[at]), most) for at in places
    ]


def _draw(axes: Axes, medians: Matrix, everywhere: Matrix, column: str) -> None:
    """All maps of one figure share their scale."""
    positive, high = everywhere[everywhere > 0], np.nanmax(everywhere)
    shades = _SHADES if column in BOUNDED else _SHADES.reversed()
    if column not in BOUNDED and len(positive) and high > 50 * positive.min():
        low = max(positive.min(), 1e-100)
        norm: Normalize = LogNorm(low, high)
    else:
        # The scale spans at least a tenth, or mere rounding would look like a difference.
        low = min(max(np.nanmin(everywhere), -1), high - (abs(high) / 10 or 1))
        norm = Normalize(low, high)
    heights = np.ma.masked_invalid(np.maximum(medians, low))
    mesh = axes.pcolormesh(heights, cmap=shades, norm=norm, edgecolor="white", linewidth=0.6)
    axes.invert_yaxis()
    axes.grid(visible=False)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    if max(medians.shape) > _WRITTEN:
        bar = axes.figure.colorbar(mesh, ax=axes, format=plot_style.tick)
        if bar.solids:
            bar.solids.set_rasterized(False)
        return
    for line, stack in zip(*np.nonzero(~np.isnan(medians)), strict=True):
        dark = sum(shades(norm(heights[line, stack]))[:3]) < 1.7
        text, colour = shown(float(medians[line, stack]), 3), "white" if dark else INK
        axes.text(stack + 0.5, line + 0.5, text, ha="center", va="center", color=colour)
