"""Plots of where a run's time went: round by round, and frame by frame within one round."""

import math
from collections import defaultdict

import numpy as np
from matplotlib.ticker import MaxNLocator

from byzopt.report import plot_style
from byzopt.report.axes import RoundAxis
from byzopt.report.facts import traits_of
from byzopt.report.formatting import duration, truncate
from byzopt.report.page import LegendEntry, Plot
from byzopt.report.plot_style import HALF, INK, RED, TIME_PARTS, WIDE
from byzopt.report.run_record import Frame, RunRecord
from byzopt.report.shading import fault_legend, shade
from byzopt.report.spans import pair
from byzopt_model.errors import counted

_MAX_BARS = 200
_STALL_RATIO = 20
"""A round this much longer than the median would flatten the others on a linear axis."""

_MAX_LANES = 24
_HOP_COLOURS = ("#8fb4ee", "#cfdff8")
_TICKS_PER_LANE = 400
"""Arrivals closer than this share of the round are drawn as one."""


def round_times_plot(run: RunRecord) -> Plot | None:
    history = run.history
    if not (history.round_ms > 0).any():
        return None
    rounds_per_bar = math.ceil(len(history.round) / _MAX_BARS)
    starts = np.arange(0, len(history.round), rounds_per_bar)
    sizes = np.diff(starts, append=len(history.round))
    bounds = np.append(history.round[starts] - 0.5, history.round[-1] + 0.5)
    figure, [axes] = plot_style.canvas(HALF, 2.7)
    below = np.zeros(len(starts))
    legend = list(TIME_PARTS)
    parts = (history.compute_ms, history.edges_ms, history.barrier_ms)
    for part, entry in zip(parts, TIME_PARTS, strict=True):
        above = below + np.add.reduceat(np.nan_to_num(part), starts) / sizes
        axes.stairs(above, bounds, baseline=below, fill=True, color=entry.colour, linewidth=0)
        below = above
    caption = "How the last agent to report spent each round."
    if rounds_per_bar > 1:
        slowest = np.fmax.reduceat(history.round_ms, starts)
        axes.stairs(slowest, bounds, baseline=None, color=INK, linewidth=0.6)
        legend.append(LegendEntry("slowest", INK, "─"))
        caption += f" Each bar is the mean of {rounds_per_bar:,} rounds."
    usual_ms = np.median(history.round_ms[history.round_ms > 0])
    if np.nanmax(history.round_ms) > _STALL_RATIO * usual_ms:
        # The usual rounds stay in the linear part, where their stacked shares are true.
        threshold_ms = 10 ** math.ceil(math.log10(usual_ms))
        plot_style.logarithmic_from(axes, "y", threshold_ms, decades=2)
        axes.set_ylim(0, 1.3 * np.nanmax(history.round_ms))
        caption += f" The axis is logarithmic above {duration(threshold_ms / 1e3)}."
    axes.set(xlabel="round", ylabel="round time (ms)", ylim=(0, None))
    axis = RoundAxis(run)
    if faults := pair(axis.events).faults:
        axes.set_xlim(axis.limits)
        shade(axes, axis, faults)
        legend += fault_legend(faults)
        caption += " Rounds with a fault in effect are shaded."
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    return plot_style.plot(figure, "round-times", legend, caption)


def timeline_plot(run: RunRecord) -> Plot | None:
    """A lane for each agent, since each has its own clock, which starts at the release."""
    latest_ms = (max(frame.sent_ms or 0, frame.arrived_ms or 0) for frame in run.timeline)
    end_ms = max(latest_ms, default=0)
    if not end_ms:
        return None
    incoming: dict[str, list[Frame]] = {frame.sender: [] for frame in run.timeline}
    sent: dict[str, dict[int, float]] = defaultdict(dict)
    for frame in run.timeline:
        incoming.setdefault(frame.receiver, []).append(frame)
        if frame.sent_ms is not None:
            sent[frame.sender][frame.hop] = frame.sent_ms
    agents = list(incoming)[:_MAX_LANES]
    resolution_ms = end_ms / _TICKS_PER_LANE
    figure, [axes] = plot_style.canvas(WIDE, 0.7 + 0.24 * len(agents))
    legend = [LegendEntry("odd hops", _HOP_COLOURS[0]), LegendEntry("even hops", _HOP_COLOURS[1])]
    legend.append(LegendEntry("a frame arrives", INK, "│"))
    for lane, agent in enumerate(agents):
        arrivals = [frame.arrived_ms for frame in incoming[agent] if frame.arrived_ms is not None]
        hops = sorted(sent[agent])
        starts = sorted(sent[agent].values())
        widths = np.diff([*starts, max([0, *starts, *arrivals])])
        colours = [_HOP_COLOURS[(hop - 1) % 2] for hop in hops]
        axes.broken_barh(list(zip(starts, widths, strict=True)), (lane - 0.36, 0.72), fc=colours)
        ticks = np.unique(np.round(np.array(arrivals) / resolution_ms)) * resolution_ms
        # One path with gaps is far smaller than a marker for each frame.
        heights = np.tile([lane - 0.22, lane + 0.22, np.nan], len(ticks))
        axes.plot(np.repeat(ticks, 3), heights, color=INK, linewidth=0.9)
        if missed := len(incoming[agent]) - len(arrivals):
            axes.text(end_ms * 1.01, lane, f"{missed} missed", color=RED, va="center")
    axes.set_yticks(range(len(agents)), [truncate(run.agent_label(agent)) for agent in agents])
    axes.set(xlabel="ms since the agent got the release", ylabel="agent")
    axes.set(ylim=(len(agents) - 0.4, -0.6))
    axes.set_xlim(-0.005 * end_ms, 1.08 * end_ms)
    axes.grid(axis="y", visible=False)
    hop_count = counted(max(frame.hop for frame in run.timeline), "hop")
    caption = f"Round {run.timeline[0].round}, which has {hop_count}. "
    if traits_of(run.result).synchronous:
        caption += (
            "An agent sends its frames at the start of each hop, and the hop ends when the last "
            "of its neighbours' frames arrives."
        )
    else:
        caption += (
            "An agent steps as soon as enough copies agree. Only the frames that it waited for "
            "are drawn, and only the agents whose reports committed the round."
        )
    if len(agents) < len(incoming):
        caption += (
            f" The first {len(agents)} agents, with their frames from the first {len(incoming)}."
        )
    return plot_style.plot(figure, "frames", legend, caption, wide=True, fixed_height=True)
