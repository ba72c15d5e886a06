"""What a report is made of, and its HTML. All text is escaped, except a plot's own SVG."""

import base64
import hashlib
from collections.abc import Sequence
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined


class Key(NamedTuple):
    """An entry of a legend. Legends are HTML, where long names can wrap."""

    label: str
    colour: str
    sign: str = "■"


class Plot(NamedTuple):
    svg: str
    keys: Sequence[Key] = ()
    caption: str = ""


class HtmlTable(NamedTuple):
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""


class Section(NamedTuple):
    title: str
    parts: Sequence[Plot | HtmlTable | None]
    """Side by side where they fit. A section without any is left out."""


class Page(NamedTuple):
    verdict: str
    """It gives the page its colour."""
    headline: str
    subject: str
    facts: Sequence[tuple[str, str]]
    warnings: Sequence[str]
    notes: Sequence[str]
    sections: Sequence[Section]
    decisions: Sequence[tuple[str, str]] = ()
    """What the work was set to do, in smaller print than the facts."""


def render(page: Page, template: str = "page.html") -> str:
    environment = Environment(
        loader=PackageLoader("byzopt.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # The live page's policy lets only the script with this hash run.
    script = environment.get_template("live.js").render()
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.get_template(template).render(
        page._asdict(), script=script, script_hash=digest
    )
