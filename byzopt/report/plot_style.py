"""The look of every plot, and its way into the page as SVG."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from byzopt.report.formatting import shown
from byzopt.report.page import Key

BLUE, ORANGE, GREEN, RED, PURPLE = "#2563c9", "#e8890c", "#12977a", "#d1342f", "#8a56c2"
INK, GREY = "#1f2933", "#9aa5b1"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, "#1aa7d0", "#8c5a3c", "#d858a8", "#8f9b1c", "#52606d")

TIME_PARTS = (
    Key("computing", GREEN),
    Key("waiting on edges", BLUE),
    Key("waiting at the barrier", ORANGE),
)

WIDE, HALF = 10.8, 5.25
"""Inches, so that text has one size in a plot across the page and in one beside another."""

_LARGEST = 1e150
"""Matplotlib's arithmetic on an axis overflows long before a float does."""

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name such as $x$ stays text
    "svg.fonttype": "none",  # the browser draws the text, in any script
    "svg.hashsalt": "byzopt",
    "font.size": 9,
    "text.color": INK,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.labelcolor": "#616e7c",
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e9edf2",
    "xtick.color": "#616e7c",
    "ytick.color": "#616e7c",
    "lines.linewidth": 1.6,
}


@contextmanager
def styled() -> Iterator[None]:
    """Whatever the user's own settings of matplotlib are, and without changing them."""
    with matplotlib.rc_context(), warnings.catch_warnings(), np.errstate(all="ignore"):
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        # They are about glyphs that only the browser needs, and axes with nothing on them.
        warnings.simplefilter("ignore", UserWarning)
        yield


def canvas(
    width: float, height: float, rows: int = 1, columns: int = 1
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def drawable(values: Any) -> Any:
    """As floats, with a gap for each that is unknown or absurdly large."""
    numbers = np.array(values, dtype=float)
    return np.where(np.abs(numbers) < _LARGEST, numbers, np.nan)


def tick(value: float, position: float) -> str:
    return shown(float(value), 4)


class _Decades(LogLocator):
    """Powers of ten; or round numbers, on an axis that spans too few of them to be read."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        decades = np.asarray(super().tick_values(vmin, vmax))
        if ((vmin <= decades) & (decades <= vmax)).sum() >= 2:
            return decades
        even = MaxNLocator(4, steps=[1, 2, 5, 10])
        return (LogLocator(subs=(1, 2, 5)) if vmax > 6 * vmin else even).tick_values(vmin, vmax)


def logarithmic(axes: Axes, which: str) -> None:
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(_Decades(numticks=7))
    axis.set_major_formatter(tick)
    axis.set_minor_locator(NullLocator())


def to_svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
    )
    # Within HTML it needs neither prologue nor namespaces, and a hundredth of a point is plenty.
    svg = re.sub(
        r' xmlns(:\w+)?="[^"]*"', "", "<svg" + text.getvalue().split("<svg", 1)[1], count=2
    )
    return re.sub(r'(?<=<path d=")[^"]*', lambda path: re.sub(r"(\.\d\d)\d+", r"\1", path[0]), svg)
