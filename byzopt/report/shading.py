"""The colours of faults, and the bands that mark them behind a plot."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from byzopt.report.axes import Axis, Interval, clipped, merged
from byzopt.report.page import LegendEntry
from byzopt.report.plot_style import GREY
from byzopt.report.spans import Span
from byzopt_formats.runs.events import Fault

_COLOURS = {
    "partition": "#a87fdb",
    "cut": "#4cc0e0",
    "isolate": "#ee8fc6",
    "late": "#b9c44d",
    "pause": "#f5c842",
    "restart": "#d99a6c",
    "kill": "#f0706a",
}

_LEAST_INCHES = 0.04
"""A band is at least about this wide, so that the shortest fault can be seen."""

_CROWDED = 50
"""This many bands of one kind are drawn paler, or they would hide the data."""

_STRIPE = 0.03
"""The height of one kind's stripe, as a share of the plot's."""


def colour_of(kind: str) -> str:
    return _COLOURS.get(kind, GREY)


def fault_legend(faults: Iterable[Span[Fault]]) -> list[LegendEntry]:
    return [LegendEntry(kind, colour_of(kind)) for kind in _by_kind(faults)]


def shade(axes: Axes, axis: Axis, faults: Sequence[Span[Fault]]) -> None:
    """Each kind also has a stripe above the plot, where neither data nor other faults hide it."""
    left, right = axes.get_xlim()
    least = (right - left) * _LEAST_INCHES * axes.figure.dpi / axes.bbox.width
    by_kind = _by_kind(faults)
    for row, (kind, spans) in enumerate(by_kind.items()):
        bands = merged(clipped(map(axis.interval, spans), (left, right)), least)
        style = {"transform": axes.get_xaxis_transform(), "color": colour_of(kind), "lw": 0}
        alpha = 0.2 if len(bands) < _CROWDED else 0.08
        axes.add_artist(PathPatch(_rectangles(bands, 0, 1), alpha=alpha, zorder=0.6, **style))
        stripe = _rectangles(bands, 1 + row * _STRIPE, 1 + (row + 1) * _STRIPE)
        axes.add_artist(PathPatch(stripe, clip_on=False, **style))


def _rectangles(bands: Sequence[Interval], low: float, high: float) -> Path:
    """As one path, which is far smaller than an element for each."""
    corners = [[(start, low), (end, low), (end, high), (start, high)] for start, end in bands]
    return Path.make_compound_path_from_polys(np.reshape(corners, (-1, 4, 2)))


def _by_kind(faults: Iterable[Span[Fault]]) -> dict[str, list[Span[Fault]]]:
    by_kind = defaultdict(list)
    for span in faults:
        by_kind[span.what.fault].append(span)
    return dict(sorted(by_kind.items()))
