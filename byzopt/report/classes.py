"""The plot of how a table's classes are distributed across the parts."""

from itertools import cycle

import numpy as np
from matplotlib.ticker import MaxNLocator

from byzopt.report import plot_style
from byzopt.report.page import LegendEntry, Plot
from byzopt.report.plot_style import COLOURS, GREY, WIDE
from byzopt_model.decided import Decided

_MAX_PARTS = 40


def classes_plot(decided: Decided | None) -> Plot | None:
    if not decided or len(decided.class_counts) < 2 or not decided.classes:
        return None
    counts = np.array(decided.class_counts[:_MAX_PARTS])
    largest = sorted(np.argsort(-counts.sum(axis=0), kind="stable")[: len(COLOURS)])
    legend = [
        LegendEntry(decided.classes[index], each) for index, each in zip(largest, cycle(COLOURS))
    ]
    columns = [counts[:, index] for index in largest]
    others = len(decided.classes) - len(largest)
    if others:
        legend.append(LegendEntry(f"{others:,} more", GREY))
        columns.append(counts.sum(axis=1) - sum(columns))
    figure, [axes] = plot_style.canvas(WIDE, 0.7 + 0.24 * len(counts))
    parts = np.arange(len(counts))
    left = np.zeros(len(counts))
    for rows, entry in zip(columns, legend, strict=True):
        axes.barh(parts, rows, 0.72, left, color=entry.colour, edgecolor="white", linewidth=0.4)
        left = left + rows
    axes.set_yticks(parts, [f"part {part}" for part in parts])
    axes.set(xlabel="training rows", ylim=(len(counts) - 0.4, -0.6))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(axis="y", visible=False)
    caption = "A bar is one part's rows, by class."
    if len(counts) < len(decided.class_counts):
        caption += f" The first {len(counts)} of {len(decided.class_counts):,} parts."
    return plot_style.plot(figure, "classes", legend, caption, fixed_height=True)
