"""The duration of each round against time, as the latency plot above the members' lanes.

A round is a line that is as long and as high as its duration, so that a stall stands out.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from byzopt.report import plot_style
from byzopt.report.axes import TimeAxis
from byzopt.report.formatting import duration
from byzopt.report.plot_style import BLUE, RED, fitting
from byzopt.report.run_record import RunRecord
from byzopt_model.vectors import Vector

_COLUMNS = 400
_ROWS_PER_DECADE = 16
"""Of the rounds that fall in one cell of this grid, one is drawn."""

_MAX_VECTOR_LINES = 1000

_LABELLED_FROM = 2
"""A round is labelled if it took this many times the median."""

_LEAST_STALL_S = 1.0
"""A live run's history lags a little behind its events, which is not a stall."""


def draw_durations(axes: Axes, run: RunRecord, axis: TimeAxis) -> None:
    lengths_s = run.history.round_ms / 1e3
    _draw_rounds(axes, run.history.round, axis.commits_s, lengths_s, "", BLUE)
    stall_s = axis.limits[1] - axis.last_commit_s
    if run.result.verdict in ("failed", "violated", "interrupted") and stall_s > _LEAST_STALL_S:
        stuck = np.array([run.pending_round])
        end_s = np.array([axis.limits[1]])
        _draw_rounds(axes, stuck, end_s, np.array([stall_s]), ", no commit", RED)
    low, high = axes.dataLim.intervaly if axes.lines else (0.001, 1.0)
    headroom = max(2.0, (high / low) ** 0.25)  # for the labels
    axes.set(ylabel="round time", ylim=(low / 2, high * headroom))
    plot_style.logarithmic(axes, "y")
    axes.yaxis.set_major_formatter(lambda seconds, position: duration(seconds))


def _draw_rounds(
    axes: Axes, rounds: Vector, ends_s: Vector, lengths_s: Vector, remark: str, colour: str
) -> None:
    left, right = axes.get_xlim()
    starts = np.maximum(ends_s - lengths_s, left)
    ends = np.minimum(ends_s, right)
    visible = np.flatnonzero(starts < ends)
    if not len(visible):
        return
    columns = _COLUMNS * (ends[visible] - left) / (right - left)
    cells = np.round([columns, _ROWS_PER_DECADE * np.log10(lengths_s[visible])])
    drawn = visible[np.unique(cells, axis=1, return_index=True)[1]]
    # One path with gaps is far smaller than a line for each round.
    x = np.column_stack([starts[drawn], ends[drawn], np.full(len(drawn), np.nan)]).ravel()
    y = np.repeat(lengths_s[drawn], 3)
    bitmap = len(drawn) > _MAX_VECTOR_LINES
    axes.plot(x, y, color=colour, linewidth=2, solid_capstyle="round", rasterized=bitmap)

    style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "fontsize": 7.5}
    usual_s = np.median(lengths_s) if len(lengths_s) > 1 else 0
    for row in drawn[lengths_s[drawn] >= _LABELLED_FROM * usual_s]:
        took = duration(lengths_s[row])
        labels = [f"round {rounds[row]:,.0f}{remark}: {took}", took]
        if label := fitting(labels, (ends[row] - starts[row]) / (right - left)):
            middle = (starts[row] + ends[row]) / 2
            axes.annotate(label, (middle, lengths_s[row]), (0, 3), color=colour, **style)
