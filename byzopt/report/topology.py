"""The plot of a run's graph, with each agent in step, out, catching up or caught."""

import math
import random
from collections.abc import Mapping
from typing import Any

import networkx
import numpy as np
from matplotlib.axes import Axes

from byzopt.report import plot_style
from byzopt.report.formatting import clipped
from byzopt.report.page import Key, Plot
from byzopt.report.plot_style import BLUE, GREY, HALF, INK, ORANGE, RED
from byzopt.report.run_record import RunRecord
from byzopt_formats.runs import legacy
from byzopt_model.errors import counted

# The most that are drawn in each way, so that the plot stays readable, small and quick.
_NAMED, _LAID_OUT, _DOTS = 40, 150, 1000
_ARROWS, _LINES = 120, 2000

_COLOURS = {"in step": BLUE, "out": GREY, "catching up": ORANGE, "caught": RED}

Edges = list[tuple[str, str]]


def graph_plot(run: RunRecord) -> Plot | None:
    if not run.edges:
        return None
    result, edges = run.result, [(edge.sender, edge.receiver) for edge in run.edges]
    senders, receivers = zip(*edges, strict=True)
    agents = list(dict.fromkeys([*senders, *receivers, *result.estimates, *result.faulty]))
    spots, few = _positions(agents, edges), len(agents) <= _NAMED
    figure, [axes] = plot_style.canvas(HALF, 3.9)
    axes.set(aspect="equal", xlim=(-1.75, 1.75), ylim=(-1.25, 1.25))
    axes.set_axis_off()

    late = [(edge.sender, edge.receiver) for edge in run.edges if edge.late_frames]
    _draw_edges(axes, spots, edges, GREY, 0.8 if len(edges) < 400 else 0.2)
    _draw_edges(axes, spots, late, ORANGE, 1.4)
    states = _states(run)
    dot = 11 if few else 5 if len(agents) <= _LAID_OUT else 2
    keys = []
    for state, colour in _COLOURS.items():
        names = [agent for agent in agents if states.get(agent, "in step") == state]
        size = dot if state == "in step" else max(dot, 7)
        _mark(axes, spots, names, color=colour, ms=size, mew=0)
        keys += [Key(state, colour, "●")] * bool(names)
    decided = result.decided
    liars = [*(decided.attacks or ())] if decided else result.faulty
    _mark(axes, spots, liars, color=INK, ms=max(dot, 7) + 6, mfc="none", mew=1.3)
    for agent in agents if few else [*dict.fromkeys([*liars, *states])][:_NAMED]:
        if agent in spots:
            _name(axes, run.placed(agent), *spots[agent])

    keys += [Key("scripted to lie" if decided else "faulty", INK, "◯")] * bool(liars)
    keys += [Key("late frames", ORANGE, "━")] * bool(late)
    caption = f"{counted(len(agents), 'agent')} and {counted(len(edges), 'directed edge')}"
    caption += f", of which a sample of {_LINES:,} is drawn." if len(edges) > _LINES else "."
    return Plot(plot_style.to_svg(figure), keys, caption)


def _states(run: RunRecord) -> Mapping[str, str]:
    """Of the agents that are detected, or not in sync."""
    return run.status.agents if run.status else legacy.infer_statuses(run.result)


def _mark(axes: Axes, spots: dict[str, Any], agents: list[str], **style: Any) -> None:
    points = [spots[agent] for agent in agents[:: len(agents) // _DOTS + 1] if agent in spots]
    axes.plot(*np.reshape(points, (-1, 2)).T, "o", **style)


def _positions(agents: list[str], edges: Edges) -> dict[str, Any]:
    """A small sparse graph has a shape to show. Any other is clearest as a ring in agent order."""
    graph = networkx.empty_graph(agents)
    if len(agents) <= _LAID_OUT:
        graph.add_edges_from(edges)
        if networkx.density(graph) < 0.35 and networkx.is_connected(graph):
            return dict(networkx.kamada_kawai_layout(graph))
    return dict(networkx.circular_layout(graph))


def _draw_edges(axes: Axes, spots: dict[str, Any], edges: Edges, colour: str, width: float) -> None:
    if len(edges) > _LINES:
        edges = random.Random(0).sample(edges, _LINES)
    present = set(edges)
    one_way = [edge for edge in edges if edge[::-1] not in present]
    lines = [edge for edge in edges if edge[::-1] in present and edge < edge[::-1]]
    if len(one_way) > _ARROWS:
        lines, one_way = lines + one_way, []
    arrow = {"arrowstyle": "-|>", "color": colour, "lw": width, "shrinkB": 6}
    for sender, receiver in one_way:
        axes.annotate("", spots[receiver], spots[sender], arrowprops=arrow, zorder=1)
    ends = [(spots[sender], spots[receiver], (np.nan, np.nan)) for sender, receiver in lines]
    axes.plot(*np.reshape(ends, (-1, 2)).T, color=colour, linewidth=width)


def _name(axes: Axes, name: str, x: float, y: float) -> None:
    """On the side that faces away from the middle."""
    angle = math.atan2(y, x)
    across, up = math.cos(angle), math.sin(angle)
    side = "left" if across > 0.2 else "right" if across < -0.2 else "center"
    axes.annotate(
        clipped(name, 18),
        (x, y),
        (12 * across, 14 * up),
        textcoords="offset points",
        ha=side,
        va="center",
        fontsize=8,
    )
