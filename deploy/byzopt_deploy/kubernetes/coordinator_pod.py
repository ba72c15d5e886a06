"""The launcher's way into the coordinator's pod: commands that it runs there, through the API.

The pod itself only idles, so the run's folder can still be read when the coordinator has exited.
"""

import json
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from byzopt_coordinator.control import Stop, to_line
from byzopt_deploy.containers import inside
from byzopt_deploy.containers.streams import STDOUT, lines, logged
from byzopt_deploy.kubernetes.api import Namespace
from byzopt_model.errors import RunError
from byzopt_proto.identity import COORDINATOR

_STDIN, _STATUS = 0, 3
"""A message's first byte is its channel."""

_MESSAGE_BYTES = 2**15
_LAST_OUTPUT_S = 5.0


class _Command:
    def __init__(
        self, namespace: Namespace, pod: str, command: list[str], with_input: bool = False
    ) -> None:
        from websocket import WebSocketException

        self._broken = (WebSocketException, OSError)
        self._socket = namespace.execute(pod, command, with_input).sock
        self.trouble = "its pod was removed, or the connection to the cluster broke"
        """Once its output has ended: how it ended, or nothing if it ended well."""

    def write(self, data: bytes) -> None:
        with suppress(*self._broken):  # its end shows in `output`
            for start in range(0, len(data), _MESSAGE_BYTES):
                self._socket.send_binary(bytes([_STDIN]) + data[start : start + _MESSAGE_BYTES])

    def output(self) -> Iterator[tuple[int, bytes]]:
        with suppress(*self._broken):
            while message := self._socket.recv():
                if message[0] != _STATUS:
                    yield message[0], message[1:]
                elif message[1:]:
                    status = json.loads(message[1:])
                    self.trouble = "" if status["status"] == "Success" else status["message"]
        self._socket.shutdown()

    def standard_output(self) -> Iterator[bytes]:
        return (data for stream, data in self.output() if stream == STDOUT)

    def abandon(self) -> None:
        """Ends `output`, from any thread."""
        with suppress(*self._broken, AttributeError):  # that thread may be closing it just now
            self._socket.abort()


class CoordinatorPod:
    def __init__(self, namespace: Namespace, pod: str, log: Path) -> None:
        self._where, self._log = (namespace, pod), log
        self._commands: list[_Command] = []

    def put(self, folder: Path, archive: bytes) -> None:
        # Older clusters cannot pass on the end of the input, so its length is given.
        script = f"head -c {len(archive)} | tar -xmC {folder}"
        command = _Command(*self._where, ["sh", "-c", script], with_input=True)
        command.write(archive)
        words = b"".join(data for _, data in command.output()).decode(errors="replace")
        if command.trouble:
            why = " ".join(words.split()) or command.trouble
            raise RunError(f"the coordinator's pod did not take the checkpoint: {why}. Try again.")

    def get(self, folder: Path) -> Iterator[bytes]:
        try:
            command = _Command(*self._where, ["tar", "-cC", str(folder), "."])
        except RunError as error:
            raise OSError(str(error)) from error
        yield from command.standard_output()
        if command.trouble:
            raise OSError(command.trouble)

    def output_of(self, command: list[str]) -> Iterator[bytes]:
        self._commands.append(_Command(*self._where, command))
        return self._commands[-1].standard_output()

    def begin(self, ended: Callable[[str], None], hear: Callable[[bytes], None]) -> None:
        own = self._own = _Command(*self._where, inside.command("entry", COORDINATOR), True)
        self._commands.append(own)

        def read() -> None:
            with suppress(OSError, ValueError):
                for line in lines(logged(own.output(), self._log, heard=True)):
                    hear(line)
            ended(own.trouble)

        self._reader = threading.Thread(target=read, daemon=True)
        self._reader.start()

    def write(self, data: bytes) -> None:
        self._own.write(data)

    def stop(self) -> None:
        self.write(to_line(Stop()))  # as a rule, it has ended by itself
        self._reader.join(_LAST_OUTPUT_S)
        for command in self._commands:
            command.abandon()
