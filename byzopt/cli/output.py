"""Standard output carries the answer and nothing else. Users' text stays text."""

import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import click

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """A name from a file must not steer the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def say(text: str = "", colour: str | None = None) -> None:
    text = printable(text).encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding)
    if colour and not os.environ.get("NO_COLOR"):
        text = click.style(text, fg=colour, bold=True)
    click.echo(text)


def say_facts(facts: Iterable[tuple[str, str]]) -> None:
    for label, fact in facts:
        say(f"{label:<10}{fact}")


def say_table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich.console import Console
    from rich.table import Table

    table = Table(*map(printable, columns), box=None, pad_edge=False, padding=(0, 2))
    for row in rows:
        table.add_row(*map(printable, row))
    width = None if sys.stdout.isatty() else 200
    console = Console(markup=False, emoji=False, highlight=False, color_system=None, width=width)
    with console.capture() as captured:
        console.print(table)
    for line in captured.get().splitlines():
        say(line.rstrip())


def say_json(answer: object, without: Iterable[str] = ()) -> None:
    from msgspec import Struct, json, structs

    if isinstance(answer, Struct):
        answer = {key: each for key, each in structs.asdict(answer).items() if key not in without}
    click.echo(json.encode(answer))


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)


@contextmanager
def hushed() -> Iterator[None]:
    """Whatever a plugin or a library prints meanwhile goes to standard error."""
    sys.stdout.flush()
    answer = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(answer, 1)
        os.close(answer)
