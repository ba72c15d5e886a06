"""Draws the members' lanes, under the duration of each round.

A lane has two tracks. The upper one shows what was done to the member, and the lower one what the
coordinator made of it. The gap between the two is the time to detect a fault, or to recover.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from byzopt.report import plot_style
from byzopt.report.axes import Axis, Interval, TimeAxis, merged
from byzopt.report.durations import draw_durations
from byzopt.report.formatting import truncate
from byzopt.report.lanes import Bar, Lane, condensed, lanes_of
from byzopt.report.page import LegendEntry, Plot
from byzopt.report.plot_style import BLUE, GREEN, INK, ORANGE, RED, WIDE, fitting
from byzopt.report.run_record import RunRecord
from byzopt.report.shading import colour_of, fault_legend, shade
from byzopt.report.spans import Spans
from byzopt_formats.runs.events import (
    Detected,
    Event,
    Lost,
    Missed,
    Recovered,
    Resumed,
    Retry,
    Unreachable,
)
from byzopt_model.errors import counted

_MAX_VECTOR_SHAPES = 1500
"""More shapes than this are embedded as a bitmap, which bounds the size of the page."""

_CROWDED = 25
"""With more faults or marks than this in a lane, each is drawn smaller."""

_MAX_LABELLED_BARS = 150

_ZOOM_FROM = 60
_ZOOM_FAULTS = 12
"""From that many faults on, a second plot enlarges this many."""

_COLUMNS = 700
"""Nothing is drawn narrower than this share of the axis."""

# In inches.
_LANE_HEIGHT = 0.4
_THINNEST_LANE = 0.125
_LANES_HEIGHT = 6.0
_DURATIONS_HEIGHT = 1.15

# As shares of a lane, from its top.
_FAULT_TRACK = (0.08, 0.58)
_STATUS_LINE = 0.76

_IN_SYNC = LegendEntry("in sync", "#a9c4f0", "─")
_OUT = LegendEntry("out", "#7b8794", "▬")
_LOST = LegendEntry("lost", INK, "▬")


class _Marker(NamedTuple):
    entry: LegendEntry
    shape: str


_MARKERS: dict[type[Event], _Marker] = {
    Recovered: _Marker(LegendEntry("caught up", GREEN, "▲"), "^"),
    Lost: _Marker(_LOST, "s"),
    Missed: _Marker(LegendEntry("its frames missed", ORANGE, "▼"), "v"),
    Unreachable: _Marker(LegendEntry("unreachable for others", ORANGE, "◀"), "<"),
    Detected: _Marker(LegendEntry("detected", RED, "◆"), "D"),
    Retry: _Marker(LegendEntry("retry", RED, "✖"), "X"),
    Resumed: _Marker(LegendEntry("resumed", BLUE, "▶"), ">"),
}


class _Box(NamedTuple):
    left: float
    right: float
    top: float
    bottom: float
    colour: Any


def lanes_plots(run: RunRecord, axis: Axis, spans: Spans) -> list[Plot]:
    """Empty if nothing happened to any member."""
    every_lane = lanes_of(run, axis, spans)
    if not any(lane.activity for lane in every_lane):
        return []
    lanes = condensed(every_lane, axis.limits)
    legend = [*fault_legend(spans.faults), *_status_legend(lanes)]
    omitted = sum(lane.agents for lane in every_lane) - sum(lane.agents for lane in lanes)
    caption = " ".join(_caption(run, axis, lanes, omitted))
    plots = [_plot(_draw(run, axis, spans, lanes, axis.limits), "faults", legend, caption)]
    if len(spans.faults) >= _ZOOM_FROM:
        starts, ends = zip(*map(axis.interval, spans.faults[-_ZOOM_FAULTS:]), strict=True)
        aftermath = (max(ends) - min(starts)) / 2
        window = min(starts), min(max(ends) + aftermath, axis.limits[1])
        if window[0] < window[1]:
            figure = _draw(run, axis, spans, condensed(every_lane, window), window)
            caption = f"The last {_ZOOM_FAULTS} faults, enlarged."
            plots.append(_plot(figure, "last-faults", legend, caption))
    return plots


def _plot(figure: Figure, name: str, legend: Sequence[LegendEntry], caption: str) -> Plot:
    return plot_style.plot(figure, name, legend, caption, wide=True, fixed_height=True)


def _status_legend(lanes: Sequence[Lane]) -> list[LegendEntry]:
    legend = [_IN_SYNC]
    if any(lane.out for lane in lanes):
        legend.append(_OUT)
    marked = {mark.kind for lane in lanes for mark in lane.marks}
    return legend + [marker.entry for kind, marker in _MARKERS.items() if kind in marked]


def _caption(run: RunRecord, axis: Axis, lanes: Sequence[Lane], omitted: int) -> Iterator[str]:
    yield "A lane has the member's faults above, and its status at the coordinator below."
    if any(bar.side for lane in lanes for bar in lane.faults):
        yield "The second side of a partition and the receiver of a cut are paler."
    if any(lane.agents > 1 for lane in lanes):
        yield "Agents with the same history share a lane."
    if omitted:
        yield f"The {counted(omitted, 'agent')} with the fewest events are left out."
    if not run.has_event_log:
        yield (
            "The folder has no readable events.jsonl, so this is inferred from its scenario and "
            "misses.jsonl, which record neither retries nor detections."
        )
    elif not isinstance(axis, TimeAxis):
        yield "The axis is in rounds, since they took no time."


def _draw(
    run: RunRecord, axis: Axis, spans: Spans, lanes: Sequence[Lane], window: Interval
) -> Figure:
    lane_height = min(_LANE_HEIGHT, max(_THINNEST_LANE, _LANES_HEIGHT / len(lanes)))
    heights = [lane_height * len(lanes)]
    if isinstance(axis, TimeAxis):
        heights.insert(0, _DURATIONS_HEIGHT)
    figure = Figure(figsize=(WIDE, sum(heights) + 0.6), dpi=170, layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    axes = panels[-1]
    margin = (window[1] - window[0]) / 150
    axes.set(xlim=(window[0] - margin, window[1] + margin), ylim=(len(lanes), 0), xlabel=axis.label)
    if isinstance(axis, TimeAxis):
        draw_durations(panels[0], run, axis)
        shade(panels[0], axis, spans.faults)
    else:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if len(lanes) > 30:
        axes.tick_params(labeltop=True)
    _draw_lanes(axes, lanes, axis, lane_height)
    return figure


def _draw_lanes(axes: Axes, lanes: Sequence[Lane], axis: Axis, lane_height: float) -> None:
    left, right = axes.get_xlim()
    least = (right - left) / _COLUMNS
    scale = lane_height / _LANE_HEIGHT
    boxes = []
    labels = []
    for index, lane in enumerate(lanes):
        if index % 2 == 0:
            boxes.append(_Box(left, right, index, index + 1, "#1f293309"))
        narrowest = least if len(lane.faults) > _CROWDED else 4 * least
        for bar, row, rows in stacked(lane.faults):
            height = (_FAULT_TRACK[1] - _FAULT_TRACK[0]) / rows
            top = index + _FAULT_TRACK[0] + row * height
            end = min(max(bar.end, bar.start + narrowest), right)
            box = _Box(max(bar.start, left), end, top, top + height, _colour(bar))
            boxes.append(box)
            label = fitting(_names(bar), (box.right - box.left) / (right - left))
            if label and scale / rows >= 0.5:
                labels.append((box, label, 7.5 if scale / rows > 0.7 else 6))
        if lane.agents:
            boxes += _status_boxes(lane, index + _STATUS_LINE, axis, least)
    corners = [[(x0, y0), (x1, y0), (x1, y1), (x0, y1)] for x0, x1, y0, y1, _ in boxes]
    shapes = PolyCollection(corners, facecolors=[box.colour for box in boxes], linewidths=0)
    shapes.set_rasterized(len(boxes) > _MAX_VECTOR_SHAPES)
    axes.add_collection(shapes, autolim=False)
    for box, label, size in labels[:_MAX_LABELLED_BARS]:
        centre = (box.left + box.right) / 2, (box.top + box.bottom) / 2
        axes.text(*centre, label, ha="center", va="center_baseline", fontsize=size, in_layout=False)
    _draw_marks(axes, lanes, least, size=max(3.5, 6.5 * scale))

    # Tick labels would cost several times as much to lay out.
    style: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "ha": "right", "va": "center"}
    size = 9 if scale > 0.5 else 7
    for index, lane in enumerate(lanes):
        slant = "normal" if lane.agents else "italic"
        name = truncate(lane.label)
        axes.text(-0.006, index + 0.5, name, fontsize=size, style=slant, **style)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)


def _status_boxes(lane: Lane, centre: float, axis: Axis, least: float) -> Iterator[_Box]:
    detected = [(mark.position, axis.limits[1]) for mark in lane.marks if mark.kind is Detected]
    for intervals, colour, thickness in (
        ([axis.limits], _IN_SYNC.colour, 0.06),
        (detected, RED, 0.06),
        (lane.out, _OUT.colour, 0.22),
        (lane.lost, _LOST.colour, 0.22),
    ):
        for start, end in merged(intervals, least):
            yield _Box(start, end, centre - thickness / 2, centre + thickness / 2, colour)


def _draw_marks(axes: Axes, lanes: Sequence[Lane], least: float, size: float) -> None:
    left, right = axes.get_xlim()
    points = defaultdict(set)
    for index, lane in enumerate(lanes):
        for position, kind in lane.marks:
            if left <= position <= right:
                points[kind].add((round(position / least) * least, index + _STATUS_LINE))
    for kind, marker in _MARKERS.items():
        if kind in points:
            # Crowded marks shrink, so that they do not hide the outages between them.
            crowded = len(points[kind]) > _CROWDED * len({y for _, y in points[kind]})
            axes.plot(
                *np.transpose(sorted(points[kind])),
                marker.shape,
                color=marker.entry.colour,
                markersize=size / 2 if crowded else size,
                markeredgewidth=0,
                rasterized=len(points[kind]) > _MAX_VECTOR_SHAPES // 4,
            )


def stacked(bars: Sequence[Bar]) -> Iterator[tuple[Bar, int, int]]:
    """Bars that overlap share the track. Yields each with its row, and the number of rows."""
    placed: list[tuple[Bar, int]] = []
    row_ends: list[float] = []
    for bar in sorted(bars):
        if all(end <= bar.start for end in row_ends):
            yield from ((each, row, len(row_ends)) for each, row in placed)
            placed = []
            row_ends = []
        row = next((row for row, end in enumerate(row_ends) if end <= bar.start), len(row_ends))
        row_ends[row : row + 1] = [bar.end]
        placed.append((bar, row))
    yield from ((each, row, len(row_ends)) for each, row in placed)


def _colour(bar: Bar) -> tuple[float, ...]:
    """Every other side is paler, so that sides differ where no label fits."""
    white = 0.5 * (bar.side % 2)
    return tuple(white + (1 - white) * part for part in to_rgb(colour_of(bar.kind)))


def _names(bar: Bar) -> list[str]:
    separator = ", " if bar.kind == "partition" else " "
    return [separator.join(filter(None, [bar.kind, bar.role])), bar.role]
