"""The parts of a report, and their rendering. All text is escaped, except a plot's own SVG."""

import base64
import hashlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LegendEntry(NamedTuple):
    """Legends are HTML, where long names can wrap."""

    label: str
    colour: str
    symbol: str = "■"
    marker: str = ""
    dashes: str = ""
    """In matplotlib's terms, for an exported figure, where the symbol does not determine them."""


class Drawing(NamedTuple):
    """What it takes to write a plot to a file of its own."""

    figure: "Figure"
    name: str
    """Of the file. It never holds a user's text."""
    panels: Sequence[str]
    """What each panel adds to the name. By default its number."""
    wide: bool
    """Whether it needs a page's width, and its panels belong together."""
    fixed_height: bool
    """Whether its height follows from its labels."""


class Plot(NamedTuple):
    svg: str
    legend: Sequence[LegendEntry] = ()
    caption: str = ""
    layout: Literal["", "wide", "unscaled"] = ""
    """`wide` takes a row of the page. So does `unscaled`, which scrolls if it is wider."""
    drawing: Drawing | None = None


class Command(NamedTuple):
    """A sentence, and the shell command that it introduces, if any."""

    text: str
    line: str = ""


class HtmlTable(NamedTuple):
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    layout: Literal["", "wide"] = ""


class Section(NamedTuple):
    title: str
    parts: Sequence[Plot | HtmlTable | Command | None]
    """Side by side where they fit. A section without any is left out."""


class Page(NamedTuple):
    verdict: str
    """Selects the colour of the header."""
    headline: str
    subject: str
    facts: Sequence[tuple[str, str]]
    warnings: Sequence[str]
    notes: Sequence[str]
    sections: Sequence[Section]
    decisions: Sequence[tuple[str, str]] = ()
    """The run's configuration, in smaller print than the facts."""


def render(page: Page, template: str = "page.html") -> str:
    environment = Environment(
        loader=PackageLoader("byzopt.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # The live page's Content Security Policy lets only the script with this hash run.
    script = environment.get_template("live.js").render()
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.get_template(template).render(
        page._asdict(), script=script, script_hash=digest
    )
