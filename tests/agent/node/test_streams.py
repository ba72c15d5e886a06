"""One edge over real gRPC: agent 1 sends to agent 0."""

import asyncio
import re
import time
from contextlib import asynccontextmanager, suppress
from functools import partial

import grpc
import pytest

from byzopt_agent.node.faults import Faults, Link
from byzopt_agent.node.incoming import FRAMES_PER_HOP, Incoming
from byzopt_agent.node.outgoing import Outgoing
from byzopt_model.faults import KEEPALIVE_S, Conditions, Span, UnannouncedFault
from byzopt_proto.certificates import issue
from byzopt_proto.channels import EDGE, serve

LIMIT = 2**16


async def until(condition):
    async with asyncio.timeout(90):
        while not condition():
            await asyncio.sleep(0.01)


class Proxy:
    """A TCP proxy to a port, which can reset its connections."""

    def __init__(self, port):
        self.port = port
        self.writers = []

    async def connect(self, reader, writer):
        async def forward(source, sink):
            self.writers.append(sink)
            with suppress(OSError):
                while data := await source.read(2**16):
                    sink.write(data)
            sink.close()

        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.port)
        await asyncio.gather(forward(reader, far_writer), forward(far_reader, writer))

    def reset(self):
        while self.writers:
            self.writers.pop().transport.abort()


@asynccontextmanager
async def edge(sender=1, receiver=0, resend_rounds=0):
    identities = issue(["agent-0", "agent-1", "agent-2"])
    events = []
    # `events` gets (sender, frame) for each frame, and True or False as the stream opens or closes.
    incoming = Incoming(
        [1], 1, lambda *frame: events.append(frame), lambda _, up: events.append(up)
    )
    server, port = await serve({EDGE: incoming.handle}, identities["agent-0"], "127.0.0.1:0", LIMIT)
    incoming.proxy = Proxy(port)
    proxy = await asyncio.start_server(incoming.proxy.connect, "127.0.0.1", 0)
    port = proxy.sockets[0].getsockname()[1]
    identity = identities[f"agent-{sender}"]
    incoming.faults = Faults(1)
    link = Link(incoming.faults, 1, receiver)
    address = f"127.0.0.1:{port}"
    incoming.dial = partial(Outgoing, receiver, address, identity, 2**30, link, resend_rounds)
    outgoing = incoming.dial()
    try:
        yield outgoing, incoming, events
    finally:
        outgoing.close()
        proxy.close()
        await server.stop(None)


def test_a_stream_is_read_in_order_and_within_its_quota():
    async def flood():
        async with edge() as (outgoing, incoming, events):
            await until(outgoing.open.is_set)
            frames = [bytes([number]) * LIMIT for number in range(200)]
            for frame in frames:
                outgoing.send(frame, 0.0)
            for round in (1, 2):
                quota = (round + 1) * FRAMES_PER_HOP
                await until(lambda quota=quota: len(events) > quota)
                await asyncio.sleep(0.1)  # a reader without a quota would continue meanwhile
                assert events == [True, *((1, frame) for frame in frames[:quota])]
                incoming.refill(round)

    asyncio.run(flood())


def test_an_oversized_frame_closes_its_stream_which_then_reopens():
    async def send_oversized():
        async with edge() as (outgoing, _, events):
            await until(outgoing.open.is_set)
            outgoing.send(bytes(LIMIT + 1), 0.0)

            def resend_until_received():
                outgoing.send(b"next", 0.0)
                return (1, b"next") in events

            await until(resend_until_received)
            assert events[:4] == [True, False, True, (1, b"next")]

    asyncio.run(send_oversized())


def test_a_non_edge_and_a_wrong_receiver_are_refused_with_the_cause():
    async def error_of(**ends):
        async with edge(**ends) as (outgoing, _, events):
            await until(lambda: not outgoing.last_error.startswith("no answer"))
            assert not events and not outgoing.open.is_set()
            return outgoing.last_error

    assert asyncio.run(error_of(sender=2)) == "there is no such edge"
    assert re.search("verification|peer certificate", asyncio.run(error_of(receiver=2)), re.I)


