"""Who asks for heartbeats, and what a Byzantine end can do with them."""

import asyncio
from contextlib import asynccontextmanager

import grpc
import pytest

from byzopt_proto import channels
from byzopt_proto.certificates import issue
from byzopt_proto.channels import EDGE, HEARTBEAT, dial, serve
from byzopt_proto.connection import Dialler

IDENTITIES = issue(["agent-0", "agent-1", "coordinator"])


@asynccontextmanager
async def receiver():
    frames = asyncio.Queue()

    async def read(_, context):
        while isinstance(frame := await context.read(), bytes):
            frames.put_nowait(frame)
        return b""

    server, port = await serve({EDGE: read}, IDENTITIES["agent-0"], "127.0.0.1:0", 2**20)
    try:
        yield f"127.0.0.1:{port}", frames
    finally:
        await server.stop(None)


@asynccontextmanager
async def edge(reconnects=True):
    async with receiver() as (address, frames):
        dialler = Dialler(EDGE, "agent-0", IDENTITIES["agent-1"], address, 0, reconnects)
        connection = dialler.dial()
        await connection.establish(60)
        try:
            yield connection, frames
        finally:
            await dialler.hang_up(connection)


@pytest.mark.parametrize(
    ("size", "reconnects", "requests"), [(100, True, 0), (10**5, True, 1), (10**5, False, 0)]
)
def test_only_a_backlog_under_keepalive_needs_heartbeats(size, reconnects, requests, monkeypatch):
    callers = []

    async def note(self, _, context):
        callers.append(channels.caller(context))

    async def send():
        async with edge(reconnects) as (connection, frames):
            for _ in range(10):
                await connection.write(bytes(size))
                await frames.get()

    monkeypatch.setattr(channels._Heartbeats, "handle", note)
    asyncio.run(send())
    assert callers == [1] * requests


@pytest.mark.parametrize("size", [0, 2**16])
def test_a_flood_of_heartbeats_stalls_and_frames_still_pass(size, monkeypatch):
    written = []

    async def flood(self, _, context):
        while True:
            await context.write(bytes(size))
            written.append(size + 5)  # with gRPC's prefix

    async def send():
        async with edge() as (connection, frames):
            await connection.write(bytes(10**5))
            await frames.get()
            before = -1
            while before < sum(written) - 100 or not (written or size):
                before = sum(written)
                assert before < 2**18
                await asyncio.sleep(0.5)
            await connection.write(b"next")
            assert await frames.get() == b"next"

    monkeypatch.setattr(channels._Heartbeats, "handle", flood)
    asyncio.run(send())


def test_of_an_agent_s_many_requests_only_the_last_is_served_and_the_first_ends(monkeypatch):
    async def request_many():
        async with receiver() as (address, _), asyncio.timeout(60):
            dialled = []
            for _ in range(3):
                dialled.append(dial(HEARTBEAT, "agent-0", IDENTITIES["agent-1"], address))
                assert await dialled[-1][1].read() == b""
            while isinstance(await dialled[0][1].read(), bytes):
                pass
            assert dialled[0][1].done() and await dialled[-1][1].read() == b""
            for channel, _ in dialled:
                await channel.close(None)

    monkeypatch.setattr(channels, "HEARTBEAT_S", 0.01)
    asyncio.run(request_many())


def test_a_receiver_that_never_reads_cannot_make_abandoned_writes_pile_up(monkeypatch):
    async def ignore(*_):
        await asyncio.Event().wait()

    async def outcomes():
        server, port = await serve({EDGE: ignore}, IDENTITIES["agent-0"], "127.0.0.1:0", 2**26)
        dialler = Dialler(EDGE, "agent-0", IDENTITIES["agent-1"], f"127.0.0.1:{port}", 0, True)
        for limit_s, outcome in ((60, grpc.RpcError), (60, grpc.RpcError), (1, TimeoutError)):
            connection = dialler.dial()
            await connection.establish(60)
            with pytest.raises(outcome):
                await asyncio.wait_for(connection.write(bytes(2**25)), limit_s)
            await dialler.hang_up(connection)
        await server.stop(None)

    monkeypatch.setattr(channels._Heartbeats, "handle", ignore)
    monkeypatch.setattr("byzopt_proto.connection.PING_INTERVAL_MS", 50)
    monkeypatch.setattr("byzopt_proto.connection.ping_timeout_ms", lambda *_: 50)
    monkeypatch.setattr("byzopt_proto.connection._CHECK_S", 0.01)
    asyncio.run(outcomes())
