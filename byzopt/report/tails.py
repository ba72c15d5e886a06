"""The distribution of round times, as the share of rounds that took at least each duration."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from byzopt.report import plot_style
from byzopt.report.formatting import duration, format_value
from byzopt.report.page import LegendEntry, Plot
from byzopt.report.panels import arrange
from byzopt.report.plot_style import BLUE, DASHES, GREEN, HALF, ORANGE, RED
from byzopt.report.run_record import RunRecord
from byzopt.report.sweep_view import SweepView
from byzopt.studies.sweeps.curves import histogram
from byzopt.studies.sweeps.row import Histogram
from byzopt_model.errors import counted
from byzopt_model.vectors import Vector

_LOG_RATIO = 10
_MARKS = (("median", GREEN, "╍"), ("mean", ORANGE, "╸"), ("p99", RED, "┈"))
_CAPTION = "The share of rounds that took at least this long: a complementary CDF. "


def survival(histograms: Iterable[Histogram]) -> tuple[Vector, Vector]:
    """Each positive duration, and the share of all the rounds that took at least as long."""
    durations, counts = np.array([pair for each in histograms for pair in each]).T
    values, positions = np.unique(durations, return_inverse=True)
    at_least = np.cumsum(np.bincount(positions, counts)[::-1])[::-1]
    return values[values > 0], (at_least / at_least[0])[values > 0]


def run_tail_plot(run: RunRecord) -> Plot | None:
    round_ms = run.history.round_ms[~np.isnan(run.history.round_ms)]
    if not (round_ms > 0).any():
        return None
    figure, [axes] = plot_style.canvas(HALF, 2.7)
    durations, shares = survival([histogram(round_ms)])
    _set_axes(axes, durations, shares.min())
    _draw(axes, durations, shares, BLUE, "-")
    legend = []
    for name, colour, symbol in _MARKS:
        if ms := run.result.round_ms.get(name):
            axes.axvline(ms, color=colour, linestyle=DASHES[symbol], linewidth=1)
            legend.append(LegendEntry(f"{name} {duration(ms / 1e3)}", colour, symbol))
    return plot_style.plot(figure, "round-time-distribution", legend, _CAPTION)


def sweep_tail_plot(view: SweepView) -> Plot | None:
    histograms = {row["run"]: view.figures[row["run"]].round_times for row in view.rows}
    rows = [row for row in view.rows if any(ms > 0 for ms, _ in histograms[row["run"]])]
    panels = arrange(view, rows)
    if not panels:
        return None
    tails = [
        (axes, line, *survival(histograms[run["run"]] for run in line.runs))
        for axes, lines in panels.lines.items()
        for line in lines
    ]
    if not tails:
        return None
    every_duration = np.concatenate([durations for _, _, durations, _ in tails])
    least = min(shares.min() for *_, shares in tails)
    for axes in panels.lines:
        _set_axes(axes, every_duration, least)
    for axes, line, durations, shares in tails:
        _draw(axes, durations, shares, line.colour, line.dashes)
    caption = _CAPTION + panels.caption
    if view.has_seeds:
        caption += "The rounds of all seeds are pooled. "
    if omitted := len(view.rows) - len(rows):
        caption += f"Not drawn: {counted(omitted, 'run')} without round times."
    return plot_style.plot(panels.figure, "round-time-distribution", panels.legend, caption)


def _set_axes(axes: Axes, durations: Vector, least_share: float) -> None:
    shortest = durations.min()
    longest = durations.max()
    if longest >= _LOG_RATIO * shortest:
        plot_style.logarithmic(axes, "x")
        axes.set_xlim(shortest / 1.4, longest * 1.4)
    else:
        margin = max((longest - shortest) / 15, longest / 100)
        axes.set_xlim(max(0, shortest - margin), longest + margin)
    plot_style.logarithmic(axes, "y")
    axes.yaxis.set_major_formatter(lambda share, position: f"{format_value(100.0 * share, 3)}%")
    axes.set(xlabel="round time (ms)", ylabel="rounds at least this long")
    axes.set_ylim(min(least_share / 2, 0.08), 1.3)


def _draw(axes: Axes, durations: Vector, shares: Vector, colour: str, dashes: str) -> None:
    """From the left edge, and down to the bottom at the longest round."""
    x = [axes.get_xlim()[0], *durations, durations[-1]]
    y = [shares[0], *shares, axes.get_ylim()[0]]
    axes.step(x, y, where="pre", color=colour, linestyle=dashes)
