"""A TCP proxy that reads eagerly into a buffer, and forwards at a limited rate."""

import asyncio
import math
import socket
from contextlib import asynccontextmanager, suppress

_STEP_S = 0.05


class SlowLink:
    """Each direction of each connection has the whole rate, and a buffer of its own.

    A full buffer is refilled only once it is empty, so the sender sees a closed TCP window.
    """

    def __init__(self, target, bytes_per_s, buffer_bytes=math.inf, setup_s=0):
        """A connection forwards nothing for its first `setup_s`."""
        self.target = target
        self.bytes_per_s = bytes_per_s
        self.buffer_bytes = buffer_bytes
        self.setup_s = setup_s
        self.connections = 0
        self.upstream_flows = asyncio.Event()
        self.upstream_flows.set()
        self._pumps = []
        self._writers = []

    @asynccontextmanager
    async def listening(self, host="127.0.0.1", port=0):
        listener = socket.create_server((host, port))
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**16)
        server = await asyncio.start_server(self._connect, sock=listener)
        self.address = f"{host}:{listener.getsockname()[1]}"
        try:
            yield self
        finally:
            server.close()
            self.go_silent()
            for writer in self._writers:
                writer.transport.abort()

    def go_silent(self):
        """The connections so far stay open, but nothing more is read or forwarded."""
        while self._pumps:
            self._pumps.pop().cancel()

    async def _connect(self, reader, writer):
        self.connections += 1
        try:
            far_reader, far_writer = await asyncio.open_connection(*self.target)
        except OSError:
            writer.close()
            return
        self._writers += [writer, far_writer]
        for source, sink in ((reader, far_writer), (far_reader, writer)):
            buffer = asyncio.Queue()
            self._pumps.append(asyncio.create_task(self._fill(source, buffer)))
            self._pumps.append(asyncio.create_task(self._drain(buffer, sink, sink is far_writer)))

    async def _fill(self, source, buffer):
        step = min(2**16, math.ceil(self.bytes_per_s * _STEP_S))
        held = 0
        with suppress(OSError):
            while data := await source.read(step):
                held = len(data) + (0 if buffer.empty() else held)
                buffer.put_nowait(data)
                if held >= self.buffer_bytes:
                    await buffer.join()
        buffer.put_nowait(b"")

    async def _drain(self, buffer, sink, is_upstream):
        await asyncio.sleep(self.setup_s)
        with suppress(OSError):
            while data := await buffer.get():
                await asyncio.sleep(len(data) / self.bytes_per_s)
                if is_upstream:
                    await self.upstream_flows.wait()
                sink.write(data)
                await sink.drain()
                buffer.task_done()
        sink.close()
