"""Runs commands in the coordinator's pod, through the API.

The pod itself only idles, so the run folder can still be read after the coordinator exits.
"""

import json
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from byzopt_coordinator.control import Stop, to_line
from byzopt_deploy.containers import inside
from byzopt_deploy.containers.streams import STDOUT, lines, split_output
from byzopt_deploy.kubernetes.api import Namespace
from byzopt_deploy.kubernetes.refusals import CHECK_CLUSTER, is_container_gone
from byzopt_deploy.kubernetes.retries import TransientError
from byzopt_model.errors import RunError
from byzopt_proto.identity import COORDINATOR

_STDIN = 0
_STATUS = 3
"""A message's first byte is its channel."""

_HANDSHAKE = "echo && read -r _"
"""A command runs only once each side has heard the other, so that a retry cannot run it twice."""

_PING_S = 10.0
"""Load balancers close idle connections, and a wait for a node takes minutes."""

_MESSAGE_BYTES = 2**15
_DRAIN_TIMEOUT_S = 5.0
_DISCONNECTED = "its pod was removed, or the connection to the cluster broke"


class _Command:
    def __init__(self, socket: Any) -> None:
        """Waits for the pod's half of the handshake."""
        from websocket import WebSocketException

        self._connection_errors = (WebSocketException, OSError)
        self._socket = socket
        self._ended = threading.Event()
        self.failure = _DISCONNECTED
        """Once its output has ended: why the command failed, or "" if it succeeded."""
        # The server accepts the WebSocket before it dials the node, which may still fail.
        if not any(self.standard_output()):
            cause = f"no command starts in the coordinator's pod: {self.failure}"
            if is_container_gone(self.failure):
                raise RunError(f"{cause}. {CHECK_CLUSTER}")
            raise TransientError(cause, CHECK_CLUSTER)

    def begin(self) -> None:
        self.write(b"\n")
        threading.Thread(target=self._keep_alive, daemon=True).start()

    def write(self, data: bytes) -> None:
        with suppress(*self._connection_errors):  # `output` reports a closed connection
            for start in range(0, len(data), _MESSAGE_BYTES):
                self._socket.send_binary(bytes([_STDIN]) + data[start : start + _MESSAGE_BYTES])

    def output(self) -> Iterator[tuple[int, bytes]]:
        with suppress(*self._connection_errors):
            while message := self._socket.recv():
                if message[0] != _STATUS:
                    yield message[0], message[1:]
                elif message[1:]:
                    result = json.loads(message[1:])
                    self.failure = "" if result["status"] == "Success" else result["message"]
        self._ended.set()
        self._socket.shutdown()

    def standard_output(self) -> Iterator[bytes]:
        return (data for stream, data in self.output() if stream == STDOUT)

    def raise_if_disconnected(self) -> None:
        if self.failure == _DISCONNECTED:
            raise TransientError("the connection to the coordinator's pod broke", CHECK_CLUSTER)

    def abort(self) -> None:
        """Ends `output`, from any thread."""
        # AttributeError if the reading thread is closing the socket at the same time.
        with suppress(*self._connection_errors, AttributeError):
            self._socket.abort()

    def _keep_alive(self) -> None:
        with suppress(*self._connection_errors, AttributeError):
            while not self._ended.wait(_PING_S):
                self._socket.ping()


class CoordinatorPod:
    def __init__(self, namespace: Namespace, pod: str, log: Path) -> None:
        self._namespace = namespace
        self._pod = pod
        self._log = log
        self._commands: list[_Command] = []

    def put(self, folder: Path, archive: bytes) -> None:
        def attempt() -> None:
            # Older clusters cannot pass on the end of the input, so its length is given.
            command = self._run(["sh", "-c", f"head -c {len(archive)} | tar -xmC {folder}"])
            command.write(archive)
            output = b"".join(data for _, data in command.output()).decode(errors="replace")
            command.raise_if_disconnected()
            if command.failure:
                why = " ".join(output.split()) or command.failure
                raise RunError(
                    f"the coordinator's pod did not accept the checkpoint: {why}. Retry."
                )

        self._namespace.retries.call(attempt)

    def get(self, folder: Path) -> Iterator[bytes]:
        def attempt() -> None:
            packed.seek(0)
            packed.truncate()
            command = self._run(["tar", "-cC", str(folder), "."])
            packed.writelines(command.standard_output())
            command.raise_if_disconnected()
            if command.failure:
                raise OSError(command.failure)

        with tempfile.TemporaryFile() as packed:
            try:
                self._namespace.retries.call(attempt)
            except RunError as error:
                raise OSError(str(error)) from error
            packed.seek(0)
            while chunk := packed.read(2**20):
                yield chunk

    def output_of(self, command: list[str]) -> Iterator[bytes]:
        self._commands.append(self._run(command))
        return self._commands[-1].standard_output()

    def start(self, on_exit: Callable[[str], None], on_line: Callable[[bytes], None]) -> None:
        process = self._run(inside.command("entry", COORDINATOR))
        self._process = process
        self._commands.append(process)

        def read() -> None:
            with suppress(OSError, ValueError):
                for line in lines(split_output(process.output(), self._log, yield_stdout=True)):
                    on_line(line)
            on_exit(process.failure)

        self._reader = threading.Thread(target=read, daemon=True)
        self._reader.start()

    def write(self, data: bytes) -> None:
        self._process.write(data)

    def stop(self) -> None:
        self.write(to_line(Stop()))  # usually it has already exited
        self._reader.join(_DRAIN_TIMEOUT_S)
        for command in self._commands:
            command.abort()

    def _run(self, command: list[str]) -> _Command:
        started = self._namespace.execute(
            self._pod, inside.with_prelude(_HANDSHAKE, command), _Command
        )
        started.begin()
        return started
