"""The standard streams. One that is closed or full must not end a run."""

import io
import os
import re
import select
import sys
from typing import Any, TextIO

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")

_WRITE_TIMEOUT_S = 2.0
"""How long a pipe may stay full before progress and warnings are dropped."""


def printable(text: str) -> str:
    """Escape control characters, so that a name from a file cannot send terminal commands."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


class BestEffortStream(io.RawIOBase):
    """Drops what cannot be written, and records the error."""

    def __init__(self, descriptor: int, blocking: bool) -> None:
        self._descriptor = descriptor
        self._blocking = blocking
        self.write_error: OSError | None = None

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._descriptor

    def isatty(self) -> bool:
        return os.isatty(self._descriptor)

    def write(self, data: Any) -> int:
        try:
            if self._blocking:
                select.select([], [self._descriptor], [])
            else:
                timeout = 0 if self.write_error else _WRITE_TIMEOUT_S
                _, writable, _ = select.select([], [self._descriptor], [], timeout)
                if not writable:
                    raise BlockingIOError
            written = os.write(self._descriptor, data[: select.PIPE_BUF])
        except OSError as error:
            self.write_error = error
            return len(data)
        return written


def use_best_effort_streams(block_stdout: bool = True) -> BestEffortStream:
    """Replace standard output and standard error, and return the new standard output.

    With `block_stdout`, writes to it wait for a slow reader, so that no result is dropped.
    """
    for descriptor in range(3):
        try:
            os.fstat(descriptor)
        except OSError:  # it is closed, and the next file to be opened would reuse its number
            os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
            os.set_inheritable(descriptor, True)
    output = BestEffortStream(1, blocking=block_stdout)
    sys.stdout = _as_text(output, sys.stdout)
    sys.stderr = _as_text(BestEffortStream(2, blocking=False), sys.stderr)
    return output


def _as_text(raw: BestEffortStream, original: TextIO | None) -> TextIO:
    encoding = original.encoding if original else "utf-8"
    buffered = io.BufferedWriter(raw)
    return io.TextIOWrapper(buffered, encoding, "backslashreplace", line_buffering=True)
