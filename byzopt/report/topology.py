"""The plot of a run's graph, with each agent coloured by its status."""

import math
import random
from collections.abc import Mapping
from typing import Any

import networkx
import numpy as np
from matplotlib.axes import Axes

from byzopt.report import plot_style
from byzopt.report.formatting import truncate
from byzopt.report.page import LegendEntry, Plot
from byzopt.report.plot_style import BLUE, GREY, HALF, INK, ORANGE, RED
from byzopt.report.run_record import RunRecord
from byzopt_formats.runs import legacy
from byzopt_formats.runs.status import STATUS_LABELS, AgentStatus
from byzopt_model.errors import counted

# Limits that keep the plot readable, small and fast to draw.
_MAX_LABELS = 40
_MAX_LAYOUT_AGENTS = 150
_MAX_DOTS = 1000
_MAX_ARROWS = 120
_MAX_LINES = 2000


_COLOURS = {
    AgentStatus.IN_SYNC: BLUE,
    AgentStatus.OUT: GREY,
    AgentStatus.CATCHING_UP: ORANGE,
    AgentStatus.DETECTED: RED,
}

Edges = list[tuple[str, str]]


def graph_plot(run: RunRecord) -> Plot | None:
    if not run.edges:
        return None
    result = run.result
    edges = [(edge.sender, edge.receiver) for edge in run.edges]
    agents = run.agents
    positions = _positions(agents, edges)
    figure, [axes] = plot_style.canvas(HALF, 3.9)
    axes.set(aspect="equal", xlim=(-1.75, 1.75), ylim=(-1.25, 1.25))
    axes.set_axis_off()

    late = [(edge.sender, edge.receiver) for edge in run.edges if edge.late_frames]
    _draw_edges(axes, positions, edges, GREY, 0.8 if len(edges) < 400 else 0.2)
    _draw_edges(axes, positions, late, ORANGE, 1.4)
    statuses = _statuses(run)
    dot = _dot_size(len(agents))
    legend = []
    for status, colour in _COLOURS.items():
        names = [agent for agent in agents if statuses.get(agent, AgentStatus.IN_SYNC) == status]
        size = dot if status == AgentStatus.IN_SYNC else max(dot, 7)
        _draw_agents(axes, positions, names, color=colour, ms=size, mew=0)
        if names:
            legend.append(LegendEntry(STATUS_LABELS[status], colour, "●"))
    decided = result.decided
    byzantine = list(decided.attacks or ()) if decided else result.faulty
    _draw_agents(axes, positions, byzantine, color=INK, ms=max(dot, 7) + 6, mfc="none", mew=1.3)
    labelled = agents
    if len(agents) > _MAX_LABELS:
        labelled = list(dict.fromkeys([*byzantine, *statuses]))[:_MAX_LABELS]
    for agent in labelled:
        if agent in positions:
            _draw_label(axes, run.agent_label(agent), *positions[agent])

    if byzantine:
        legend.append(LegendEntry("scripted to lie" if decided else "faulty", INK, "◯"))
    if late:
        legend.append(LegendEntry("late frames", ORANGE, "━"))
    caption = f"{counted(len(agents), 'agent')} and {counted(len(edges), 'directed edge')}"
    if len(edges) > _MAX_LINES:
        caption += f", of which a sample of {_MAX_LINES:,} is drawn"
    return plot_style.plot(figure, "graph", legend, f"{caption}.")


def _dot_size(agents: int) -> int:
    if agents <= _MAX_LABELS:
        return 11
    return 5 if agents <= _MAX_LAYOUT_AGENTS else 2


def _statuses(run: RunRecord) -> Mapping[str, AgentStatus]:
    """The status of each agent that is detected, or not in sync."""
    return run.status.agents if run.status else legacy.infer_statuses(run.result)


def _draw_agents(axes: Axes, positions: dict[str, Any], agents: list[str], **style: Any) -> None:
    stride = len(agents) // _MAX_DOTS + 1
    points = [positions[agent] for agent in agents[::stride] if agent in positions]
    axes.plot(*np.reshape(points, (-1, 2)).T, "o", **style)


def _positions(agents: list[str], edges: Edges) -> dict[str, Any]:
    """A small sparse graph has a shape to show. Any other is clearest as a ring in agent order."""
    graph = networkx.empty_graph(agents)
    if len(agents) <= _MAX_LAYOUT_AGENTS:
        graph.add_edges_from(edges)
        if networkx.density(graph) < 0.35 and networkx.is_connected(graph):
            return dict(networkx.kamada_kawai_layout(graph))
    return dict(networkx.circular_layout(graph))


def _draw_edges(
    axes: Axes, positions: dict[str, Any], edges: Edges, colour: str, width: float
) -> None:
    if len(edges) > _MAX_LINES:
        edges = random.Random(0).sample(edges, _MAX_LINES)
    present = set(edges)
    one_way = [edge for edge in edges if edge[::-1] not in present]
    lines = [edge for edge in edges if edge[::-1] in present and edge < edge[::-1]]
    if len(one_way) > _MAX_ARROWS:
        lines = lines + one_way
        one_way = []
    arrow = {"arrowstyle": "-|>", "color": colour, "lw": width, "shrinkB": 6}
    for sender, receiver in one_way:
        axes.annotate("", positions[receiver], positions[sender], arrowprops=arrow, zorder=1)
    ends = [
        (positions[sender], positions[receiver], (np.nan, np.nan)) for sender, receiver in lines
    ]
    axes.plot(*np.reshape(ends, (-1, 2)).T, color=colour, linewidth=width)


def _draw_label(axes: Axes, name: str, x: float, y: float) -> None:
    """Draw the name on the side that faces away from the centre."""
    angle = math.atan2(y, x)
    dx = math.cos(angle)
    dy = math.sin(angle)
    if dx > 0.2:
        side = "left"
    elif dx < -0.2:
        side = "right"
    else:
        side = "center"
    axes.annotate(
        truncate(name, 18),
        (x, y),
        (12 * dx, 14 * dy),
        textcoords="offset points",
        ha=side,
        va="center",
        fontsize=8,
    )
