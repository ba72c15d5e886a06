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

SUSPEND = b"suspend\n"
CONTINUE = b"continue\n"
"""The lines that a fork server accepts in addition to `Act` messages."""


class Settings(Struct):
    """The first line of a fork server's input. Paths are bytes, since not every path is text."""

    bundles: bytes
    out: bytes
    agent_stop_timeout_s: float
    coordinator_stop_timeout_s: float
    """How long each may stay stopped by a signal."""
    recovers: bool
    """Whether an agent that stays stopped is reported but not killed, since it may catch up."""
    exit_timeout_s: float
    """How long members get for their plugins' exit handlers. 0 if they run no user code."""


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
                started.process.send_signal(signal.SIGCONT)  # if stopped, it would never exit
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
            start_new_session=True,  # Ctrl-C is for the launcher, which shuts the run down cleanly
        )
    return Started(process, ours)
