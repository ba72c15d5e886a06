"""One edge over real gRPC: agent 1 sends to agent 0."""

import asyncio
from contextlib import asynccontextmanager

from byzopt_agent.node.incoming import FRAMES_PER_HOP, Incoming
from byzopt_agent.node.outgoing import Outgoing
from byzopt_proto.certificates import issue
from byzopt_proto.channels import EDGE, serve

LIMIT = 2**16


async def until(condition):
    async with asyncio.timeout(90):
        while not condition():
            await asyncio.sleep(0.01)


@asynccontextmanager
async def edge(sender=1, receiver=0):
    identities, heard = issue(["agent-0", "agent-1", "agent-2"]), []
    incoming = Incoming([1], 1, lambda *frame: heard.append(frame), lambda _, up: heard.append(up))
    server, port = await serve(EDGE, incoming.handle, identities["agent-0"], "127.0.0.1:0", LIMIT)
    outgoing = Outgoing(receiver, f"127.0.0.1:{port}", identities[f"agent-{sender}"], 2**30)
    try:
        yield outgoing, incoming, heard
    finally:
        outgoing.close()
        await server.stop(None)


def test_a_stream_is_read_in_order_and_within_its_quota():
    async def flood():
        async with edge() as (outgoing, incoming, heard):
            await until(outgoing.open.is_set)
            frames = [bytes([number]) * LIMIT for number in range(200)]
            for frame in frames:
                outgoing.send(frame, 0.0)
            for round in (1, 2):
                quota = (round + 1) * FRAMES_PER_HOP
                await until(lambda quota=quota: len(heard) > quota)
                await asyncio.sleep(0.1)  # a reader without a quota would go on meanwhile
                assert heard == [True, *((1, frame) for frame in frames[:quota])]
                incoming.refill(round)

    asyncio.run(flood())


def test_an_oversized_frame_costs_its_stream_which_opens_again():
    async def overdo():
        async with edge() as (outgoing, _, heard):
            await until(outgoing.open.is_set)
            outgoing.send(bytes(LIMIT + 1), 0.0)
            await until(lambda: outgoing.send(b"next", 0.0) or (1, b"next") in heard)
            assert heard[:4] == [True, False, True, (1, b"next")]

    asyncio.run(overdo())


def test_a_non_edge_and_a_wrong_receiver_stay_shut_and_say_why():
    async def trouble(**ends):
        async with edge(**ends) as (outgoing, _, heard):
            await until(lambda: not outgoing.trouble.startswith("no answer"))
            assert not heard and not outgoing.open.is_set()
            return outgoing.trouble

    assert asyncio.run(trouble(sender=2)) == "there is no such edge"
    assert "verification" in asyncio.run(trouble(receiver=2)).lower()
