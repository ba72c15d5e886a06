"""Starting a fork server. If started early, its imports overlap the launcher's own."""

import os
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import NamedTuple

from msgspec import Struct

from byzopt_deploy.member import MEMBER_ENVIRONMENT

SUSPEND, CONTINUE = b"suspend\n", b"continue\n"
"""Lines of a fork server's input, beside acts."""


class Settings(Struct):
    """The first line of a fork server's input. Paths are bytes, since not every path is text."""

    bundles: bytes
    out: bytes
    agent_patience_s: float
    coordinator_patience_s: float
    """How long each may stay stopped."""
    recovers: bool
    """Whether an agent that stays stopped is only reported, since it may still catch up."""
    exit_s: float
    """How long members get for their plugins' exit handlers. 0 if they run none of the user's."""


class Started(NamedTuple):
    process: "subprocess.Popen[bytes]"
    control: socket.socket
    """The other end becomes the coordinator's standard input and output."""


_early: ContextVar[Started | None] = ContextVar("started_early", default=None)


@contextmanager
def started_early() -> Iterator[None]:
    """Starts the fork server for the first run within this block."""
    with fork_server() as started:
        _early.set(started)
        try:
            yield
        finally:
            if _early.get():
                started.process.kill()
                _early.set(None)


@contextmanager
def fork_server() -> Iterator[Started]:
    """Leaving this block closes the server's input, and waits until it has ended every member."""
    started = _early.get() or _start()
    _early.set(None)
    try:
        with started.control, started.process:
            try:
                yield started
            finally:
                started.process.send_signal(signal.SIGCONT)  # stopped, it would never end
    finally:
        with suppress(OSError):  # the children of plugins, where the server could not end them
            os.killpg(started.process.pid, signal.SIGKILL)


def _start() -> Started:
    ours, theirs = socket.socketpair()
    # Members find plugin modules where the launcher does.
    environment = os.environ | MEMBER_ENVIRONMENT
    environment["PYTHONPATH"] = os.pathsep.join(map(str, sys.path))
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.fork_server", str(theirs.fileno())],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            pass_fds=[theirs.fileno()],
            start_new_session=True,  # Ctrl-C is for the launcher, which ends the run in order
        )
    return Started(process, ours)
