"""Progress on standard error: a bar on a terminal, and now and then a plain line elsewhere."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from byzopt.api.streams import printable
from byzopt_coordinator.control import Progress

_LINE_S = 5.0
_QUIET_S = 3.0


class ProgressLine(Protocol):
    def __call__(self, done: int | None, remark: str = "") -> None:
        """With `done` as None, the remark is about something that comes before the count."""


@contextmanager
def showing(noun: str, total: int, shown: bool) -> Iterator[ProgressLine]:
    if not shown:
        yield lambda done, remark="": None
    elif sys.stderr.isatty():
        with _bar(noun, total) as update:
            yield update
    else:
        yield _lines(noun, total)


def tell(line: str) -> None:
    with suppress(OSError, ValueError):  # a closed or full stream must not end the work
        print(line, file=sys.stderr, flush=True)


def show_round(update: ProgressLine, news: Progress) -> None:
    error = "" if news.error is None else f"error {news.error:.1e}"
    update(news.round, printable(news.waiting) or error)


@contextmanager
def planning(update: ProgressLine | None = None) -> Iterator[None]:
    """Says what is going on, if it takes long."""
    remark = [None, "checking the conditions"]
    announcement = threading.Timer(_QUIET_S, update or _lines("", 0), remark)
    announcement.start()
    try:
        yield
    finally:
        announcement.cancel()


def _lines(noun: str, total: int) -> ProgressLine:
    last = time.monotonic()

    def update(done: int | None, remark: str = "") -> None:
        nonlocal last
        if done is None or time.monotonic() - last >= _LINE_S:
            count = "" if done is None else f"{noun} {done:,} of {total:,}"
            tell(", ".join(filter(None, [count, remark])))
            last = time.monotonic()

    return update


@contextmanager
def _bar(noun: str, total: int) -> Iterator[ProgressLine]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn(noun),
        progress.MofNCompleteColumn(),
        progress.BarColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, refresh_per_second=5) as bar:
        task = bar.add_task("starting", total=total)
        yield lambda done, remark="": bar.update(task, completed=done, description=remark)
