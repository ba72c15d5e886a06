"""An agent's streams behind a proxy, with the real timeouts.

The cases mostly wait, so they run side by side.
"""

import asyncio
from contextlib import asynccontextmanager, nullcontext, suppress
from types import SimpleNamespace

import pytest

from byzopt_agent.node.barrier_stream import BarrierStream
from byzopt_agent.node.coordinator_client import CoordinatorClient
from byzopt_agent.node.faults import Faults, Link
from byzopt_agent.node.incoming import Incoming
from byzopt_agent.node.outgoing import Outgoing
from byzopt_model.bundle_folder import Endpoint
from byzopt_model.faults import KEEPALIVE_S
from byzopt_proto import channels
from byzopt_proto.certificates import issue
from byzopt_proto.channels import ATTEMPT_S, BARRIER, EDGE, FAULT_CONTROL, serve
from byzopt_proto.identity import COORDINATOR
from byzopt_proto.wire_pb2 import Order, Roster
from tests.proto.slow_link import SlowLink

LIMIT = 2**26
FIVE_MBPS = 625_000
TRICKLE = 4_000
TRANSFER_S = 2.5 * KEEPALIVE_S
LARGE = int(TRANSFER_S * FIVE_MBPS)
SERVER_PING_TIMEOUT_S = 60
"""gRPC's default."""

IDENTITIES = issue([COORDINATOR, "agent-0", "agent-1"])


async def until(condition, limit_s=150):
    async with asyncio.timeout(limit_s):
        while not condition():
            await asyncio.sleep(0.05)


@asynccontextmanager
async def served(member, method, handler, *shape, **more):
    server, port = await serve({method: handler}, IDENTITIES[member], "127.0.0.1:0", LIMIT)
    try:
        async with SlowLink(("127.0.0.1", port), *shape, **more).listening() as link:
            yield link
    finally:
        await server.stop(None)


@asynccontextmanager
async def edge(*shape, **more):
    frames = []
    incoming = Incoming([1], 10**6, lambda _, frame: frames.append(frame), lambda *_: None)
    async with served("agent-0", EDGE, incoming.handle, *shape, **more) as link:
        faults = Link(Faults(1), 1, 0)
        outgoing = Outgoing(0, link.address, IDENTITIES["agent-1"], LIMIT, faults, 1)
        try:
            yield outgoing, link, frames
        finally:
            outgoing.close()


@asynccontextmanager
async def barrier(order_bytes, report_bytes, *shape, due=None, **more):
    """The coordinator sends one order on each stream, and collects the answers."""
    reports = []

    async def coordinate(_, context):
        with suppress(*channels.BROKEN):
            await context.read()
            await context.write(b"")
            if due:
                await due.wait()
            await context.write(
                Order(roster=Roster(shared=[bytes(order_bytes)])).SerializeToString()
            )
            if isinstance(report := await context.read(), bytes):
                reports.append(report)
            await asyncio.Event().wait()

    async def answer(order):
        return bytes(report_bytes)

    async with served(COORDINATOR, BARRIER, coordinate, *shape, **more) as link:
        client = CoordinatorClient(
            SimpleNamespace(recovery=SimpleNamespace(patience_s=600), index=1),
            Endpoint("127.0.0.1:0", "127.0.0.1", link.address, startup_s=600),
            IDENTITIES["agent-1"],
            SimpleNamespace(greeting=bytes, answer=answer),
            Faults(1),
            SimpleNamespace(of=lambda stream: nullcontext(BarrierStream(stream))),
        )
        serving = asyncio.create_task(client.serve())
        try:
            yield link, reports
        finally:
            serving.cancel()


async def frames_cross(count, size, *shape):
    async with edge(*shape) as (outgoing, link, frames):
        for _ in range(count):
            outgoing.send(bytes(size), 0.0)
        await until(lambda: len(frames) == count or link.connections > 1)
        assert link.connections == 1


async def order_is_answered(order_bytes, report_bytes, *shape):
    async with barrier(order_bytes, report_bytes, *shape) as (link, reports):
        await until(lambda: reports or link.connections > 1)
        assert link.connections == 1


