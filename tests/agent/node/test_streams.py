"""One edge over real gRPC: agent 1 sends to agent 0."""

import asyncio
import re
from contextlib import asynccontextmanager, suppress
from functools import partial

from byzopt_agent.node.incoming import FRAMES_PER_HOP, Incoming
from byzopt_agent.node.outgoing import Outgoing
from byzopt_proto.certificates import issue
from byzopt_proto.channels import EDGE, serve

LIMIT = 2**16


async def until(condition):
    async with asyncio.timeout(90):
        while not condition():
            await asyncio.sleep(0.01)


class Wire:
    """Passes TCP connections on to a port, and can reset them."""

    def __init__(self, port):
        self.port, self.writers = port, []

    async def connect(self, reader, writer):
        async def pass_on(source, sink):
            self.writers.append(sink)
            with suppress(OSError):
                while data := await source.read(2**16):
                    sink.write(data)
            sink.close()

        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.port)
        await asyncio.gather(pass_on(reader, far_writer), pass_on(far_reader, writer))

    def reset(self):
        while self.writers:
            self.writers.pop().transport.abort()


@asynccontextmanager
async def edge(sender=1, receiver=0, kept_rounds=0):
    identities, heard = issue(["agent-0", "agent-1", "agent-2"]), []
    incoming = Incoming([1], 1, lambda *frame: heard.append(frame), lambda _, up: heard.append(up))
    server, port = await serve(EDGE, incoming.handle, identities["agent-0"], "127.0.0.1:0", LIMIT)
    incoming.wire = Wire(port)
    proxy = await asyncio.start_server(incoming.wire.connect, "127.0.0.1", 0)
    port = proxy.sockets[0].getsockname()[1]
    ends = receiver, f"127.0.0.1:{port}", identities[f"agent-{sender}"]
    incoming.dial = partial(Outgoing, *ends, 2**30, kept_rounds)
    outgoing = incoming.dial()
    try:
        yield outgoing, incoming, heard
    finally:
        outgoing.close()
        proxy.close()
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
    assert re.search("verification|peer certificate", asyncio.run(trouble(receiver=2)), re.I)


def test_a_frame_that_was_lost_with_its_stream_is_sent_again_and_no_other():
    async def break_it():
        async with edge(kept_rounds=1) as (outgoing, incoming, heard):
            await until(outgoing.open.is_set)
            frames = [bytes([number]) for number in range(2 * FRAMES_PER_HOP + 3)]
            for frame in frames:
                outgoing.send(frame, 0.0)
            await until(lambda: len(heard) > 2 * FRAMES_PER_HOP)
            for opened in (2, 3, 4):  # the last three frames lie unread, and go with each stream
                incoming.wire.reset()
                await until(lambda opened=opened: heard.count(True) == opened)
            await asyncio.sleep(0.1)
            assert len([each for each in heard if each not in (True, False)]) == 2 * FRAMES_PER_HOP
            incoming.refill(1)
            await until(lambda: (1, frames[-1]) in heard)
            assert [each[1] for each in heard if each not in (True, False)] == frames

    asyncio.run(break_it())


def test_a_sender_gets_its_edge_back_when_a_second_copy_of_it_has_gone():
    async def displace():
        async with edge(kept_rounds=1) as (first, incoming, heard):
            await until(first.open.is_set)
            second = incoming.dial()
            await until(second.open.is_set)
            first.send(b"first", 0.0)
            await asyncio.sleep(0.3)  # two that took the edge from each other would do so meanwhile
            second.send(b"second", 0.0)
            await until(lambda: (1, b"second") in heard)
            assert heard == [True, True, (1, b"second")]
            second.close()
            await until(lambda: (1, b"first") in heard)

    asyncio.run(displace())


def test_of_a_sender_s_many_streams_only_the_last_two_stay_open():
    async def hoard():
        async with edge() as (first, incoming, heard):
            await until(first.open.is_set)
            second = incoming.dial()
            await until(second.open.is_set)
            third = incoming.dial()
            await until(lambda: heard.count(True) > 3)  # the first was ended, and dialled again
            second.close()
            third.close()

    asyncio.run(hoard())
