"""Plots of where a run's time went: round by round, and frame by frame within one round."""

from collections import defaultdict

import numpy as np
from matplotlib.ticker import MaxNLocator

from byzopt.report import plot_style
from byzopt.report.formatting import clipped
from byzopt.report.page import Key, Plot
from byzopt.report.plot_style import HALF, INK, RED, TIME_PARTS, WIDE
from byzopt.report.run_record import Frame, RunRecord
from byzopt_algorithms import ALGORITHMS
from byzopt_model.errors import counted

_BARS = 200
_LANES = 24
_HOP_COLOURS = ("#8fb4ee", "#cfdff8")
_TICKS_PER_LANE = 400
"""Arrivals closer than this share of the round are drawn as one."""


def round_times_plot(run: RunRecord) -> Plot | None:
    history = run.history
    if not (history.round_ms > 0).any():
        return None
    span = -(-len(history.round) // _BARS)
    starts = np.arange(0, len(history.round), span)
    sizes = np.diff(starts, append=len(history.round))
    bounds = np.append(history.round[starts] - 0.5, history.round[-1] + 0.5)
    figure, [axes] = plot_style.canvas(HALF, 2.7)
    below, keys = np.zeros(len(starts)), list(TIME_PARTS)
    parts = (history.compute_ms, history.edges_ms, history.barrier_ms)
    for part, key in zip(parts, TIME_PARTS, strict=True):
        above = below + np.add.reduceat(np.nan_to_num(part), starts) / sizes
        axes.stairs(above, bounds, baseline=below, fill=True, color=key.colour, linewidth=0)
        below = above
    caption = "As the last agent to report spent it."
    if span > 1:
        slowest = np.fmax.reduceat(history.round_ms, starts)
        axes.stairs(slowest, bounds, baseline=None, color=INK, linewidth=0.6)
        keys.append(Key("slowest", INK, "─"))
        caption += f" Each bar is the mean of {span:,} rounds."
    axes.set(xlabel="round", ylabel="ms", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    return Plot(plot_style.to_svg(figure), keys, caption)


def timeline_plot(run: RunRecord) -> Plot | None:
    """A lane for each agent, since each has its own clock, which starts at the release."""
    end_ms = max((max(f.sent_ms or 0, f.arrived_ms or 0) for f in run.timeline), default=0)
    if not end_ms:
        return None
    incoming: dict[str, list[Frame]] = {frame.sender: [] for frame in run.timeline}
    sent: dict[str, dict[int, float]] = defaultdict(dict)
    for frame in run.timeline:
        incoming.setdefault(frame.receiver, []).append(frame)
        if frame.sent_ms is not None:
            sent[frame.sender][frame.hop] = frame.sent_ms
    agents, grain = list(incoming)[:_LANES], end_ms / _TICKS_PER_LANE
    figure, [axes] = plot_style.canvas(WIDE, 0.7 + 0.24 * len(agents))
    keys = [Key("odd hops", _HOP_COLOURS[0]), Key("even hops", _HOP_COLOURS[1])]
    keys.append(Key("a frame arrives", INK, "│"))
    for lane, agent in enumerate(agents):
        arrivals = [frame.arrived_ms for frame in incoming[agent] if frame.arrived_ms is not None]
        hops, starts = sorted(sent[agent]), sorted(sent[agent].values())
        widths = np.diff([*starts, max([0, *starts, *arrivals])])
        colours = [_HOP_COLOURS[(hop - 1) % 2] for hop in hops]
        axes.broken_barh(list(zip(starts, widths, strict=True)), (lane - 0.36, 0.72), fc=colours)
        ticks = np.unique(np.round(np.array(arrivals) / grain)) * grain
        # One path with gaps is far smaller than a marker for each frame.
        heights = np.tile([lane - 0.22, lane + 0.22, np.nan], len(ticks))
        axes.plot(np.repeat(ticks, 3), heights, color=INK, linewidth=0.9)
        if missed := len(incoming[agent]) - len(arrivals):
            axes.text(end_ms * 1.01, lane, f"{missed} missed", color=RED, va="center")
    axes.set_yticks(range(len(agents)), [clipped(run.placed(agent)) for agent in agents])
    axes.set(xlabel="ms since the agent heard the release", ylim=(len(agents) - 0.4, -0.6))
    axes.set_xlim(-0.005 * end_ms, 1.08 * end_ms)
    axes.grid(axis="y", visible=False)
    hop_count = counted(max(frame.hop for frame in run.timeline), "hop")
    caption = f"Round {run.timeline[0].round}, which has {hop_count}. "
    if ALGORITHMS[run.result.algorithm].synchronous:
        caption += (
            "An agent sends its frames at the start of each hop, and the hop ends when the last "
            "of its neighbours' frames is in."
        )
    else:
        caption += (
            "An agent steps as soon as enough copies agree. Only the frames that it waited for "
            "are drawn, and only the agents that made the round count."
        )
    if len(agents) < len(incoming):
        caption += (
            f" The first {len(agents)} agents, with their frames from the first {len(incoming)}."
        )
    return Plot(plot_style.to_svg(figure), keys, caption)
