"""The plot of how a table's classes fell across the parts."""

from itertools import cycle

import numpy as np
from matplotlib.ticker import MaxNLocator

from byzopt.report import plot_style
from byzopt.report.page import Key, Plot
from byzopt.report.plot_style import COLOURS, GREY, WIDE
from byzopt_model.decided import Decided

_PARTS = 40


def classes_plot(decided: Decided | None) -> Plot | None:
    if not decided or len(decided.class_counts) < 2 or not decided.classes:
        return None
    counts = np.array(decided.class_counts[:_PARTS])
    named = sorted(np.argsort(-counts.sum(axis=0), kind="stable")[: len(COLOURS)])
    keys = [Key(decided.classes[at], each) for at, each in zip(named, cycle(COLOURS))]
    columns = [counts[:, at] for at in named]
    if others := len(decided.classes) - len(named):
        keys.append(Key(f"{others:,} more", GREY))
        columns.append(counts.sum(axis=1) - sum(columns))
    figure, [axes] = plot_style.canvas(WIDE, 0.7 + 0.24 * len(counts))
    parts, left = np.arange(len(counts)), np.zeros(len(counts))
    for rows, key in zip(columns, keys, strict=True):
        axes.barh(parts, rows, 0.72, left, color=key.colour, edgecolor="white", linewidth=0.4)
        left = left + rows
    axes.set_yticks(parts, [f"part {part}" for part in parts])
    axes.set(xlabel="training rows", ylim=(len(counts) - 0.4, -0.6))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(axis="y", visible=False)
    caption = "A bar is one part's rows, by class."
    if len(counts) < len(decided.class_counts):
        caption += f" The first {len(counts)} of {len(decided.class_counts):,} parts."
    return Plot(plot_style.to_svg(figure), keys, caption)
