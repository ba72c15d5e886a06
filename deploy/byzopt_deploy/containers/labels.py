"""Everything that a run makes bears its label, and is removed by that label, on any runtime."""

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
    """As `this_launcher` gave it, if the run has one."""
    running: bool


class Cleaned(NamedTuple):
    removed: Counter[str]
    """By kind."""
    spared: int
    """Runs that are still going on."""


def new_name() -> str:
    return f"byzopt-{secrets.token_hex(4)}"


def this_launcher() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"


@contextmanager
def removing(remove: Callable[[], None], module: str, *arguments: str) -> Iterator[None]:
    """Calls `remove` when the block ends. If this process is killed, `module` is run instead."""
    command = [sys.executable, "-P", "-m", module, *arguments]
    watchdog = subprocess.Popen(
        ["sh", "-c", 'read -r _; exec "$@"', "sh", *command],  # its input ends when we do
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
    """Remove the runs that have ended; with `everything`, also those that go on."""
    runs = defaultdict(list)
    for leftover in leftovers:
        runs[leftover.run].append(leftover)
    ended = {run for run, left in runs.items() if everything or not _goes_on(left)}
    remove(ended)
    removed = Counter(leftover.kind for run in ended for leftover in runs[run])
    return Cleaned(removed, len(runs) - len(ended))


def _goes_on(left: list[Leftover]) -> bool:
    host, _, pid = max(leftover.launcher for leftover in left).rpartition(":")
    if host != socket.gethostname():
        return any(leftover.running for leftover in left)
    try:
        with suppress(PermissionError):  # another user's, so it is there
            os.kill(int(pid), 0)
    except (ProcessLookupError, ValueError):
        return False
    return True
