"""Arranges a sweep's settings as lines in panels, so that a setting has one colour on a page."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from byzopt.report import plot_style
from byzopt.report.formatting import wrapped
from byzopt.report.page import LegendEntry
from byzopt.report.plot_style import COLOURS, DASHES, WIDE
from byzopt.report.sweep_view import SweepView
from byzopt.studies.sweeps.row import SweepRow, grouped

_MAX_PANELS = 12
_MAX_LINES_PER_PANEL = 5
"""More settings than these are split into panels, if there is a key to split them by."""

_CYCLE = ("━", "╍", "┈")


class Line(NamedTuple):
    """One setting, with a run for each seed."""

    runs: list[SweepRow]
    colour: str
    dashes: str


class Panels(NamedTuple):
    figure: Figure
    lines: dict[Axes, list[Line]]
    legend: list[LegendEntry]
    caption: str


def arrange(view: SweepView, rows: Sequence[SweepRow], split: bool = True) -> Panels | None:
    """`rows` are those of the view's runs that have something to draw."""
    line_keys = view.setting_keys
    panel_keys: list[str] = []
    while (
        split and len(line_keys) > 1 and len(grouped(view.rows, line_keys)) > _MAX_LINES_PER_PANEL
    ):
        panel_keys.insert(0, line_keys.pop())
    settings = grouped(rows, line_keys)
    groups = grouped(rows, panel_keys)
    # A setting with nothing to draw still uses up a style, so colours match across the page.
    count = len(grouped(view.rows, line_keys))
    available = [(colour, symbol) for symbol in _CYCLE for colour in COLOURS]
    if count <= _MAX_LINES_PER_PANEL:
        # Dashes as well as colours, for print, and so that lines that coincide both show.
        available = list(zip(COLOURS, (*_CYCLE, "╸", "━"), strict=False))
    assigned = zip(grouped(view.rows, line_keys), available, strict=False)
    styles = {setting: style for setting, style in assigned if setting in settings}
    if not styles:
        return None

    shown = list(groups)[:_MAX_PANELS]
    panel_rows = math.ceil(len(shown) / 3)
    columns = math.ceil(len(shown) / panel_rows)
    inches = 3.2 if panel_rows == 1 else 2.6 * panel_rows
    figure, panels = plot_style.canvas(WIDE, inches, panel_rows, columns)
    lines = {}
    for axes, panel in zip(panels, shown, strict=False):
        axes.set_title(wrapped(view.labels.setting(panel_keys, panel), 130 // columns))
        if axes is not panels[0]:
            axes.sharex(panels[0])
            axes.sharey(panels[0])
        lines[axes] = [
            Line(runs, styles[setting][0], DASHES[styles[setting][1]])
            for setting, runs in grouped(groups[panel], line_keys).items()
            if setting in styles
        ]
    for axes in panels[len(shown) :]:
        axes.remove()
    legend = [
        LegendEntry(view.labels.setting(line_keys, setting), *style)
        for setting, style in styles.items()
        if setting
    ]
    caption = ""
    if len(styles) < len(settings) or len(shown) < len(groups):
        caption = "Only the first settings are drawn. "
    return Panels(figure, lines, legend, caption)
