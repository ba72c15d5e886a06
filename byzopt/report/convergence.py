"""Plots of a run's way to the optimum: its error, and the agents' paths."""

import math
from collections import defaultdict
from itertools import cycle, pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from byzopt.report import drawing
from byzopt.report.drawing import BLUE, COLOURS, GREEN, GREY, INK, ORANGE, WIDE
from byzopt.report.page import Key, Plot
from byzopt.report.run_record import RunRecord
from byzopt.report.words import clipped
from byzopt_model.vectors import Vector

_SPANS = 250
"""A curve keeps the extremes of so many spans, which is all that the eye can tell."""

_PATH_SPANS = 60
_COORDINATES = 6
_LONG_CURVE, _LONG_PATH = 2000, 150
"""Most of what happens in more rounds than these happens early, so the axis is logarithmic."""


def error_plot(run: RunRecord) -> Plot | None:
    history, tolerance = run.history, run.scenario.get("tolerance")
    curves = [(history.error, BLUE), (history.disagreement, ORANGE)]
    known = np.concatenate([history.error, history.disagreement])
    if np.isnan(known).all():
        return None
    # A logarithmic axis has no zero, and zero is the best result.
    floor = max(np.min(known[known > 0], initial=tolerance or 1.0), 1e-100) / 100
    by_time = history.seconds[-1] > 0
    figure, panels = drawing.canvas(WIDE, 2.7, columns=1 + int(by_time))
    measures = [(history.round, "round"), (history.seconds, "seconds")]
    for axes, (along, label) in zip(panels, measures, strict=False):
        for values, colour in curves:
            kept, marker = extremes(values, _SPANS), "o" if len(values) < 4 else ""
            axes.plot(along[kept], np.maximum(values[kept], floor), color=colour, marker=marker)
        if tolerance:
            axes.axhline(max(tolerance, floor), color=GREY, linestyle="--", linewidth=1)
        if run.outcome.solved_at:
            for moment in along[history.round == run.outcome.solved_at]:
                axes.axvline(moment, color=GREEN, linewidth=1)
        drawing.logarithmic(axes, "y")
        _lay_out(axes, label, len(along) > _LONG_CURVE)
    keys = [Key("error", BLUE, "━"), Key("disagreement", ORANGE, "━")]
    keys += [Key("tolerance", GREY, "╍")] * bool(tolerance)
    keys += [Key("solved from here", GREEN, "│")] * bool(run.outcome.solved_at)
    caption = "The worst honest distance to the optimum, and between two honest agents."
    if (known < floor).any():
        caption += f" Zero is drawn at {floor:.0e}."
    return Plot(drawing.to_svg(figure), keys, caption)


def paths_plot(run: RunRecord) -> Plot | None:
    paths: dict[str, dict[str, list[tuple[int, float | None]]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for step in run.paths:
        paths[step.coordinate][step.agent].append((step.round, step.value))
    if not (coordinates := list(paths)[:_COORDINATES]):
        return None
    agents = dict(zip(dict.fromkeys(step.agent for step in run.paths), cycle(COLOURS)))
    optimum = dict(
        zip(run.outcome.coordinates, drawing.drawable(run.outcome.optimum), strict=False)
    )
    rows = math.ceil(len(coordinates) / 3)
    figure, panels = drawing.canvas(WIDE, 2.3 * rows, rows, math.ceil(len(coordinates) / rows))
    for axes, coordinate in zip(panels, coordinates, strict=False):
        for agent, path in paths[coordinate].items():
            rounds, values = drawing.drawable(path).T
            kept, marker = extremes(values, _PATH_SPANS), "o" if len(path) < 4 else ""
            axes.plot(rounds[kept], values[kept], color=agents[agent], linewidth=1.3, marker=marker)
        axes.axhline(optimum.get(coordinate, np.nan), color=INK, linestyle=":", linewidth=1)
        axes.set_title(clipped(coordinate, 36))
        _lay_out(axes, "round", len(run.history.round) > _LONG_PATH)
    for axes in panels[len(coordinates) :]:
        axes.remove()

    keys = [Key(run.placed(agent), colour, "━") for agent, colour in agents.items()]
    caption, honest = "", len(run.outcome.estimates)
    if len(agents) == 1 and run.outcome.algorithm == "coded":
        keys = [Key("every honest agent", BLUE, "━")]
    elif len(agents) < honest:
        caption = f"{len(agents)} of {honest:,} honest agents. "
    if len(coordinates) < len(optimum):
        caption += f"The first {len(coordinates)} of {len(optimum):,} coordinates."
    named = keys if len(keys) <= len(COLOURS) else []
    return Plot(drawing.to_svg(figure), [*named, Key("true optimum", INK, "┈")], caption)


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
        drawing.logarithmic(axes, "x")
    elif label == "round":
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
