"""Plots of a run's convergence: its error, and the agents' paths."""

import math
from collections import defaultdict
from itertools import cycle, pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from byzopt.report import plot_style
from byzopt.report.facts import traits_of
from byzopt.report.formatting import SCORES, truncate
from byzopt.report.page import LegendEntry, Plot
from byzopt.report.plot_style import BLUE, COLOURS, GREEN, GREY, INK, ORANGE, WIDE
from byzopt.report.run_record import RunRecord
from byzopt_model.vectors import Vector

_CURVE_BUCKETS = 250
"""A long curve is downsampled to the minimum and maximum of this many buckets."""

_PATH_BUCKETS = 60
_MAX_COORDINATES = 6
_LONG_CURVE = 2000
_LONG_PATH = 150
"""Beyond this many rounds the x axis is logarithmic, since most of the change happens early."""

_CAPTIONS = {
    "error": "The error is the worst honest distance to the optimum.",
    "gradient": "The largest coordinate of the gradient that the agents stepped along.",
    "disagreement": "The disagreement is the worst distance between two honest agents.",
}


def error_plot(run: RunRecord) -> Plot | None:
    history = run.history
    tolerance = run.tolerance
    colours = {run.measure: BLUE}
    # In lockstep the disagreement is always 0, and drawing it would only flatten the other curve.
    if (history.disagreement > 0).any():
        colours["disagreement"] = ORANGE
    known = np.concatenate([*map(run.column, colours)])
    if np.isnan(known).all():
        return None
    # A logarithmic axis has no zero, and zero is the best result.
    floor = max(np.min(known[known > 0], initial=tolerance or 1.0), 1e-100) / 100
    by_time = history.seconds[-1] > 0
    figure, panels = plot_style.canvas(WIDE, 2.7, columns=2 if by_time else 1)
    measures = [(history.round, "round"), (history.seconds, "time (s)")]
    for axes, (x_values, label) in zip(panels, measures, strict=False):
        for name, colour in colours.items():
            values = run.column(name)
            indices = extremes(values, _CURVE_BUCKETS)
            marker = "o" if len(values) < 4 else ""
            axes.plot(
                x_values[indices], np.maximum(values[indices], floor), color=colour, marker=marker
            )
        if tolerance:
            axes.axhline(max(tolerance, floor), color=GREY, linestyle="--", linewidth=1)
        if run.result.solved_at:
            for moment in x_values[history.round == run.result.solved_at]:
                axes.axvline(moment, color=GREEN, linewidth=1)
        plot_style.logarithmic(axes, "y")
        axes.set_ylabel(" and ".join(colours).capitalize())
        _set_x_axis(axes, label, len(x_values) > _LONG_CURVE)
    legend = [LegendEntry(name, colour, "━") for name, colour in colours.items()]
    if tolerance:
        legend.append(LegendEntry("tolerance", GREY, "╍"))
    if run.result.solved_at:
        legend.append(LegendEntry("solved from here", GREEN, "│"))
    caption = " ".join(_CAPTIONS[name] for name in colours)
    if not run.result.audited:
        caption += " Without an audit, the distance to the optimum is not known."
    if (known < floor).any():
        caption += f" Zero is drawn at {floor:.0e}."
    return plot_style.plot(figure, run.measure, legend, caption, panels=("by-round", "by-time"))


def score_plot(run: RunRecord) -> Plot | None:
    columns = [column for column in SCORES if column in run.figures]
    if not columns:
        return None
    figure, panels = plot_style.canvas(WIDE, 2.5, columns=len(columns))
    for axes, column in zip(panels, columns, strict=True):
        scored = ~np.isnan(run.figures[column])
        rounds = run.history.round[scored]
        values = run.figures[column][scored]
        indices = extremes(values, _CURVE_BUCKETS)
        marker = "o" if len(values) < 4 else ""
        axes.plot(rounds[indices], values[indices], color=BLUE, marker=marker)
        axes.set_ylabel(SCORES[column])
        _set_x_axis(axes, "round", logarithmic=False)
    caption = "These rows were held out of the training."
    if not traits_of(run.result).lockstep:
        caption += " The scores are those of the agents' median model."
    return plot_style.plot(figure, "scores", caption=caption, panels=columns)


def paths_plot(run: RunRecord) -> Plot | None:
    paths: dict[str, dict[str, list[tuple[int, float | None]]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for point in run.paths:
        paths[point.coordinate][point.agent].append((point.round, point.value))
    coordinates = list(paths)[:_MAX_COORDINATES]
    if not coordinates:
        return None
    agents = dict(zip(dict.fromkeys(point.agent for point in run.paths), cycle(COLOURS)))
    names = run.result.coordinates
    optimum = dict(zip(names, plot_style.plottable(run.result.optimum or []), strict=False))
    rows = math.ceil(len(coordinates) / 3)
    figure, panels = plot_style.canvas(WIDE, 2.3 * rows, rows, math.ceil(len(coordinates) / rows))
    for axes, coordinate in zip(panels, coordinates, strict=False):
        for agent, path in paths[coordinate].items():
            rounds, values = plot_style.plottable(path).T
            indices = extremes(values, _PATH_BUCKETS)
            marker = "o" if len(path) < 4 else ""
            axes.plot(
                rounds[indices], values[indices], color=agents[agent], linewidth=1.3, marker=marker
            )
        axes.axhline(optimum.get(coordinate, np.nan), color=INK, linestyle=":", linewidth=1)
        axes.set(title=truncate(coordinate, 36), ylabel="estimate")
        _set_x_axis(axes, "round", len(run.history.round) > _LONG_PATH)
    for axes in panels[len(coordinates) :]:
        axes.remove()

    legend = [LegendEntry(run.agent_label(agent), colour, "━") for agent, colour in agents.items()]
    caption = ""
    honest = len(run.result.estimates)
    if len(agents) == 1 and traits_of(run.result).lockstep:
        legend = [LegendEntry("every honest agent", BLUE, "━")]
    elif len(agents) < honest:
        caption = f"{len(agents)} of {honest:,} honest agents. "
    if len(coordinates) < len(names):
        caption += f"The first {len(coordinates)} of {len(names):,} coordinates."
    if len(legend) > len(COLOURS):  # colours repeat, so a legend would be ambiguous
        legend = []
    if optimum:
        legend.append(LegendEntry("true optimum", INK, "┈"))
    return plot_style.plot(figure, "paths", legend, caption)


def extremes(values: Vector, buckets: int) -> NDArray[np.intp]:
    """The positions that keep a curve's shape, spikes included, on a linear or logarithmic axis."""
    count = len(values)
    if count <= 4 * buckets:
        return np.arange(count)
    bounds = np.concatenate([np.linspace(0, count, buckets), np.geomspace(1, count, buckets)])
    indices = {0, count - 1}
    filled = np.nan_to_num(values)
    for start, end in pairwise(np.unique(bounds.astype(int))):
        indices |= {start + filled[start:end].argmin(), start + filled[start:end].argmax()}
    return np.array(sorted(indices))


def _set_x_axis(axes: Axes, label: str, logarithmic: bool) -> None:
    axes.set_xlabel(label)
    if logarithmic:
        plot_style.logarithmic(axes, "x")
    elif label == "round":
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
