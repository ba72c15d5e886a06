"""Starting a nursery. One that stands by does its imports while the launcher still does its own."""

import os
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from msgspec import Struct

from byzopt_deploy.member import ONE_THREAD


class Brief(Struct):
    """The first line of a nursery's input. Paths are bytes, since not every path is text."""

    bundles: bytes
    out: bytes
    agent_patience_s: float


class Started(NamedTuple):
    process: "subprocess.Popen[bytes]"
    control: socket.socket
    """The other end becomes the coordinator's standard input and output."""


_standing_by: ContextVar[Started | None] = ContextVar("standing_by", default=None)


@contextmanager
def standing_by() -> Iterator[None]:
    """Starts the nursery for the first run within this block."""
    with nursery() as started:
        _standing_by.set(started)
        try:
            yield
        finally:
            if _standing_by.get():
                started.process.kill()
                _standing_by.set(None)


@contextmanager
def nursery() -> Iterator[Started]:
    """Leaving this block closes the nursery's input, and waits until it has ended every member."""
    started = _standing_by.get() or _start()
    _standing_by.set(None)
    with started.control, started.process:
        try:
            yield started
        finally:
            started.process.send_signal(signal.SIGCONT)  # stopped, it would never end


def _start() -> Started:
    ours, theirs = socket.socketpair()
    # Members find plugin modules where the launcher does.
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.nursery", str(theirs.fileno())],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            pass_fds=[theirs.fileno()],
            start_new_session=True,  # Ctrl-C is for the launcher, which ends the run in order
        )
    return Started(process, ours)
