"""The coordinator's end of its link to a launcher: standard input and output."""

import asyncio
import os
import select
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from msgspec import MsgspecError

from byzopt_coordinator.control import ControlMessage, Done, Stop, from_line, to_line


class Launcher:
    def __init__(self) -> None:
        self.stopping = threading.Event()
        """Whether it wants the run to end. A paused coordinator can wait for this."""
        self._output = os.dup(1)
        os.dup2(2, 1)  # whatever a plugin prints goes to the log
        self._outstanding = 0
        self._done = asyncio.Event()

    def tell(self, message: ControlMessage) -> None:
        line = to_line(message)
        with suppress(OSError):
            while line:
                line = line[os.write(self._output, line) :]

    def request(self, message: ControlMessage) -> None:
        """Tell it something that it answers with `Done`."""
        self._outstanding += 1
        self.tell(message)

    async def await_done(self) -> None:
        while self._outstanding and not self.stopping.is_set():
            self._done.clear()
            await self._done.wait()

    def sleep(self, seconds: float) -> None:
        """Before `listen`. It ends early if the launcher wants the run to end."""
        deadline = time.monotonic() + seconds
        with open(0, "rb", buffering=0, closefd=False) as lines:
            while (left_s := deadline - time.monotonic()) > 0:
                if select.select([0], [], [], left_s)[0] and lines.readline() in (
                    b"",
                    to_line(Stop()),
                ):
                    self.stopping.set()
                    return

    def listen(self, hear: Callable[[ControlMessage], None]) -> None:
        """`hear` gets all but `Done`, and `Stop` at the end of the input."""
        loop = asyncio.get_running_loop()

        def pass_on(message: ControlMessage) -> None:
            if isinstance(message, Stop):
                self.stopping.set()
            loop.call_soon_threadsafe(self._hear, message, hear)

        def read() -> None:
            with suppress(RuntimeError):  # the loop may have closed
                with suppress(OSError), open(0, "rb", buffering=0, closefd=False) as lines:
                    for line in lines:
                        with suppress(MsgspecError):  # a restart may have cut a line in two
                            pass_on(from_line(line))
                pass_on(Stop())

        threading.Thread(target=read, daemon=True).start()

    def stop_waiting(self) -> None:
        self.stopping.set()
        self._done.set()

    def _hear(self, message: ControlMessage, hear: Callable[[ControlMessage], None]) -> None:
        self._done.set()
        if isinstance(message, Done):
            self._outstanding = max(0, self._outstanding - 1)
        else:
            hear(message)
