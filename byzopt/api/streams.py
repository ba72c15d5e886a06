"""The standard streams. One that is closed or full must not end a run."""

import io
import os
import re
import select
import sys
from typing import Any, TextIO

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")

_STALL_S = 2.0
"""How long a pipe may stay full before progress and warnings are dropped."""


def printable(text: str) -> str:
    """A name from a file must not steer the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


class Forgiving(io.RawIOBase):
    """Drops what cannot be written, and remembers why."""

    def __init__(self, descriptor: int, waits: bool) -> None:
        self._descriptor, self._waits = descriptor, waits
        self.trouble: OSError | None = None

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._descriptor

    def isatty(self) -> bool:
        return os.isatty(self._descriptor)

    def write(self, data: Any) -> int:
        try:
            if self._waits:
                select.select([], [self._descriptor], [])
            elif not select.select([], [self._descriptor], [], 0 if self.trouble else _STALL_S)[1]:
                raise BlockingIOError
            written = os.write(self._descriptor, data[: select.PIPE_BUF])
        except OSError as error:
            self.trouble = error
            return len(data)
        return written


def forgive_streams(answers: bool = True) -> Forgiving:
    """Replaces both streams, and returns standard output's. That waits if it carries `answers`."""
    for descriptor in range(3):
        try:
            os.fstat(descriptor)
        except OSError:  # the next file to be opened would take its number
            os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
            os.set_inheritable(descriptor, True)
    output = Forgiving(1, waits=answers)
    sys.stdout = _as_text(output, sys.stdout)
    sys.stderr = _as_text(Forgiving(2, waits=False), sys.stderr)
    return output


def _as_text(raw: Forgiving, like: TextIO | None) -> TextIO:
    encoding = like.encoding if like else "utf-8"
    buffered = io.BufferedWriter(raw)
    return io.TextIOWrapper(buffered, encoding, "backslashreplace", line_buffering=True)
