"""A container's standard streams, through the engine. No port is needed for them."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from docker.models.containers import Container
from docker.utils.socket import STDOUT, frames_iter

from byzopt_deploy.containers.engine import FAILURES


class Attachment:
    """One life of a container. Make it before the container writes anything."""

    def __init__(self, container: Container, log: Path, with_input: bool = False) -> None:
        self.container, self._log = container, log
        streams = {"stream": 1, "stdout": 1, "stderr": 1, "stdin": int(with_input)}
        self._stream: Any = container.attach_socket(params=streams)
        self._socket: Any = getattr(self._stream, "_sock", self._stream)  # the wrapper only reads
        self._reader: threading.Thread | None = None

    def follow(
        self, ended: Callable[[str], None], hear: Callable[[bytes], None] | None = None
    ) -> None:
        """From a thread: output goes to the log, except lines on standard output if somebody hears.

        `ended` is told how the container ended, or nothing if it ended well.
        """

        def read() -> None:
            with suppress(*FAILURES, ValueError):
                for line in lines(self._output(bool(hear))):
                    if hear:
                        hear(line)
            self._socket.close()
            ended(self._how_it_ended())

        self._reader = threading.Thread(target=read, daemon=True)
        self._reader.start()

    def write(self, data: bytes) -> None:
        with suppress(OSError):  # its end is reported by `follow`
            self._socket.sendall(data)

    def wait(self, limit_s: float) -> None:
        """Until the container has ended, and all its output has been taken."""
        if self._reader:
            self._reader.join(max(limit_s, 0.0))

    def _output(self, heard: bool) -> Iterator[bytes]:
        with self._log.open("ab", buffering=0) as log:
            for stream, data in frames_iter(self._stream, False):  # type: ignore[no-untyped-call]
                if heard and stream == STDOUT:
                    yield data
                else:
                    log.write(data)

    def _how_it_ended(self) -> str:
        try:
            status = self.container.wait()["StatusCode"]
        except FAILURES:
            return "its container was removed, or the engine went away"
        return f"its container exited with status {status}" if status else ""


def lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The engine cuts a stream where it likes."""
    line = bytearray()
    for chunk in chunks:
        *ends, rest = chunk.split(b"\n")
        for end in ends:
            yield bytes(line + end)
            line.clear()
        line += rest
