"""On any runtime, everything that a run creates carries its label, and is removed by it."""

import os
import secrets
import socket
import subprocess
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

RUN = "byzopt.run"
MEMBER = "byzopt.member"
LAUNCHER = "byzopt.launcher"


class Leftover(NamedTuple):
    kind: str
    id: str
    run: str
    launcher: str
    """The value of `this_launcher`, or "" if the run has no launcher."""
    running: bool


class Cleaned(NamedTuple):
    removed: Counter[str]
    """By kind."""
    spared: int
    """The number of runs that were left alone because they are still active."""


def new_name() -> str:
    return f"byzopt-{secrets.token_hex(4)}"


def this_launcher() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"


@contextmanager
def removing(remove: Callable[[], None], module: str, *arguments: str) -> Iterator[None]:
    """Calls `remove` when the block ends. If this process is killed, `module` is run instead."""
    command = [sys.executable, "-P", "-m", module, *arguments]
    watchdog = subprocess.Popen(
        ["sh", "-c", 'read -r _; exec "$@"', "sh", *command],  # waits for this process to exit
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    with watchdog:
        try:
            yield
        finally:
            remove()
            watchdog.kill()


def clean_runs(
    leftovers: Iterable[Leftover], remove: Callable[[set[str]], None], everything: bool
) -> Cleaned:
    """Remove the runs that have finished; with `everything`, also the active ones."""
    runs = defaultdict(list)
    for leftover in leftovers:
        runs[leftover.run].append(leftover)
    finished = {run for run, group in runs.items() if everything or not _is_active(group)}
    remove(finished)
    removed = Counter(leftover.kind for run in finished for leftover in runs[run])
    return Cleaned(removed, len(runs) - len(finished))


def _is_active(leftovers: list[Leftover]) -> bool:
    host, _, pid = max(leftover.launcher for leftover in leftovers).rpartition(":")
    if host != socket.gethostname():
        return any(leftover.running for leftover in leftovers)
    try:
        with suppress(PermissionError):  # the process exists, but is another user's
            os.kill(int(pid), 0)
    except (ProcessLookupError, ValueError):
        return False
    return True
