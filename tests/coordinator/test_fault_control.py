"""The fault control service over real gRPC, with agents that misbehave on it."""

import asyncio
from contextlib import asynccontextmanager
from types import SimpleNamespace

import grpc
import pytest

from byzopt_coordinator.service import fault_control
from byzopt_coordinator.service.fault_control import FaultControlService
from byzopt_model.faults import THE_COORDINATOR, Conditions, Span, UnannouncedFault
from byzopt_model.packing import unpack
from byzopt_proto.certificates import issue
from byzopt_proto.channels import FAULT_CONTROL, dial, serve
from byzopt_proto.wire_pb2 import FaultSpans

LIMIT = 2**12


def lasting(id, *fault):
    return Span(id, UnannouncedFault(*fault), 0.0, None)


@asynccontextmanager
async def served(stop_themselves=False):
    identities = issue(["coordinator", "agent-0"])
    spans = []
    service = FaultControlService(lambda: Conditions(spans), stop_themselves)
    handlers = {FAULT_CONTROL: service.handle}
    server, port = await serve(handlers, identities["coordinator"], "127.0.0.1:0", LIMIT)
    channels = []

    def follow(member="agent-0"):
        address = f"127.0.0.1:{port}"
        channel, stream = dial(FAULT_CONTROL, "coordinator", identities[member], address, 2**20)
        channels.append(channel)
        return stream

    try:
        async with asyncio.timeout(60):
            yield SimpleNamespace(service=service, spans=spans, follow=follow)
    finally:
        for channel in channels:
            await channel.close(None)
        await server.stop(None)


async def ids_from(stream):
    packed = FaultSpans.FromString(await stream.read()).packed
    return [span.id for span in unpack(packed, list[Span])]


@pytest.mark.parametrize(("stop_themselves", "expected"), [(False, [0, 4]), (True, [0, 2, 4])])
def test_an_agent_is_told_only_what_it_must_impose(stop_themselves, expected):
    faults = [("cut", 0, 1), ("cut", 1, 2), ("pause", 0), ("kill", 1), ("isolate", 2)]

    async def told():
        async with served(stop_themselves) as run:
            run.spans += (lasting(id, *fault) for id, fault in enumerate(faults))
            return await ids_from(run.follow())

    assert asyncio.run(told()) == expected


def test_an_agent_that_never_acknowledges_is_not_awaited_again_and_has_no_backlog(monkeypatch):
    async def heard_afterwards():
        async with served() as run:
            stream = run.follow()
            await ids_from(stream)
            await stream.write(b"")
            run.spans[:] = [lasting(0, "cut", 0, 1)]
            await run.service.publish()
            assert await ids_from(stream) == [0]
            monkeypatch.setattr(fault_control, "ACKNOWLEDGEMENT_S", 1e6)
            for id in range(1, 100):
                run.spans[:] = [lasting(id, "cut", 0, 1)]
                await run.service.publish()
            await stream.write(b"")
            return await ids_from(stream)

    assert asyncio.run(heard_afterwards()) == [99]


def test_an_oversized_acknowledgement_ends_only_its_own_stream():
    async def after_it():
        async with served() as run:
            stream = run.follow()
            await ids_from(stream)
            await stream.write(bytes(2 * LIMIT))
            await stream.code()
            run.spans.append(lasting(7, "isolate", 0))
            await run.service.publish()
            return await ids_from(run.follow())

    assert asyncio.run(after_it()) == [7]


def test_only_agents_may_follow():
    async def status():
        async with served() as run:
            return await run.follow("coordinator").code()

    assert asyncio.run(status()) is grpc.StatusCode.PERMISSION_DENIED


def test_a_greeting_is_held_until_its_link_is_clear():
    async def admitted():
        async with served() as run:
            run.spans.append(lasting(0, "cut", THE_COORDINATOR, 0))
            held = asyncio.create_task(run.service.admit(0))
            await run.service.admit(1)
            await run.service.publish()
            await asyncio.sleep(0)
            before = held.done()
            run.spans.clear()
            await run.service.publish()
            await held
            return before

    assert not asyncio.run(admitted())
