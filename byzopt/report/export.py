"""A page's plots as files for a paper: at their printed size, and each with its legend.

A plot of several panels is written whole, as wide as a page, and each panel as wide as a column.
"""

import io
from collections.abc import Iterator, Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from byzopt.report.figure_folder import FigureFile, Format
from byzopt.report.formatting import wrapped
from byzopt.report.page import Drawing, LegendEntry, Page, Plot
from byzopt.report.plot_style import DASHES, INK
from byzopt_model.errors import printable

COLUMN = 3.4
PAGE = 7.0
"""Widths in inches, of a two-column paper."""

_PANEL_HEIGHT = 2.4
_LETTERS_PER_INCH = 14.5
_FONT_SIZE = 8

_MARKERS = {
    "●": "o",
    "◯": "o",
    "▲": "^",
    "▼": "v",
    "◀": "<",
    "▶": ">",
    "◆": "D",
    "✖": "X",
    "│": "|",
}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
"""So that the same data give the same file."""


def figure_files(page: Page, formats: Sequence[Format]) -> Iterator[FigureFile]:
    """Rearranges the plots' figures, so it can be called only once for a page."""
    for plot in (part for section in page.sections for part in section.parts):
        if isinstance(plot, Plot) and plot.drawing:
            caption = printable(plot.caption).strip()
            for name, figure in _arrangements(plot.drawing, plot.legend):
                for format in formats:
                    data = io.BytesIO()
                    figure.savefig(data, format=format, dpi=300, metadata=_UNDATED[format])
                    yield FigureFile(f"{name}.{format}", data.getvalue(), caption)


def _arrangements(drawing: Drawing, legend: Sequence[LegendEntry]) -> Iterator[tuple[str, Figure]]:
    figure = drawing.figure
    panels = list(figure.axes)
    width, height = figure.get_size_inches()
    grid = panels[0].get_gridspec()
    assert grid
    is_wide = drawing.wide or len(panels) > 1
    for axes in panels:
        _restyle(axes, PAGE / width if drawing.wide else 1)
    if drawing.fixed_height:
        panel_height = height / grid.nrows
    else:
        panel_height = _PANEL_HEIGHT if grid.ncols < 3 else 0.85 * _PANEL_HEIGHT
    _fit(figure, PAGE if is_wide else COLUMN, panel_height * grid.nrows, legend, grid.ncols)
    yield drawing.name, figure
    if drawing.wide or len(panels) == 1:
        return
    names = drawing.panels or [str(number) for number in range(1, len(panels) + 1)]
    for name, panel in zip(names, panels, strict=True):
        for axes in panels:
            axes.set_visible(axes is panel)
        whole = GridSpec(1, 1, figure)[0]
        for axes in panels:
            axes.set_subplotspec(whole)
        _fit(figure, COLUMN, max(panel_height, _PANEL_HEIGHT), legend, 1)
        yield f"{drawing.name}-{name}", figure


def _restyle(axes: Axes, shrinkage: float) -> None:
    """Darker and smaller than on a screen. Labels on a wide plot's bars shrink with them."""
    axes.tick_params(labelsize=_FONT_SIZE, labelcolor=INK)
    for label in (axes.xaxis.label, axes.yaxis.label):
        label.set(fontsize=_FONT_SIZE, color=INK)
    for text in axes.texts:
        size = float(text.get_fontsize())
        text.set_fontsize(min(size, _FONT_SIZE) if text.get_in_layout() else size * shrinkage)


def _fit(
    figure: Figure, width: float, height: float, legend: Sequence[LegendEntry], columns: int
) -> None:
    letters = int(_LETTERS_PER_INCH * (width / columns - 0.6))
    for axes in figure.axes:
        title = axes.get_title("left").replace("\n", " ")
        axes.set_title(wrapped(title, letters, lines=4), fontsize=_FONT_SIZE)
    figure.legends.clear()
    figure.set_size_inches(width, height)
    if legend:
        figure.set_size_inches(width, height + _add_legend(figure, legend, width))


def _add_legend(figure: Figure, entries: Sequence[LegendEntry], width: float) -> float:
    """Below the plot, in as many columns as fit. Returns its height."""
    labels = [wrapped(entry.label, int(_LETTERS_PER_INCH * (width - 0.5)), 4) for entry in entries]
    for columns in range(min(len(entries), 6), 0, -1):
        figure.legends.clear()
        legend = figure.legend(
            list(map(_handle, entries)),
            ["label"] * len(entries),  # some versions drop a label that starts with an underscore
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize=_FONT_SIZE,
            columnspacing=1.2,
            labelspacing=0.3,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
        box = legend.get_window_extent()
        if box.width / figure.dpi <= width - 0.1:
            break
    return box.height / figure.dpi


def _handle(entry: LegendEntry) -> Artist:
    if entry.symbol in DASHES:
        return Line2D([], [], color=entry.colour, linestyle=DASHES[entry.symbol])
    marker = entry.marker or _MARKERS.get(entry.symbol)
    if not marker:
        return Patch(color=entry.colour, linewidth=0)
    fill = "none" if entry.symbol == "◯" else entry.colour
    return Line2D([], [], color=entry.colour, marker=marker, ms=5, mfc=fill, ls=entry.dashes)