def test_the_cause_holds_no_text_that_the_receiver_chose(monkeypatch):
    async def refuse(self, requests, context):
        await context.abort(grpc.StatusCode.UNAVAILABLE, "planted " * 500)

    async def cause():
        async with edge() as (outgoing, _, _):
            await until(lambda: not outgoing.last_error.startswith("no answer"))
            return outgoing.last_error

    monkeypatch.setattr(Incoming, "handle", refuse)
    assert asyncio.run(cause()) == "it ended the stream with UNAVAILABLE"


def test_a_frame_that_was_lost_with_its_stream_is_sent_again_and_no_other():
    async def reset_streams():
        async with edge(resend_rounds=1) as (outgoing, incoming, events):
            await until(outgoing.open.is_set)
            frames = [bytes([number]) for number in range(2 * FRAMES_PER_HOP + 3)]
            for frame in frames:
                outgoing.send(frame, 0.0)
            await until(lambda: len(events) > 2 * FRAMES_PER_HOP)
            for opened in (2, 3, 4):  # the last three frames are unread, so each reset loses them
                incoming.proxy.reset()
                await until(lambda opened=opened: events.count(True) == opened)
            await asyncio.sleep(0.1)
            assert len([each for each in events if each not in (True, False)]) == 2 * FRAMES_PER_HOP
            incoming.refill(1)
            await until(lambda: (1, frames[-1]) in events)
            assert [each[1] for each in events if each not in (True, False)] == frames

    asyncio.run(reset_streams())


def test_only_the_latest_frames_are_retained_once_they_pass_a_size(monkeypatch):
    monkeypatch.setattr("byzopt_agent.node.outgoing._RETAINED_BYTES", 2)

    async def reset_stream():
        async with edge(resend_rounds=1) as (outgoing, incoming, events):
            read = 2 * FRAMES_PER_HOP
            frames = [bytes([number]) for number in range(read + 3)]
            for frame in frames:
                outgoing.send(frame, 0.0)
            await until(lambda: len(events) > read and outgoing._written[-1].frame == frames[-1])
            await until(lambda: len(outgoing._written) == 2)
            incoming.proxy.reset()
            await until(lambda: events.count(True) == 2)
            incoming.refill(1)
            await until(lambda: (1, frames[-1]) in events)
            received = [each[1] for each in events if each not in (True, False)]
            assert received == frames[:read] + frames[-2:]

    asyncio.run(reset_stream())


def test_a_sender_gets_its_edge_back_when_a_second_copy_of_it_has_gone():
    async def displace():
        async with edge(resend_rounds=1) as (first, incoming, events):
            await until(first.open.is_set)
            second = incoming.dial()
            await until(second.open.is_set)
            first.send(b"first", 0.0)
            await asyncio.sleep(0.3)  # long enough to show two senders displacing each other
            second.send(b"second", 0.0)
            await until(lambda: (1, b"second") in events)
            assert events == [True, True, (1, b"second")]
            second.close()
            await until(lambda: (1, b"first") in events)

    asyncio.run(displace())


def test_of_a_sender_s_many_streams_only_the_last_two_stay_open():
    async def open_many():
        async with edge() as (first, incoming, events):
            await until(first.open.is_set)
            second = incoming.dial()
            await until(second.open.is_set)
            third = incoming.dial()
            await until(lambda: events.count(True) > 3)  # the first was ended, and dialled again
            second.close()
            third.close()

    asyncio.run(open_many())


@pytest.mark.parametrize(("held_s", "streams"), [(0, 1), (KEEPALIVE_S, 2)])
def test_a_cut_holds_frames_and_past_the_keepalive_timeout_breaks_the_stream(held_s, streams):
    async def arrivals():
        async with edge(resend_rounds=1) as (outgoing, incoming, events):
            await outgoing.open.wait()
            cut = Span(0, UnannouncedFault("cut", 1, 0), time.monotonic() - held_s, None)
            incoming.faults.replace(Conditions([cut]))
            for frame in (b"a", b"b"):
                outgoing.send(frame, 0.0)
            await asyncio.sleep(0.1)
            assert events == [True]
            incoming.faults.replace(Conditions())
            await until(lambda: (1, b"b") in events)
            return events[:]

    events = asyncio.run(arrivals())
    assert [each for each in events if isinstance(each, tuple)] == [(1, b"a"), (1, b"b")]
    assert events.count(True) == streams
