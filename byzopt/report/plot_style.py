"""The style that all plots share, and their conversion to inline SVG."""

import io
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullLocator

from byzopt.report.formatting import format_value
from byzopt.report.page import Drawing, LegendEntry, Plot

BLUE = "#2563c9"
ORANGE = "#e8890c"
GREEN = "#12977a"
RED = "#d1342f"
PURPLE = "#8a56c2"
INK = "#1f2933"
GREY = "#9aa5b1"
BAND = "#c9d0d8"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, "#1aa7d0", "#8c5a3c", "#d858a8", "#8f9b1c", "#52606d")

DASHES: dict[str, Any] = {"━": "-", "─": "-", "╍": "--", "┈": ":", "╸": "-."}
"""The line style that a legend's symbol stands for."""

TIME_PARTS = (
    LegendEntry("computing", GREEN),
    LegendEntry("waiting on edges", BLUE),
    LegendEntry("waiting at the barrier", ORANGE),
)

WIDE = 10.8
HALF = 5.25
"""Widths in inches, so that text has the same size in full-width and half-width plots."""

_LETTERS = 165
"""About how many letters of small print fit along a full-width axis."""

_LARGEST = 1e150
"""Matplotlib's arithmetic on an axis overflows long before a float does."""

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name such as $x$ stays text
    "svg.fonttype": "none",  # the browser draws the text, in any script
    "pdf.fonttype": 42,  # TrueType, since publishers refuse Type 3 fonts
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
    """Apply the report's style temporarily, ignoring the user's matplotlib settings."""
    with matplotlib.rc_context(), warnings.catch_warnings(), np.errstate(all="ignore"):
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        # These warnings are about glyphs that only the browser needs, and about empty axes.
        warnings.simplefilter("ignore", UserWarning)
        yield


def canvas(
    width: float, height: float, rows: int = 1, columns: int = 1
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def plottable(values: Any) -> Any:
    """The values as floats, with NaN for each that is missing or too large."""
    numbers = np.array(values, dtype=float)
    return np.where(np.abs(numbers) < _LARGEST, numbers, np.nan)


def fitting(labels: Iterable[str], share: float) -> str:
    """The first label that fits, in small print, on this share of a full-width axis."""
    return next((label for label in labels if len(label) + 1 <= share * _LETTERS), "")


def tick(value: float, position: float) -> str:
    return format_value(float(value), 4)


class _DecadeLocator(LogLocator):
    """Powers of ten; or round numbers, on an axis that spans too few of them to be read."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        decades = np.asarray(super().tick_values(vmin, vmax))
        if ((vmin <= decades) & (decades <= vmax)).sum() >= 2:
            return decades
        even = MaxNLocator(4, steps=[1, 2, 5, 10])
        locator = LogLocator(subs=(1, 2, 5)) if vmax > 6 * vmin else even
        return locator.tick_values(vmin, vmax)


class _DecadeFormatter(Formatter):
    """Plain numbers; or powers of ten throughout, if any tick would have too many zeros."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return tick(x, 0)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        assert self.axis
        low, high = sorted(self.axis.get_view_interval())
        exponents = [math.log10(value) if value > 0 else math.nan for value in values]
        shown = [power for power, at in zip(exponents, values, strict=True) if low <= at <= high]
        if all(map(float.is_integer, shown)) and not all(-3 <= power <= 4 for power in shown):
            return [f"10{f'{power:.0f}'.translate(_SUPERSCRIPTS)}" for power in exponents]
        return [self(value) for value in values]


def logarithmic(axes: Axes, which: str) -> None:
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    # Labels side by side need more room than labels above each other.
    axis.set_major_locator(_DecadeLocator(numticks=7 if which == "y" else None))
    axis.set_major_formatter(_DecadeFormatter())
    axis.set_minor_locator(NullLocator())


def logarithmic_from(axes: Axes, which: str, threshold: float, decades: float) -> None:
    """An axis that has a zero: it is linear up to the threshold, over the room of `decades`."""
    set_scale = axes.set_xscale if which == "x" else axes.set_yscale
    set_scale("symlog", linthresh=threshold, linscale=decades)
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(tick)
    axis.set_minor_locator(NullLocator())


def plot(
    figure: Figure,
    name: str,
    legend: Sequence[LegendEntry] = (),
    caption: str = "",
    *,
    panels: Sequence[str] = (),
    wide: bool = False,
    fixed_height: bool = False,
) -> Plot:
    """See `Drawing` for the arguments."""
    drawing = Drawing(figure, name, panels, wide, fixed_height)
    return Plot(_to_svg(figure), legend, caption, "wide" if wide else "", drawing)


def _to_svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
    )
    # Within HTML it needs neither prologue nor namespaces, and a hundredth of a point is plenty.
    svg = "<svg" + text.getvalue().split("<svg", 1)[1]
    svg = re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg, count=2)
    return re.sub(r'(?<=<path d=")[^"]*', lambda path: re.sub(r"(\.\d\d)\d+", r"\1", path[0]), svg)