async def order_crosses_a_ping():
    """If a ping is sent, it reaches the coordinator after the order has left."""
    due = asyncio.Event()
    async with barrier(int(TRANSFER_S * TRICKLE), 0, TRICKLE, due=due) as (link, reports):
        await asyncio.sleep(KEEPALIVE_S / 2)
        link.upstream_flows.clear()
        await asyncio.sleep(KEEPALIVE_S / 3)
        due.set()
        await asyncio.sleep(0.5)
        link.upstream_flows.set()
        await until(lambda: reports or link.connections > 1)
        assert link.connections == 1


async def faults_cross(size, *shape):
    async def inform(_, context):
        await context.write(bytes(size))

    def follow(address):
        channel, call = channels.dial_blocking(
            FAULT_CONTROL, COORDINATOR, IDENTITIES["agent-1"], address, LIMIT
        )
        with channel:
            return len(next(call(iter(()))))

    async with served(COORDINATOR, FAULT_CONTROL, inform, *shape) as link:
        assert await asyncio.to_thread(follow, link.address) == size


async def edge_opens(setup_s):
    async with edge(FIVE_MBPS, setup_s=setup_s) as (outgoing, link, _):
        await until(lambda: outgoing.open.is_set() or link.connections > 4)
        assert outgoing.open.is_set()


async def agent_joins(setup_s):
    async with barrier(0, 0, FIVE_MBPS, setup_s=setup_s) as (link, reports):
        await until(lambda: reports or link.connections > 4)
        assert reports


async def silent_edge_is_redialled(size, *shape):
    async with edge(*shape) as (outgoing, link, frames):
        await until(outgoing.open.is_set)
        outgoing.send(bytes(size), 0.0)
        await redialled_after_silence(link)
        await until(lambda: frames)


async def silent_barrier_is_redialled(order_bytes, report_bytes, *shape):
    async with barrier(order_bytes, report_bytes, *shape) as (link, _):
        await redialled_after_silence(link)


async def redialled_after_silence(link):
    await asyncio.sleep(ATTEMPT_S)
    link.go_silent()
    link.bytes_per_s *= 100
    await until(lambda: link.connections > 1, limit_s=5 * KEEPALIVE_S)


def failures(cases):
    async def side_by_side():
        return await asyncio.gather(*cases.values(), return_exceptions=True)

    outcomes = zip(cases, asyncio.run(side_by_side()), strict=True)
    return {name: repr(error) for name, error in outcomes if error}


@pytest.mark.slow
def test_a_slow_stream_is_never_cut_and_a_silent_one_is():
    """A window stays closed for as long as the proxy takes to drain its buffer."""
    buffer = int(TRANSFER_S * 20_000)
    cases = {
        "a large frame": frames_cross(1, LARGE, FIVE_MBPS),
        "a frame at a closed window": frames_cross(1, 2 * buffer, 20_000, buffer),
        "a frame on a trickle": frames_cross(1, (SERVER_PING_TIMEOUT_S + 4) * TRICKLE, TRICKLE),
        "many small frames": frames_cross(int(TRANSFER_S * TRICKLE / 200), 200, TRICKLE),
        "a large report": order_is_answered(0, LARGE, FIVE_MBPS),
        "a large order": order_is_answered(LARGE, 0, FIVE_MBPS),
        "an order on a trickle": order_is_answered(int(TRANSFER_S * TRICKLE), 0, TRICKLE),
        "a report at a closed window": order_is_answered(0, 2 * buffer, 20_000, buffer),
        "an order that crosses a ping": order_crosses_a_ping(),
        "many faults": faults_cross(int(TRANSFER_S * TRICKLE), TRICKLE),
        "a slow handshake on an edge": edge_opens(1.5 * ATTEMPT_S),
        "a slow handshake with the coordinator": agent_joins(1.5 * ATTEMPT_S),
        "silence on an idle edge": silent_edge_is_redialled(1, FIVE_MBPS),
        "silence after a frame is written": silent_edge_is_redialled(10**6, 10**4),
        "silence while a frame is written": silent_edge_is_redialled(LARGE, 10**5, 10**5),
        "silence on an idle barrier": silent_barrier_is_redialled(0, 0, FIVE_MBPS),
        "silence during an order": silent_barrier_is_redialled(LARGE, 0, FIVE_MBPS),
        "silence while a report is written": silent_barrier_is_redialled(0, LARGE, 10**5, 10**5),
    }
    assert failures(cases) == {}
