"""A container's standard streams, through the engine. No port has to be published."""

import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from docker.models.containers import Container

from byzopt_deploy.containers.engine import FAILURES
from byzopt_deploy.containers.streams import lines, split_output

_HEADER = struct.Struct(">BxxxL")
"""The header of a frame in Docker's multiplexed output: stream number and payload length."""


class Attachment:
    """Covers one start of a container. Create it before the container writes anything."""

    def __init__(self, container: Container, log: Path, with_input: bool = False) -> None:
        self.container = container
        self._log = log
        streams = {"stream": 1, "stdout": 1, "stderr": 1, "stdin": int(with_input)}
        self._stream: Any = container.attach_socket(params=streams)
        self._socket = _socket_of(self._stream)
        self._reader: threading.Thread | None = None

    def follow(
        self, on_exit: Callable[[str], None], on_line: Callable[[bytes], None] | None = None
    ) -> None:
        """Log the output from a thread. With `on_line`, standard output goes to that instead.

        `on_exit` gets a description of the container's failure, or "" if it exited with status 0.
        """

        def read() -> None:
            with suppress(*FAILURES, ValueError):
                for line in lines(split_output(frames(self._stream), self._log, bool(on_line))):
                    if on_line:
                        on_line(line)
            with suppress(OSError):
                self._socket.close()
            on_exit(self._exit_failure())

        self._reader = threading.Thread(target=read, daemon=True)
        self._reader.start()

    def write(self, data: bytes) -> None:
        with suppress(OSError, ValueError):  # `follow` reports a container that has exited
            self._socket.sendall(data)

    def wait(self, timeout_s: float) -> None:
        """Wait until the container has exited and all its output has been read."""
        if self._reader:
            self._reader.join(max(timeout_s, 0.0))

    def _exit_failure(self) -> str:
        try:
            status = self.container.wait()["StatusCode"]
        except FAILURES:
            return "its container was removed, or the engine became unreachable"
        return f"its container exited with status {status}" if status else ""


def frames(stream: Any) -> Iterator[tuple[int, bytes]]:
    """The output of a container or command, each part with the number of its stream.

    The SDK's reader polls the descriptor first, and so misses data that TLS has already decrypted.
    """
    socket = _socket_of(stream)
    socket.settimeout(None)

    def read(count: int) -> bytes:
        data = bytearray()
        while len(data) < count:
            chunk = socket.recv(count - len(data))
            if not chunk:
                break
            data += chunk
        return bytes(data)

    try:
        while len(header := read(_HEADER.size)) == _HEADER.size:
            number, length = _HEADER.unpack(header)
            yield number, read(length)
    finally:
        # The collector may close the socket before its response. Python 3.13 then prints an error.
        with suppress(AttributeError, OSError, ValueError):
            stream._response.close()


def _socket_of(stream: Any) -> Any:
    """On a plain connection, the SDK returns a read-only wrapper around the socket."""
    return getattr(stream, "_sock", stream)
