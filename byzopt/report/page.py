"""What a report is made of, and its HTML. All text is escaped, except a plot's own SVG."""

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


class Table(NamedTuple):
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""


class Section(NamedTuple):
    title: str
    parts: Sequence[Plot | Table | None]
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


def render(page: Page) -> str:
    environment = Environment(
        loader=PackageLoader("byzopt.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html").render(page._asdict())
