"""Progress on standard error: a bar on a terminal, and periodic plain lines otherwise."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from byzopt.api.streams import printable
from byzopt_coordinator.control import Progress

_LINE_INTERVAL_S = 5.0
_PLANNING_NOTICE_S = 3.0


class ProgressLine(Protocol):
    def __call__(self, done: int | None, remark: str = "") -> None:
        """If `done` is None, the remark describes a phase that has no count, such as planning."""


@contextmanager
def progress_display(noun: str, total: int, shown: bool) -> Iterator[ProgressLine]:
    if not shown:
        yield lambda done, remark="": None
    elif sys.stderr.isatty():
        with _bar(noun, total) as update:
            yield update
    else:
        yield _lines(noun, total)


def print_progress(line: str) -> None:
    with suppress(OSError, ValueError):  # a closed or full stream must not end the work
        print(line, file=sys.stderr, flush=True)


def show_round(update: ProgressLine, progress: Progress) -> None:
    error = "" if progress.error is None else f"error {progress.error:.1e}"
    update(progress.round, printable(progress.waiting) or error)


@contextmanager
def planning(update: ProgressLine | None = None) -> Iterator[None]:
    """Show a notice if planning takes more than a few seconds."""
    arguments = [None, "checking the conditions"]
    announcement = threading.Timer(_PLANNING_NOTICE_S, update or _lines("", 0), arguments)
    announcement.start()
    try:
        yield
    finally:
        announcement.cancel()


def _lines(noun: str, total: int) -> ProgressLine:
    last = time.monotonic()

    def update(done: int | None, remark: str = "") -> None:
        nonlocal last
        if done is None or time.monotonic() - last >= _LINE_INTERVAL_S:
            count = "" if done is None else f"{noun} {done:,} of {total:,}"
            print_progress(", ".join(filter(None, [count, remark])))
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
