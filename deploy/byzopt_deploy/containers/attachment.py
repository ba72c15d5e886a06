"""A container's standard streams, through the engine. No port is needed for them."""

import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from docker.models.containers import Container

from byzopt_deploy.containers.engine import FAILURES
from byzopt_deploy.containers.streams import lines, logged

_HEADER = struct.Struct(">BxxxL")
"""Of a frame: the number of its stream, and its length."""


class Attachment:
    """One life of a container. Make it before the container writes anything."""

    def __init__(self, container: Container, log: Path, with_input: bool = False) -> None:
        self.container, self._log = container, log
        streams = {"stream": 1, "stdout": 1, "stderr": 1, "stdin": int(with_input)}
        self._stream: Any = container.attach_socket(params=streams)
        self._socket = _socket_of(self._stream)
        self._reader: threading.Thread | None = None

    def follow(
        self, ended: Callable[[str], None], hear: Callable[[bytes], None] | None = None
    ) -> None:
        """From a thread: output goes to the log, except lines on standard output if somebody hears.

        `ended` is told how the container ended, or nothing if it ended well.
        """

        def read() -> None:
            with suppress(*FAILURES, ValueError):
                for line in lines(logged(frames(self._stream), self._log, bool(hear))):
                    if hear:
                        hear(line)
            with suppress(OSError):
                self._socket.close()
            ended(self._how_it_ended())

        self._reader = threading.Thread(target=read, daemon=True)
        self._reader.start()

    def write(self, data: bytes) -> None:
        with suppress(OSError, ValueError):  # its end is reported by `follow`
            self._socket.sendall(data)

    def wait(self, limit_s: float) -> None:
        """Until the container has ended, and all its output has been taken."""
        if self._reader:
            self._reader.join(max(limit_s, 0.0))

    def _how_it_ended(self) -> str:
        try:
            status = self.container.wait()["StatusCode"]
        except FAILURES:
            return "its container was removed, or the engine went away"
        return f"its container exited with status {status}" if status else ""


def frames(stream: Any) -> Iterator[tuple[int, bytes]]:
    """The output of a container or command, each part with the number of its stream.

    The SDK's reader polls the descriptor first, and so overlooks what TLS has already decrypted.
    """
    socket = _socket_of(stream)
    socket.settimeout(None)

    def read(count: int) -> bytes:
        data = bytearray()
        while len(data) < count and (more := socket.recv(count - len(data))):
            data += more
        return bytes(data)

    while len(header := read(_HEADER.size)) == _HEADER.size:
        number, length = _HEADER.unpack(header)
        yield number, read(length)


def _socket_of(stream: Any) -> Any:
    """On a plain connection, the SDK returns a wrapper that only reads."""
    return getattr(stream, "_sock", stream)
