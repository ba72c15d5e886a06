"""Plots of a run's way to the optimum: its error, and the agents' paths."""

import math
from collections import defaultdict
from itertools import cycle, pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from byzopt.report import plot_style
from byzopt.report.formatting import SCORES, clipped
from byzopt.report.page import Key, Plot
from byzopt.report.plot_style import BLUE, COLOURS, GREEN, GREY, INK, ORANGE, WIDE
from byzopt.report.run_record import RunRecord
from byzopt_algorithms import ALGORITHMS
from byzopt_model.vectors import Vector

_SPANS = 250
"""A curve keeps the extremes of so many spans, which is all that the eye can tell."""

_PATH_SPANS = 60
_COORDINATES = 6
_LONG_CURVE, _LONG_PATH = 2000, 150
"""Most of what happens in more rounds than these happens early, so the axis is logarithmic."""

_MEANINGS = {
    "error": "The error is the worst honest distance to the optimum.",
    "gradient": "The largest coordinate of the gradient that the agents stepped along.",
    "disagreement": "The disagreement is the worst distance between two honest agents.",
}


def error_plot(run: RunRecord) -> Plot | None:
    history, tolerance = run.history, run.tolerance
    colours = {run.measure: BLUE}
    # In lockstep it is 0 throughout, and a line along the axis would only flatten the other.
    if (history.disagreement > 0).any():
        colours["disagreement"] = ORANGE
    known = np.concatenate([*map(run.column, colours)])
    if np.isnan(known).all():
        return None
    # A logarithmic axis has no zero, and zero is the best result.
    floor = max(np.min(known[known > 0], initial=tolerance or 1.0), 1e-100) / 100
    by_time = history.seconds[-1] > 0
    figure, panels = plot_style.canvas(WIDE, 2.7, columns=1 + int(by_time))
    measures = [(history.round, "round"), (history.seconds, "seconds")]
    for axes, (along, label) in zip(panels, measures, strict=False):
        for name, colour in colours.items():
            values = run.column(name)
            kept, marker = extremes(values, _SPANS), "o" if len(values) < 4 else ""
            axes.plot(along[kept], np.maximum(values[kept], floor), color=colour, marker=marker)
        if tolerance:
            axes.axhline(max(tolerance, floor), color=GREY, linestyle="--", linewidth=1)
        if run.result.solved_at:
            for moment in along[history.round == run.result.solved_at]:
                axes.axvline(moment, color=GREEN, linewidth=1)
        plot_style.logarithmic(axes, "y")
        _lay_out(axes, label, len(along) > _LONG_CURVE)
    keys = [Key(name, colour, "━") for name, colour in colours.items()]
    keys += [Key("tolerance", GREY, "╍")] * bool(tolerance)
    keys += [Key("solved from here", GREEN, "│")] * bool(run.result.solved_at)
    caption = " ".join(_MEANINGS[name] for name in colours)
    if not run.result.audited:
        caption += " Without an audit, the distance to the optimum is not known."
    if (known < floor).any():
        caption += f" Zero is drawn at {floor:.0e}."
    return Plot(plot_style.to_svg(figure), keys, caption)


def score_plot(run: RunRecord) -> Plot | None:
    if not (columns := [column for column in SCORES if column in run.figures]):
        return None
    figure, panels = plot_style.canvas(WIDE, 2.5, columns=len(columns))
    for axes, column in zip(panels, columns, strict=True):
        scored = ~np.isnan(run.figures[column])
        rounds, values = run.history.round[scored], run.figures[column][scored]
        kept, marker = extremes(values, _SPANS), "o" if len(values) < 4 else ""
        axes.plot(rounds[kept], values[kept], color=BLUE, marker=marker)
        axes.set_title(SCORES[column])
        _lay_out(axes, "round", long=False)
    return Plot(plot_style.to_svg(figure), caption="These rows were held out of the training.")


def paths_plot(run: RunRecord) -> Plot | None:
    paths: dict[str, dict[str, list[tuple[int, float | None]]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for point in run.paths:
        paths[point.coordinate][point.agent].append((point.round, point.value))
    if not (coordinates := list(paths)[:_COORDINATES]):
        return None
    agents = dict(zip(dict.fromkeys(point.agent for point in run.paths), cycle(COLOURS)))
    names = run.result.coordinates
    optimum = dict(zip(names, plot_style.drawable(run.result.optimum or []), strict=False))
    rows = math.ceil(len(coordinates) / 3)
    figure, panels = plot_style.canvas(WIDE, 2.3 * rows, rows, math.ceil(len(coordinates) / rows))
    for axes, coordinate in zip(panels, coordinates, strict=False):
        for agent, path in paths[coordinate].items():
            rounds, values = plot_style.drawable(path).T
            kept, marker = extremes(values, _PATH_SPANS), "o" if len(path) < 4 else ""
            axes.plot(rounds[kept], values[kept], color=agents[agent], linewidth=1.3, marker=marker)
        axes.axhline(optimum.get(coordinate, np.nan), color=INK, linestyle=":", linewidth=1)
        axes.set_title(clipped(coordinate, 36))
        _lay_out(axes, "round", len(run.history.round) > _LONG_PATH)
    for axes in panels[len(coordinates) :]:
        axes.remove()

    keys = [Key(run.placed(agent), colour, "━") for agent, colour in agents.items()]
    caption, honest = "", len(run.result.estimates)
    if len(agents) == 1 and ALGORITHMS[run.result.algorithm].lockstep:
        keys = [Key("every honest agent", BLUE, "━")]
    elif len(agents) < honest:
        caption = f"{len(agents)} of {honest:,} honest agents. "
    if len(coordinates) < len(names):
        caption += f"The first {len(coordinates)} of {len(names):,} coordinates."
    named = keys if len(keys) <= len(COLOURS) else []
    named += [Key("true optimum", INK, "┈")] * bool(optimum)
    return Plot(plot_style.to_svg(figure), named, caption)


def extremes(values: Vector, spans: int) -> NDArray[np.intp]:
    """The positions that keep a curve's shape, spikes included, on a linear or logarithmic axis."""
    count = len(values)
    if count <= 4 * spans:
        return np.arange(count)
    bounds = np.concatenate([np.linspace(0, count, spans), np.geomspace(1, count, spans)])
    kept, filled = {0, count - 1}, np.nan_to_num(values)
    for start, end in pairwise(np.unique(bounds.astype(int))):
        kept |= {start + filled[start:end].argmin(), start + filled[start:end].argmax()}
    return np.array(sorted(kept))


def _lay_out(axes: Axes, label: str, long: bool) -> None:
    axes.set_xlabel(label)
    if long:
        plot_style.logarithmic(axes, "x")
    elif label == "round":
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
