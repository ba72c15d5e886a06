"""The parts of a report, and their rendering. All text is escaped, except a plot's own SVG."""

import base64
import hashlib
from collections.abc import Sequence
from typing import Literal, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined


class LegendEntry(NamedTuple):
    """Legends are HTML, where long names can wrap."""

    label: str
    colour: str
    symbol: str = "■"


class Plot(NamedTuple):
    svg: str
    legend: Sequence[LegendEntry] = ()
    caption: str = ""
    layout: Literal["", "wide", "unscaled"] = ""
    """`wide` takes a row of the page. So does `unscaled`, which scrolls if it is wider."""


class Command(NamedTuple):
    """A sentence, and the shell command that it introduces, if any."""

    text: str
    line: str = ""


class HtmlTable(NamedTuple):
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""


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
