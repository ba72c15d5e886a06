"""Printing. Standard output carries only the result, and user-supplied text is escaped."""

import logging
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from json import dumps

import click

from byzopt.api.streams import printable
from byzopt_model.logs import log_event, started_log


def echo(text: str = "", colour: str | None = None) -> None:
    text = printable(text).encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding)
    if colour and not os.environ.get("NO_COLOR"):
        text = click.style(text, fg=colour, bold=True)
    click.echo(text)


def echo_facts(facts: Iterable[tuple[str, str]]) -> None:
    for label, fact in facts:
        echo(f"{label:<10}{fact}")


def echo_table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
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
        echo(line.rstrip())


def echo_json(result: object, without: Iterable[str] = ()) -> None:
    from msgspec import Struct, json, structs, to_builtins

    if isinstance(result, Struct):
        result = {key: each for key, each in structs.asdict(result).items() if key not in without}
    try:
        click.echo(json.encode(result))
    except UnicodeEncodeError:  # a path that is not UTF-8, which JSON escapes can still represent
        click.echo(dumps(to_builtins(result)))


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        complain("warning", warning, logging.WARNING)


def complain(prefix: str, text: str, level: int) -> None:
    """A line on standard error, which in a member's process is its log."""
    if log := started_log():
        log_event(logging.getLevelName(level).lower(), text, level)
        log.flush()
    else:
        print(f"{prefix}: {printable(text)}", file=sys.stderr)


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Redirect standard output, so that what a plugin or library prints cannot corrupt a result."""
    sys.stdout.flush()
    saved_stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved_stdout, 1)
        os.close(saved_stdout)
